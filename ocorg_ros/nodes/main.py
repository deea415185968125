"""Entry points of the node processes: `python -m ocorg_ros.nodes.main ROLE --ros-args ...`."""

from __future__ import annotations

import importlib
import logging
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ocorg_ros.errors import InputError, OcorgError
from ocorg_ros.launching.processes import COMPOSED
from ocorg_ros.launching.run_folder import follow_launcher
from ocorg_ros.process import (
    collect_garbage_rarely,
    dds_environment,
    limit_blas_threads,
    log_environment,
    require_ros,
)

if TYPE_CHECKING:
    from ocorg_ros.nodes.base import LoopNode

_ADVICE = {
    "same type": " In a params file for a single node, write the numbers of a list all with or all "
    "without a decimal point.",
    "params file": " Check the file's path and its YAML.",
    "ROS_DOMAIN_ID": " Set that variable to a number from 0 to 101.",
}


def main(role: str, arguments: list[str] | None = None) -> int:
    """Run one node, or the composed ones, until they are done or told to stop."""
    _on_stop_signal(lambda *_: os._exit(0))  # nothing is open yet
    limit_blas_threads()
    collect_garbage_rarely()
    logging.basicConfig(format=f"[{role}] %(message)s")
    follow_launcher()
    try:
        require_ros()
        os.environ.update(log_environment() | dds_environment())
        return _run(role, sys.argv if arguments is None else arguments)
    except OcorgError as error:
        print(f"ocorg {role}: {error}", file=sys.stderr)
        return error.exit_status


def _run(role: str, arguments: list[str]) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ocorg_ros.launching.plan import composed_roles
    from ocorg_ros.nodes.runner import run_nodes

    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        advice = next((text for cause, text in _ADVICE.items() if cause in str(error)), "")
        raise InputError(f"ROS cannot start: {error}.{advice}") from error
    try:
        first = _node("feedback" if role == COMPOSED else role, arguments)
        others = composed_roles(first.settings)[1:] if role == COMPOSED else []
        nodes = [first, *(_node(other, arguments, first) for other in others)]
        _on_stop_signal(lambda *_: setattr(first, "stopping", True))
        status = run_nodes(nodes)
        for node in nodes:
            node.destroy_node()
        return status
    finally:
        rclpy.try_shutdown()


def _node(role: str, arguments: list[str], host: LoopNode | None = None) -> LoopNode:
    module = importlib.import_module(f"ocorg_ros.nodes.{role}")
    return getattr(module, f"{role.title().replace('_', '')}Node")(arguments, host)


def _on_stop_signal(handler: Callable[[int, object], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


planner = partial(main, "planner")
governor = partial(main, "governor")
feedback = partial(main, "feedback")
plant = partial(main, "plant")
cost_source = partial(main, "cost_source")
recorder = partial(main, "recorder")

if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[1:]))

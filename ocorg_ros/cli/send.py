"""Send cost parameters, `enable` or `hold` to a running loop.

ocorg send c_target:=0.5                  the loop must run with cost:=external
ocorg send hold:=true                     keeps the reference where it is; false resumes
ocorg send enable:=false namespace:=left  puts that loop on standby

A cost parameter named like one of those words is spelled p.NAME. The exit status is 0 if the loop
received everything, 1 if it did not answer, and 2 if something was wrong, so that nothing was sent.
"""

from __future__ import annotations

import argparse
import logging
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ocorg_ros.config.params_file import full_namespace
from ocorg_ros.config.settings import Settings, split_arguments
from ocorg_ros.config.settings_table import SETTINGS, Setting
from ocorg_ros.config.values import parse_value
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.launching.discovery import node_environment
from ocorg_ros.process import dds_environment, log_environment, require_ros

if TYPE_CHECKING:
    from ocorg_ros.nodes.sender import Sender

#: The services, with the value that makes the loop do less.
_SWITCHES = {"enable": False, "hold": True}
_FLAG, _NUMBER = Setting("", "flag", None, ""), Setting("", "number", None, "")
_log = logging.getLogger("ocorg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = None  # it takes none of the loop's settings but the namespace
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    parser.add_argument(
        "--timeout",
        type=float,
        default=10.0,
        metavar="SECONDS",
        help="how long to wait for each answer (default: 10)",
    )


def run(arguments: argparse.Namespace) -> int:
    given = split_arguments(arguments.settings)
    own = {name: given.pop(name) for name in ("namespace",) if name in given}
    namespace = full_namespace(Settings(own)["namespace"])
    values = {name: _value(name, text) for name, text in given.items()}
    switches = {name: bool(values.pop(name)) for name in _SWITCHES if name in values}
    costs = {name.removeprefix("p."): value for name, value in values.items()}
    if not (costs or switches):
        raise InputError("There is nothing to send. Try: ocorg send c_target:=0.5, or hold:=true.")
    if not 0 < arguments.timeout < 1e6:
        raise InputError("--timeout takes a positive number of seconds.")
    require_ros()
    os.environ.update(node_environment(os.environ) | log_environment() | dds_environment())
    from ocorg_ros.nodes.sender import connected

    with connected(namespace, arguments.timeout) as sender:
        topic = _checked_topic(sender, costs) if costs else ""
        # In this order, the loop never acts on the target that is being replaced.
        for name in (name for name, value in switches.items() if value == _SWITCHES[name]):
            print(sender.switch(name, switches[name]))
        if costs:
            print(sender.send_costs(topic, costs))
        for name in (name for name, value in switches.items() if value != _SWITCHES[name]):
            print(sender.switch(name, switches[name]))
    return 0


def _value(name: str, text: str) -> float:
    if not text.strip():
        raise InputError(f"{name} has no value. Write it as {name}:=VALUE, without a space.")
    try:
        return parse_value(name, _FLAG if name in _SWITCHES else _NUMBER, text)
    except InputError as error:
        if name in _SWITCHES or not (name in SETTINGS or text.isalpha()):
            raise
        hint = choices_hint(name, _SWITCHES)
        raise InputError(
            f"{error} Besides cost parameters, only these can be sent. {hint}"
        ) from None


def _checked_topic(sender: Sender, costs: Mapping[str, float]) -> str:
    """Where the running loop takes these values. Raises InputError if it would not."""
    loop = sender.loop()
    if not loop.ranges:
        raise InputError("This loop's cost has no parameters. Send only enable:= or hold:=.")
    for name, value in costs.items():
        if name not in loop.ranges:
            raise InputError(
                f"The loop has no cost parameter '{name}'. "
                f"{choices_hint(name, [*loop.ranges, *_SWITCHES, 'namespace'])}"
            )
        low, high = loop.ranges[name]
        if not low <= value <= high:
            raise InputError(f"{name} is {value:g}, but must be in [{low:g}, {high:g}].")
    if loop.settings.get("cost") != "external":
        raise InputError(
            "The loop plays a schedule, which would replace these values at the next sample. "
            "Start it with cost:=external."
        )
    for name in costs:
        if wire := loop.settings.get(f"read.{name}"):
            _log.warning("The next message on %s replaces %s.", wire, name)
    return loop.cost_topic

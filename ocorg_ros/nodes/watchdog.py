"""A process that sends zero speeds when the feedback node hangs or dies.

python -m ocorg_ros.nodes.watchdog NAMESPACE TOPIC JOINTS TIMEOUT

It reads a byte for each command from a pipe, which the system closes however the node ends.
"""

from __future__ import annotations

import contextlib
import math
import os
import select
import signal
import subprocess
import sys
import time

import rclpy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

NODE_NAME = "velocity_watchdog"
_SECONDS_TO_MATCH, _SECONDS_TO_DELIVER = 3.0, 0.1


class Watchdog:
    """The feedback node's end. `timeout` is in seconds, and may be infinite."""

    def __init__(self, namespace: str, topic: str, joints: int, timeout: float) -> None:
        self._command = [
            sys.executable,
            "-m",
            __name__,
            namespace,
            topic,
            str(joints),
            str(timeout),
        ]
        self._start()

    def _start(self) -> None:
        source, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        # In its own session, it outlives a signal to the whole group.
        self._process = subprocess.Popen(self._command, stdin=source, start_new_session=True)
        os.close(source)

    def feed(self) -> None:
        with contextlib.suppress(BlockingIOError, BrokenPipeError):
            os.write(self._pipe, b".")

    def keep_alive(self) -> None:
        """Start another if it has died."""
        if self._pipe >= 0 and self._process.poll() is not None:
            os.close(self._pipe)
            self._start()

    def close(self) -> None:
        """It sends its zeros, and ends."""
        os.close(self._pipe)
        self._pipe = -1
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1.0)


def main(namespace: str, topic: str, joints: str, timeout: str) -> None:
    """Until the first command it sends nothing, since the arm may be someone else's."""
    for number in (signal.SIGINT, signal.SIGTERM):  # it ends last, when the pipe closes
        signal.signal(number, signal.SIG_IGN)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(NODE_NAME, namespace=namespace, start_parameter_services=False)
    publisher = node.create_publisher(Float64MultiArray, topic, 1)
    zeros, started = Float64MultiArray(data=[0.0] * int(joints)), time.monotonic()
    patience = float(timeout) if float(timeout) < math.inf else None
    is_moving = False
    while True:
        if not select.select([0], [], [], patience if is_moving else None)[0]:
            publisher.publish(zeros)
            is_moving = False
            node.get_logger().warning(
                f"No command for {patience:g} s, so zero speeds went to {topic}.",
                throttle_duration_sec=10.0,
            )
        elif os.read(0, 4096):
            is_moving = True
        else:
            break
    while is_moving:  # just after its start, the controller may not know this publisher yet
        publisher.publish(zeros)
        time.sleep(_SECONDS_TO_DELIVER)
        is_moving = time.monotonic() < started + _SECONDS_TO_MATCH
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])

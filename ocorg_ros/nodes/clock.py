"""A monotonic clock that runs at the ROS clock's rate.

On simulated time it adds up the increments of /clock. It leaves out those that are negative, or
greater than `state_timeout` samples plus what the fastest simulation could have covered.
"""

from __future__ import annotations

import time

from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.health import ERROR

_FASTEST_SIMULATION = 1000  # times real time


class LoopClock:
    """In nanoseconds."""

    def __init__(self, node: LoopNode) -> None:
        self._node = node
        self.is_simulated = node.settings["use_sim_time"]
        self._slack = round(node.settings["state_timeout"] * node.period)
        self._now = self._ros_time = 0
        self._looked = time.monotonic_ns()

    def now(self) -> int:
        steady = time.monotonic_ns()
        if not self.is_simulated:
            return steady
        before, self._ros_time = self._ros_time, self._node.ros_time()
        passed = self._ros_time - before
        if before and 0 < passed <= self._slack + _FASTEST_SIMULATION * (steady - self._looked):
            self._now += passed
        self._looked = steady
        return self._now

    def check(self) -> None:
        if self.is_simulated and not self._node.count_publishers("/clock"):
            self._node.health.report(
                "clock",
                ERROR,
                "Clock mismatch: use_sim_time is set, but nothing publishes /clock. Start the "
                "simulator, or drop use_sim_time.",
            )

"""Notices silence on the ROS clock, which may pause or jump back."""

from __future__ import annotations

import math

from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.health import ERROR
from ocorg_ros.nodes.wiring import NANOSECONDS


class Watchdog:
    """Is due once `state_timeout` has passed since it was fed, and then once per sample time."""

    def __init__(self, node: LoopNode) -> None:
        self._node = node
        self._timeout = round(node.settings["state_timeout"] * node.period)
        self._due: int | None = None
        self._now = 0

    def feed(self, now: int) -> None:
        self._due, self._now = now + self._timeout, now

    def is_due(self) -> bool:
        before, self._now = self._now, self._node.ros_time()
        if self._due is None:
            return False
        if self._now < before or not before:  # a jump back, or the first /clock message
            self._due += self._now - before
        if self._now < self._due:
            return False
        period = self._node.period
        self._due += period * (1 + (self._now - self._due) // period)
        return True

    def seconds_left(self) -> float:
        if self._due is None or self._node.settings["use_sim_time"]:  # /clock wakes the node
            return math.inf
        return (self._due - self._now) / NANOSECONDS

    def check_clock(self) -> None:
        node = self._node
        if (
            self._due is not None
            and node.settings["use_sim_time"]
            and not node.count_publishers("/clock")
        ):
            node.health.report(
                "clock",
                ERROR,
                "Clock mismatch: use_sim_time is set, but nothing publishes /clock. Start the "
                "simulator, or drop use_sim_time.",
            )

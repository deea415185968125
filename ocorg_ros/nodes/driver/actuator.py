"""Sends every command, so that the rate limits hold across all of them.

A "blind" command is the fallback input, computed without a reading. It is sent before the first
sample, while the sensors are silent, and after the last sample.
"""

from __future__ import annotations

import math
import time

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.arm_commands import make_commands
from ocorg_ros.topics import Tag

_MOST_MISSED = 200  # samples that `catch_up` replays


class Actuator:
    def __init__(self, node: LoopNode, inner: InnerLoop) -> None:
        self._node, self._plant = node, node.plant
        self._inner = inner
        self.commands = make_commands(node, inner)
        self.knows_state = self.lets_sample_end = False
        self._is_predicted = node.plant.model.blind_fallback == "predicted"
        self._tag = str(Tag(design=node.design_hash, mode=Mode.FALLBACK.value))
        self._last: Array | None = None
        self._sent_at = -math.inf
        self._is_blind = False

    @property
    def has_sent(self) -> bool:
        return self._last is not None

    @property
    def is_ramping(self) -> bool:
        """Whether a rate limit still keeps the command from the fallback input."""
        if self._last is None or self._is_predicted or not self._plant.memory.rate_limited:
            return False
        return bool((self._last != self._plant.fallback_input).any())

    @property
    def is_moving(self) -> bool:
        """Whether an arm has not yet been braked to rest, as the loop predicts it."""
        is_due = self._inner.is_braking if self._is_blind else self._inner.is_arm_moving
        return (self.has_sent and is_due) or self.commands.is_underway

    def catch_up(self, samples: int) -> int:
        """If the arm's controller has braked during missed samples, brake the setpoint alike.

        Returns the samples that are left for the next step.
        """
        if not (self.knows_state and self.commands.brakes_within(samples)):
            return samples
        for _ in range(min(samples - 1, _MOST_MISSED)):
            self._act_blind(1)
            self.commands.skip(self._inner.u)
        return 1

    def send(self, stamp: int, u: Array, tag: str) -> float:
        """A sample's command. Returns the steady time at which it had left."""
        self.knows_state, self._is_blind = True, False
        self._put(stamp, u, tag)
        return self._sent_at

    def send_blind(self, samples: int = 1) -> None:
        """The fallback for this many sample times later."""
        if self._is_predicted and not self.knows_state:
            return  # there is nothing to predict from, and a guess could drop an arm
        self._act_blind(samples)
        self._is_blind = True
        self._put(self._node.ros_time(), self._inner.u, self._tag)

    def keep_blind(self, now: float) -> float:
        """The fallback, once per sample time. Returns when to call again."""
        if now >= self._sent_at + self._plant.sample_time:
            self.send_blind()
        return max(
            self._sent_at + self._plant.sample_time, now + 1e-3 if self.has_sent else now + 1
        )

    def wind_down(self, now: float) -> float:
        """The same at the end, since ros2_control's forward controller keeps the last command."""
        if not (self._is_blind or self.lets_sample_end or self._plant.memory.rate_limited):
            self.send_blind()
        if self._is_blind and not (self.is_ramping or self._is_predicted):
            return math.inf
        return self.keep_blind(now)

    def leave(self) -> None:
        if self._node.lockstep and not self._is_blind:
            self.send_blind()
        self.wind_down(time.monotonic())
        if self.is_ramping and self._last is not None:
            self._node.get_logger().warning(
                f"The last command, {labelled(self._plant.input_names, self._last)}, is not yet "
                "the fallback input, because of its rate limit. The driver must do the rest."
            )
        self.commands.close()  # first, or a watchdog would take this pause for a hang
        time.sleep(0.1)  # for DDS to deliver it

    def _act_blind(self, samples: int) -> None:
        self._inner.read(math.nan, math.nan, samples, is_silent=True)
        self._inner.sense()
        self._inner.act()

    def _put(self, stamp: int, u: Array, tag: str) -> None:
        if all(map(math.isfinite, u.tolist())):  # a position is NaN until the first good reading
            self.commands.send(stamp, u, tag, self._is_blind)
            self._last = u
        self._sent_at = time.monotonic()

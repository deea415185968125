"""Drops the samples that would make an arm's setpoint jump. Times are in seconds."""

from __future__ import annotations

import math

from ocorg_ros.nodes.driver.setpoints import CATCH_UP

#: After this long, readings that are all zero count as real.
_SECONDS_OF_ZEROS = 2.0
#: How many sample times one may be late or early, and the share of a delay that is taken for drift.
_JITTER, _DRIFT = 1.1, 0.15
#: A delay that has lasted this many times its own length is no queue, and counts as normal.
_PATIENCE = 3.0


class SampleGate:
    """For an arm that takes positions or velocities, in real time.

    Drivers publish zeros before they have read their hardware, and the first command would send
    the arm there. After a pause, the samples that have queued up come at once, and each would
    move the setpoint on by a whole sample time.
    """

    def __init__(self, sample_time: float) -> None:
        self._period = sample_time
        self._zeros_until = self._due = self._late_until = math.inf
        self._free_at, self._passed = -math.inf, 0

    def admit(self, y: list[float], advance: int, now: float, age: float = 0.0) -> int:
        """The samples since the last that was admitted; 0 if this one is not.

        `age` is by its stamp. Only the first sample's counts, since the clocks may differ.
        """
        if any(abs(value) > 0 for value in y):
            self._zeros_until = -math.inf
        self._zeros_until = min(self._zeros_until, now + _SECONDS_OF_ZEROS)
        if now < self._zeros_until:
            return 0
        if self._due == math.inf:
            self._due = now - age - advance * self._period
        self._passed += advance
        if self._is_late(advance, now) or now < self._free_at - _JITTER * self._period:
            return 0
        self._free_at = max(self._free_at, now) + (1 - CATCH_UP) * self._period
        passed, self._passed = self._passed, 0
        return passed

    def _is_late(self, advance: int, now: float) -> bool:
        """Against the smallest delay among the recent samples."""
        self._due = min(self._due + advance * self._period, now)
        if (delay := now - self._due) <= _JITTER * self._period:
            self._due += _DRIFT * delay
        else:
            self._late_until = min(self._late_until, now + _PATIENCE * delay)
            if now < self._late_until:
                return True
            self._due = now
        self._late_until = math.inf
        return False

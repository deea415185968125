"""One sensor's latest reading, its rate and its timeout. Times are in nanoseconds.

Its period is the median of the last intervals between messages. It counts as silent after
`misses` times its usual gap between valid readings, or as many sample times if that is longer.
"""

from __future__ import annotations

import math
from collections import deque

_REMEMBERED = 21  # intervals


class Sensor:
    """`time` follows its stamps without their jumps; `arrived` and `valid_at` are the loop's time.

    Args:
        sample_time: Of the loop.
        misses: How many readings it may miss before it counts as silent.
        longest: The most sample times that it may ever be silent for.
    """

    def __init__(self, sample_time: int, misses: float, longest: float) -> None:
        self._sample_time, self._misses = sample_time, misses
        self._slack, self._longest = misses * sample_time, max(longest, misses) * sample_time
        self.value = math.nan  # NaN once a sample has used it
        self.stamp = self.time = self.arrived = 0
        self.valid_at: int | None = None
        self.is_silent = False
        #: The usual time between its messages; infinite until there were two.
        self.spacing = math.inf
        #: The time between its last two readings.
        self.last_gap = 0
        self._messages = self._valid_time = 0
        self._was_silent = False
        self._spacings: deque[int] = deque(maxlen=_REMEMBERED)
        self._gaps: deque[int] = deque(maxlen=_REMEMBERED)

    def take(self, value: float, stamp: int, now: int, is_stamped: bool = True) -> bool:
        """False for a repeat, or for a message that was overtaken on the way."""
        if self._messages:
            change, passed = stamp - self.stamp, now - self.arrived
            if is_stamped and -self._slack < change <= 0:
                return False
            if not is_stamped or not 0 < change <= passed + self._slack:  # its clock has jumped
                change = max(passed, 1)
            self.time += change
            self._spacings.append(change)
            if self._messages < _REMEMBERED or not self._messages % 8:
                self.spacing = sorted(self._spacings)[(len(self._spacings) - 1) // 2]
        self.stamp, self.arrived = stamp, now
        self._messages += 1
        if value == value:
            if self.valid_at is not None:
                self.last_gap = self.time - self._valid_time
                if (
                    self._was_silent or not self.is_silent
                ):  # one outage does not change its usual gap
                    self._gaps.append(self.last_gap)
            self._was_silent, self.is_silent = self.is_silent, False
            self.value, self.valid_at, self._valid_time = value, now, self.time
        return True

    @property
    def usual_gap(self) -> float:
        """The time that its next reading may well take; infinite until there were two."""
        gaps = sorted(self._gaps)
        return gaps[-2 if len(gaps) > 2 else -1] if gaps else math.inf

    @property
    def is_too_slow(self) -> bool:
        return self.last_gap > self._longest

    def update_silence(self, now: int, lenience: float) -> bool:
        """Whether it has been without a reading for too long."""
        assert self.valid_at is not None
        age = now - self.valid_at + self._sample_time // 10  # a tick may come a little early
        if age > self._slack and not self.is_silent:
            patience = self._misses * max(self.usual_gap, lenience * self._sample_time)
            self.is_silent = age > min(patience, self._longest)
        return self.is_silent

"""A first-order phase-locked loop, which keeps the sample times aligned with a driver's stamps.

With the sample time T, the time d at which a sample is due, and the stamp s of the state taken:

    d⁺ = d + (m + 1) T + g (s − d − m T),    m = max(round((s − d) / T), 0)

m counts the missed samples. The gain g is 1 / (k + 1) at the k-th update, which averages the
first phases, and at least `_DRIFT_GAIN`. Times are in nanoseconds.
"""

from __future__ import annotations

from collections import deque


class SampleClock:
    """Takes the state whose stamp is nearest to each sample time."""

    _DRIFT_GAIN = 0.05  # per sample

    def __init__(self, sample_time: int) -> None:
        self._sample_time = sample_time
        self.reset()

    def reset(self) -> None:
        self.due: int | None = None
        self._last_state = self._last_sample = 0
        self._taken, self._has_coasted = 0, False
        self._intervals: deque[int] = deque(maxlen=31)

    def advance(self, stamp: int) -> int:
        """How many sample times this state is after the last sample; 0 if it is no sample."""
        period = self._sample_time
        if self.due is None:
            self.due, self._last_state, self._last_sample = stamp + period, stamp, stamp
            return 1
        if stamp <= self._last_state:
            return 0
        self._intervals.append(min(stamp - self._last_state, 2 * period))
        self._last_state = stamp
        spacing = sum(self._intervals) / len(self._intervals)
        # A driver at the sample rate has no state to spare, however much it jitters.
        lead = 0.9 * period if spacing > 0.75 * period else spacing / 2
        earliest = self.due - (min(lead, period / 2) if self._has_coasted else lead)
        if stamp < earliest or stamp - self._last_sample < period / 4:
            return 0
        missed = max(round((stamp - self.due) / period), 0)
        error = stamp - self.due - missed * period
        self._taken += 1
        self.due += (missed + 1) * period + round(
            error * max(self._DRIFT_GAIN, 1 / (self._taken + 1))
        )
        self._last_sample, self._has_coasted = stamp, False
        return missed + 1

    def coast(self, samples: int) -> None:
        """Let sample times pass without a state."""
        assert self.due is not None
        self.due += samples * self._sample_time
        self._has_coasted = True

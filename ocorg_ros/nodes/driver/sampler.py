"""Makes one sample per sample time of whatever the sensors send. Times are in nanoseconds."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ocorg_ros.nodes.driver.sample_clock import SampleClock
from ocorg_ros.nodes.driver.sensor import Sensor

_WAIT_FOR_OTHERS, _WAIT_FOR_LEAD = 0.3, 0.5  # of a sample time
_LENIENCE = 3.0  # a factor on one sensor's timeout, while others go on
_LONGEST_WAIT_IN_LOCKSTEP = 200_000_000  # for the rest of a sample's readings


@dataclass
class Sample:
    """The readings of one sample time.

    Args:
        stamp: That of the leading sensor's reading, or where it would have been.
        y: NaN where a sensor has nothing new.
        advance: Sample times since the last sample: 1 unless some were missed.
        silent: The sensors that have been without a reading for too long.
    """

    stamp: int
    y: list[float]
    advance: int
    silent: list[int]


class Sampler:
    """The fastest sensor leads: its reading nearest to each sample time starts that sample.

    The sample waits a little for other readings that are about to come. If the lead has nothing
    for a sample time, the clock makes the sample. Call `take` after `add`, and at `deadline`.
    `count` is the number of sensors; the other arguments are those of `Sensor`.
    """

    def __init__(self, count: int, sample_time: int, misses: float, longest: float) -> None:
        self.sensors = [Sensor(sample_time, misses, longest) for _ in range(count)]
        self._period, self._slack, self._longest = sample_time, misses * sample_time, longest
        self._clock, self._lead = SampleClock(sample_time), self.sensors[0]
        self._is_open = False
        self._stamp = self._advance = 0
        self._awaited: list[Sensor] = []
        self._give_up = math.inf

    def open(self, now: int, with_latest: bool) -> None:
        """Begin to make samples, perhaps with the readings that have come already."""
        self._is_open = True
        if with_latest:
            self._on_lead(now)

    def add(self, values: Iterable[tuple[int, float]], stamp: int, now: int, stamped: bool) -> None:
        """One message's values, by sensor."""
        lead_has_read = False
        for index, value in values:
            sensor = self.sensors[index]
            if not sensor.take(value, stamp, now, stamped):
                continue
            if sensor in self._awaited:
                self._awaited.remove(sensor)
            if sensor is not self._lead and self._is_better_lead(sensor):
                self._lead = sensor
                self._clock.reset()
            lead_has_read |= sensor is self._lead
        if self._is_open and lead_has_read:
            self._on_lead(now)

    @property
    def deadline(self) -> float:
        """When the next sample is made, even if nothing more comes."""
        lead, due = self._lead, self._clock.due
        if self._advance or due is None:
            return self._give_up
        wait = _WAIT_FOR_LEAD * self._period
        is_expected = lead.time + lead.spacing < due + wait or lead.spacing == math.inf
        return lead.arrived + due - lead.time + (wait if is_expected else 0)

    def take(self, now: int, is_overdue: bool = False) -> Sample | None:
        """The sample that is complete, or with `is_overdue` the one whose deadline has passed."""
        if self._advance and (is_overdue or not self._awaited):
            self._stamp = self._lead.stamp
        elif is_overdue:
            self._advance = 1 + int(now - self.deadline) // self._period
            self._clock.coast(self._advance)
            self._stamp += self._advance * self._period
        else:
            return None
        newest = max(sensor.valid_at or 0 for sensor in self.sensors)
        lenience = _LENIENCE if now - newest < 0.8 * self._slack else 1.0
        silent = [
            at for at, sensor in enumerate(self.sensors) if sensor.update_silence(now, lenience)
        ]
        return self._close(silent)

    def _close(self, silent: list[int]) -> Sample:
        sample = Sample(self._stamp, [item.value for item in self.sensors], self._advance, silent)
        for sensor in self.sensors:
            sensor.value = math.nan
        self._advance, self._awaited, self._give_up = 0, [], math.inf
        return sample

    def _is_better_lead(self, sensor: Sensor) -> bool:
        is_slow = self._lead.spacing > 1.5 * self._period
        return is_slow and sensor.spacing < 0.6 * self._lead.spacing

    def _on_lead(self, now: int) -> None:
        lead, clock = self._lead, self._clock
        if clock.due is None:
            if any(sensor.valid_at is None for sensor in self.sensors):
                return  # a wrong name must not start the loop on a guess
        elif lead.time < clock.due - self._slack:  # its stamps stood still while the clock went on
            clock.reset()
        if advance := clock.advance(lead.time):
            self._advance += advance
            self._awaited = [item for item in self.sensors if self._is_imminent(item, now)]
            self._give_up = now + _WAIT_FOR_OTHERS * self._period

    def _is_imminent(self, sensor: Sensor, now: int) -> bool:
        """Whether its next reading belongs to this sample more than its last one does."""
        age = self._lead.stamp - sensor.stamp
        if abs(age - (now - sensor.arrived)) > self._slack:  # the two have different clocks
            age = now - sensor.arrived
        spacing = sensor.spacing if sensor.spacing < math.inf else self._period
        until_next = spacing - age
        return -self._period < until_next < min(spacing / 2, 0.8 * _WAIT_FOR_OTHERS * self._period)


class LockstepSampler(Sampler):
    """Each stamp is a sample, and no clock makes one. NaN saves waiting for an absent sensor."""

    def __init__(self, count: int, sample_time: int, misses: float, longest: float) -> None:
        super().__init__(count, sample_time, misses, longest)
        self._last_stamp: int | None = None
        self._unread = [0] * count

    def open(self, now: int, with_latest: bool) -> None:
        self._is_open = True

    def add(self, values: Iterable[tuple[int, float]], stamp: int, now: int, stamped: bool) -> None:
        if stamped and stamp == self._last_stamp:
            return
        if not self._advance:
            self._advance, self._awaited, self._stamp = 1, list(self.sensors), stamp
            self._give_up = now + _LONGEST_WAIT_IN_LOCKSTEP
        if stamped:
            self._stamp = stamp
        for index, value in values:
            sensor = self.sensors[index]
            if sensor in self._awaited:
                self._awaited.remove(sensor)
            if value == value:
                sensor.value, sensor.valid_at = value, now

    @property
    def deadline(self) -> float:
        return self._give_up if self._is_open else math.inf

    def take(self, now: int, is_overdue: bool = False) -> Sample | None:
        if not (self._is_open and self._advance) or (self._awaited and not is_overdue):
            return None
        if any(sensor.valid_at is None for sensor in self.sensors) and self._last_stamp is None:
            self._give_up = math.inf
            return None
        self._last_stamp = self._stamp
        self._unread = [
            0 if sensor.value == sensor.value else count + 1
            for sensor, count in zip(self.sensors, self._unread, strict=True)
        ]
        return self._close([at for at, count in enumerate(self._unread) if count > self._longest])

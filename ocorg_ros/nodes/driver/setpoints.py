"""Turns one setpoint per sample into a continuous motion. Times are in seconds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array

#: How much faster than planned, as a share, a motion is played, to make up for a delay.
CATCH_UP = 0.005
#: In samples. A trajectory starts to brake this long after the next one is due, which allows for
#: a late sample and for the governor's deadline.
_LEAD = 1.5
#: The knots in a message, and the share of the timing error that each sample corrects.
_KNOTS, _DRIFT_GAIN = 4, 0.01
#: In samples, how far a ramp may fall behind.
_LONGEST_QUEUE = 3
_SECONDS_AT_REST = 0.5
#: Joints that stop this close in time share a point.
_SHORTEST_SEGMENT = 1e-4


class Point(NamedTuple):
    time: float
    positions: Array
    speeds: Array


def braking(start: Point, decelerations: Array, low: Array, high: Array) -> list[Point]:
    """The points after `start` of a stop, q(t) = q + ω t − sign(ω) a t² / 2 until t = |ω| / a.

    There is a point where each joint stops, so cubics through them are exact. A joint brakes
    harder than its a only if it would otherwise pass `low` or `high`.
    """
    time, q, speeds = start
    room = np.maximum(np.where(speeds > 0, high - q, q - low), 0.0)
    rates = np.abs(speeds)
    stops = np.minimum(rates / decelerations, 2 * room / np.maximum(rates, 1e-300))
    stops = np.ceil(stops / _SHORTEST_SEGMENT - 1e-9).clip(min=1) * _SHORTEST_SEGMENT
    points = []
    for t in [*np.unique(stops).tolist(), float(stops.max()) + _SECONDS_AT_REST]:
        share = np.minimum(t / stops, 1.0)
        positions = q + speeds * stops * share * (1 - share / 2)
        within = np.clip(positions, np.minimum(low, q), np.maximum(high, q))
        points.append(Point(time + t, within, speeds * (1 - share)))
    return points


class Spline:
    """The quadratic B-spline of the setpoints, which keeps their position, speed and acceleration
    limits. Its knots are (q − T ω / 2, ω), for the setpoint q that the speed ω leads to.

    The knots are evenly spaced, though the samples' stamps jitter, and follow their drift.
    """

    def __init__(self, sample_time: float, decelerations: Array, low: Array, high: Array) -> None:
        self._period, self._limits = sample_time, (decelerations, low, high)
        self._knots: list[tuple[Array, Array]] = []
        self._times = [index * sample_time for index in range(_KNOTS)]
        self.has_time = False

    def extend(self, positions: Array, speeds: Array, stamp: float | None) -> None:
        """Add the next sample's setpoint. `stamp` is that of its readings, if it has any."""
        period, knot = self._period, (positions - self._period / 2 * speeds, speeds)
        before = self._knots[1:] or [(positions - period * speeds, 0 * speeds)] * (_KNOTS - 1)
        self._knots = [*before, knot]
        self._times = [*self._times[1:], self._times[-1] + period]
        if stamp is None:
            return
        error = stamp + (1 + _LEAD) * period - self._times[-1]
        if self.has_time and abs(error) < period:
            self._times[-1] += _DRIFT_GAIN * error
        else:
            self._times, self.has_time = [time + error for time in self._times], True

    def trajectory(self, knots: int = _KNOTS) -> list[Point]:
        """The latest knots, and a stop."""
        points = [Point(time, *knot) for time, knot in zip(self._times, self._knots, strict=True)]
        return points[-knots:] + braking(points[-1], *self._limits)


class Ramp:
    """First-order hold: each new position is reached in one sample time.

    One that comes early waits for its turn, so that jitter does not raise the speed.
    """

    def __init__(self, sample_time: float) -> None:
        self._period = sample_time
        self._knots: list[tuple[float, Array]] = []

    @property
    def end(self) -> float:
        """When the last position is reached."""
        return self._knots[-1][0] if self._knots else -math.inf

    def add(self, now: float, positions: Array) -> None:
        if not self._knots:
            self._knots = [(now, positions)]
            return
        due = max(now + self._period, self.end + (1 - CATCH_UP) * self._period)
        ahead = [knot for knot in self._knots if knot[0] > now]
        if due > (latest := now + _LONGEST_QUEUE * self._period):
            due, ahead = latest, []
        self._knots = [(now, self.at(now)), *ahead, (due, positions)]

    def at(self, now: float) -> Array:
        for (began, first), (ends, last) in zip(self._knots, self._knots[1:], strict=False):
            if now < ends:
                return first + (last - first) * max(now - began, 0.0) / (ends - began)
        return self._knots[-1][1]

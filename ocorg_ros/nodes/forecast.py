"""The cost parameters that have been announced for later samples. Times are in nanoseconds."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np

from ocorg_ros.arrays import Array, Indices

MOST_STAMPS = 100_000


class Forecast:
    """A zero-order hold per parameter. A value with the stamp of an earlier one replaces it."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._stamps: list[int] = []
        self._rows: list[list[float]] = []  # NaN where a name was not given
        self._in_force_since: dict[str, int] = {}

    def add(self, stamp: int, names: list[str], values: list[float]) -> bool:
        """False if there is no room, so that the farthest stamp is dropped."""
        at = bisect_left(self._stamps, stamp)
        if self._stamps[at : at + 1] != [stamp]:
            self._stamps.insert(at, stamp)
            self._rows.insert(at, [math.nan] * len(self._names))
        for name, value in zip(names, values, strict=True):
            self._rows[at][self._names.index(name)] = value
        has_room = len(self._stamps) <= MOST_STAMPS
        del self._stamps[MOST_STAMPS:], self._rows[MOST_STAMPS:]
        return has_room

    def take_until(self, stamp: int) -> list[tuple[int, dict[str, float]]]:
        """Remove what is due by then, and return it in order."""
        count, due = bisect_right(self._stamps, stamp), []
        for at, row in zip(self._stamps[:count], self._rows, strict=False):
            since = self._in_force_since  # a plan may be sent again, with its past
            pairs = zip(self._names, row, strict=True)
            if named := {name: x for name, x in pairs if x == x and at >= since.get(name, at)}:
                due.append((at, named))
                since |= dict.fromkeys(named, at)
        del self._stamps[:count], self._rows[:count]
        return due

    def forget_after(self, stamp: int) -> None:
        """The clock has jumped back to this stamp."""
        count = bisect_right(self._stamps, stamp)
        del self._stamps[count:], self._rows[count:]
        self._in_force_since.clear()

    def at(self, stamps: Indices, present: Array) -> Array:
        """A row for each of these rising stamps. Nothing beyond the last is read."""
        count = bisect_right(self._stamps, int(stamps[-1]))
        table = np.array([present.tolist(), *self._rows[:count]])
        given = np.where(np.isnan(table), 0, np.arange(count + 1)[:, None])
        held = np.take_along_axis(table, np.maximum.accumulate(given), axis=0)
        return held[np.array(self._stamps[:count], np.int64).searchsorted(stamps, side="right")]

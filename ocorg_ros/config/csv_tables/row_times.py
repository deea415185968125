"""The time of each row of a table, from one column or from a date and a time of day."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables.cell_numbers import CellError, read_numbers
from ocorg_ros.config.csv_tables.cell_periods import period_starts
from ocorg_ros.config.csv_tables.cell_times import (
    CLOCK,
    SECONDS_IN,
    is_moment,
    local_moment,
    read_times,
)
from ocorg_ros.config.csv_tables.clock_changes import (
    ASK_FOR_OFFSETS,
    BACK,
    FORWARD,
    HOUR,
    change_near,
    remove_clock_changes,
)
from ocorg_ros.config.csv_tables.header import Header, key_of

_DAY = 24 * HOUR
_HOUR_TITLE = re.compile(
    r"(delivery|trading|opr)?(hour|hr|he|stunde|hora|ora|heure|uur)(end.*|beg.*|ofday)?"
)
_PERIOD_TITLE = re.compile(
    r"(settlement|trading|delivery)?(periode?|periodo|interval|slot|mtu|ptu)"
)
_DATE_TITLE = re.compile(r".*(date|datum|day|fecha|dato)|tag|data|oprdt")
_LABEL = re.compile(r"(?:HE?)? ?(\d\d?)[AB]?")  # H1, HE01; 3A and 3B in autumn
_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d| ?[-–] ?\d\d?$)")
_PERIODS = "periods count from their starts, so the file ends where this one starts"
_FROM_ONE = "the time counts from 1, so the first row is taken as the start"
_PERIODS_IN_A_DAY = (24, 48, 96, 288)


def time_columns(
    header: Header, named: list[int], rows: list[list[str]], taken: Sequence[int]
) -> list[int]:
    """Completes the columns that the header names as date and time, by what the cells hold."""
    sample, keys = rows[len(rows) // 2], [key_of(cell) for cell in header.cells]
    free = [at for at in range(len(keys)) if at not in taken]
    counted = [
        at
        for title in (_HOUR_TITLE, _PERIOD_TITLE)
        for at in free
        if title.fullmatch(keys[at]) and sample[at][:1].isdigit() and not _has_date(sample[at])
    ]
    named = named or [at for at in free if is_moment(sample[at])][:1] or counted[:1]
    if len(named) != 1:
        return named
    (time,) = named
    if _has_date(sample[time]) and not CLOCK.search(sample[time]):
        repeats = len({row[time] for row in rows}) < len(rows)
        clocks = [at for at in free if _TIME_OF_DAY.match(sample[at])]
        return [time, *(clocks or counted)[:1]] if repeats else named
    for at in free if time in counted or _TIME_OF_DAY.match(sample[time]) else ():
        is_date = _has_date(sample[at]) or (time in counted and keys[at] == "day")
        varies = any(row[at] != sample[at] for row in rows)
        if _DATE_TITLE.fullmatch(keys[at]) and is_date and (varies or time in counted):
            return [at, time]
    return named


class RowTimes:
    """`seconds` for the rows in the order of `order`, and `notes` on how some rows were read.

    Args:
        cells: Of the time's column.
        dates: Of the date's column, if it has its own.
        title: The time's title.
        unit: What the header says of the time.
        mark: The table's decimal mark.
    """

    def __init__(
        self, cells: list[str], dates: list[str], title: str, unit: str, mark: str
    ) -> None:
        self.notes: dict[int, str] = {}
        self.order = np.arange(len(cells))
        self._unit, self._mark, key = unit, mark, key_of(title)
        self._is_utc = bool(re.search("utc|gmt", title, re.IGNORECASE))
        if starts := period_starts(cells, unit):
            cells, self._unit = starts
        if not is_moment(cells[0]):
            cells = self._from_counts(cells, dates, key)
        elif not _has_date(cells[0]):
            self._unit = "hh:mm" if _HOUR_TITLE.fullmatch(key) else self._unit
            cells = _joined(dates, cells) if dates else cells
        self._cells = cells
        self.seconds = read_times(cells, self._unit, mark)
        if starts:
            self.notes[int(self.seconds.argmax())] = _PERIODS

    def in_sequence(self, may_repeat: bool) -> None:
        """Reverses a table that has its newest row first, and corrects for clock changes."""
        steps = np.diff(self.seconds)
        if (steps < 0).sum() > max(2 * (steps > 0).sum(), 1):
            self.notes[0] = "the newest row comes first, so the file is read from its end"
            self.order = self.order[::-1]
            self.seconds = read_times(self._cells[::-1], self._unit, self._mark)
        size = SECONDS_IN.get(self._unit, 0)
        if (
            size >= 60
            and self.seconds[0] == size
            and not (may_repeat or (self.seconds % size).any())
        ):
            self.notes[int(self.order[0])], self.seconds = _FROM_ONE, self.seconds - size
        self._remove_clock_changes(may_repeat)

    def sort(self, signals: Sequence[str]) -> None:
        """Sorts a table in long format by time, since its rows may be grouped by signal."""
        falls = np.flatnonzero(np.diff(self.seconds) < 0) + 1
        is_grouped = len([*itertools.groupby(signals)]) == len(set(signals)) > 1
        if any(is_grouped or change_near(self._cells[row]) != BACK for row in falls):
            self._refuse_unsortable(signals)
            self.order = np.argsort(self.seconds, kind="stable")
            self.seconds = self.seconds[self.order]
            self.seconds -= min(self.seconds[0], 0)
        self._remove_clock_changes(may_repeat=True)

    def _refuse_unsortable(self, signals: Sequence[str]) -> None:
        first = self._cells[0]
        if is_moment(first) and not _has_date(first) and np.ptp(self.seconds) > _DAY / 2:
            raise CellError(0, "clock times cannot be sorted across midnight. Add the date")
        for row in np.flatnonzero(np.diff(self.seconds) <= 0).tolist():
            cell = self._cells[row + 1]
            if signals[row] == signals[row + 1] and not self._is_utc and change_near(cell) == BACK:
                raise CellError(row + 1, f"the time goes back to '{cell}'. {ASK_FOR_OFFSETS}")

    def _remove_clock_changes(self, may_repeat: bool) -> None:
        if self._is_utc or local_moment(self._cells[0])[1] < 0:
            return
        cells = [self._cells[row] for row in self.order]
        try:
            self.seconds, notes = remove_clock_changes(self.seconds, cells, may_repeat)
        except CellError as error:
            raise CellError(self.order[error.row], str(error)) from None
        self.notes |= {int(self.order[row]): note for row, note in notes.items()}

    def _from_counts(self, cells: list[str], dates: list[str], key: str) -> list[str]:
        """Hours or periods that are numbered within each day become clock times."""
        is_period = bool(_PERIOD_TITLE.fullmatch(key)) and self._unit not in SECONDS_IN
        is_hour = bool(_HOUR_TITLE.fullmatch(key))
        if not (is_period or is_hour or SECONDS_IN.get(self._unit) == HOUR):
            return cells
        cells = [found[1] if (found := _LABEL.fullmatch(cell)) else cell for cell in cells]
        numbers = read_numbers(cells, self._mark)
        self._unit = self._unit if self._unit in SECONDS_IN else "h"
        first = int(numbers.min() >= 1)
        size = SECONDS_IN[self._unit]
        if is_period:
            size = _period_length(numbers.max() + 1 - first)
            self.notes[0] = f"a period is taken as {size / 60:g} min, from their number in a day"
        clock = (numbers - first) * size
        restarts = np.diff(clock, prepend=clock[0]) < -_DAY / 2
        is_daily = (
            is_hour or is_period or restarts.any()
        ) and 0 <= clock.min() <= clock.max() <= _DAY + HOUR
        if not is_daily or not (dates or is_period or restarts.any() or is_hour and numbers[0] > 1):
            return cells
        if dates and not is_moment(dates[0]):
            days = read_numbers(dates, self._mark)
            steps = np.diff(days, prepend=days[0])
            clock, dates = clock + _DAY * np.cumsum(np.where(steps < 0, days, steps)), []
        elif not dates:
            clock = clock + _DAY * np.cumsum(restarts)
        if first and numbers[0] == 1:
            self.notes.setdefault(0, _FROM_ONE)
        self._unit = ""
        if dates:
            clock = _local_time(clock, dates, size)
        texts = [f"{at // 3600}:{at // 60 % 60:02}:{at % 60:02}" for at in map(round, clock)]
        return _joined(dates, texts) if dates else texts


def _period_length(count: float) -> float:
    for per_day in _PERIODS_IN_A_DAY:
        if abs(count - per_day) in (0, per_day / 24):
            return _DAY / per_day
    raise CellError(
        0, "the length of a period is unknown. Give whole days, or each period's start as the time"
    )


def _local_time(clock: Array, dates: list[str], size: float) -> Array:
    """Local time, for periods that are numbered straight through a day of 23 or 25 hours."""
    days, clock = np.array(dates), clock.copy()
    for date in dict.fromkeys(dates):
        if change := change_near(f"{date} 2:00"):
            rows = days == date
            if clock[rows].max() + size == _DAY - change * HOUR:
                clock[rows & (clock >= (2 if change == FORWARD else 3) * HOUR)] += change * HOUR
    return clock


def _has_date(cell: str) -> bool:
    return is_moment(cell) and bool(re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", CLOCK.sub("", cell)))


def _joined(dates: list[str], clocks: list[str]) -> list[str]:
    """Date and time of day, without the 00:00 that a spreadsheet may write after a date."""
    return [
        f"{CLOCK.sub('', date).strip(' T')} {clock}"
        for date, clock in zip(dates, clocks, strict=True)
    ]

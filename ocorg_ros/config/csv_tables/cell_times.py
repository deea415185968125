"""Reads a table's time column: numbers with a unit, clock times, or dates."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables.cell_numbers import CellError, read_numbers

_UNIT_NAMES = {
    1e-9: "ns nsec nanosec nanosecond nanoseconds",
    1e-6: "us μs usec micros microsecond microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden",
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days",
}
SECONDS_IN = {name: size for size, names in _UNIT_NAMES.items() for name in names.split()}
CLOCK = re.compile(
    r"(?<![\d:+])(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)?(?![\d:])"
    r"\s*(?:([ap])\.?m\b\.?)?\s*(?:z\b|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
DATE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[a-z]{3,9})\1\d{1,4}|.*[a-z]{3}.*\b\d{4}|\d{4} [a-z]{3,9} \d\d?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"^(\d{8})[T_ -](\d\d)(\d\d)(\d\d)")
#: Names of time zones. Only the hour that summer time adds matters.
_ZONE = re.compile(
    r"\(?\b(?:([CEW]EST|MESZ|BST|(?:[ECMP]|A[ECW]|NZ)DT)|[CEW]ET|MEZ|(?:[ECMP]|A[ECW]|NZ)ST)\b\)?"
)
_DAYS = re.compile(r"(\d+) ?d(?:ays?)?")
_NOT_DATE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\bat\b|(?<=\d)(st|nd|rd|th|t)\b")
_MONTHS = ("%m", "%b", "%B")
_LAYOUTS = [
    "%Y%m%d",
    *(f"%Y {month} %d" for month in _MONTHS),
    *(f"%d {month} {year}" for month in _MONTHS for year in ("%Y", "%y")),
    *(f"{month} %d {year}" for month in _MONTHS for year in ("%Y", "%y")),
]
_DAY = 86400.0
_UNIX_SECONDS = (1e9, 4e9)  # the years 2001 to 2096
_SPREADSHEET_DAYS = (36526, 73050)  # 2000 to 2099
_FIX = "Write seconds, a clock time such as 08:00:02, or a date such as 2026-03-01T08:00:02"


def read_times(cells: Sequence[str], unit: str, mark: str) -> Array:
    """Seconds. Clock times, dates and Unix times count from the first cell.

    Args:
        cells: The column.
        unit: What the header says of it, in lower case: "ms", "mm:ss" or nothing.
        mark: The table's decimal mark.
    """
    if is_moment(cells[0]):
        return _elapsed(cells, unit)
    times = read_numbers(cells, mark)
    if unit in SECONDS_IN:
        sizes = [SECONDS_IN[unit]]
    elif unit in ("", "-", "unix", "epoch", "utc"):
        sizes = [1.0, 1e-3, 1e-6, 1e-9]
    else:
        raise CellError(0, f"the time is in '{unit}'. Give it in s, ms, min, h or d")
    if sizes == [_DAY] and _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1]:
        return np.round((times - times[0]) * _DAY, 3)
    for size in sizes:
        if size <= 1 and _UNIX_SECONDS[0] < times[0] * size < _UNIX_SECONDS[1]:
            return np.round((times - times[0]) * size, 6)  # a float holds no more of a Unix time
    return times * sizes[0]


def is_moment(cell: str) -> bool:
    """Whether it is a clock time or a date."""
    return bool(CLOCK.search(cell) or DATE.fullmatch(cell) or _COMPACT.match(cell))


def local_moment(cell: str) -> tuple[list[datetime], float]:
    """The days that it may mean, and its time of day. That is -1 unless it is in local time."""
    clock = CLOCK.search(cell := _COMPACT.sub(r"\1 \2:\3:\4", cell))
    if clock and not (_ZONE.search(cell) or re.search("[-+zug]", clock[0], re.IGNORECASE)):
        with contextlib.suppress(CellError):
            date, seconds = _split(0, cell, "hh:mm")
            return [day for layout in _LAYOUTS if (day := _day(date, layout))], seconds
    return [], -1.0


def _elapsed(cells: Sequence[str], unit: str) -> Array:
    """Seconds since the first cell. Dates are read in the layout that best keeps their order."""
    parts = [_split(row, cell, unit) for row, cell in enumerate(cells)]
    dates, clock = [date for date, _ in parts], np.array([seconds for _, seconds in parts])
    if not any(dates):
        steps = np.diff(clock, prepend=clock[0])
        return clock - clock[0] + _DAY * np.cumsum(steps < -_DAY / 2)  # past midnight
    readings = [days * _DAY + clock - clock[0] for days in _day_numbers(dates)]
    reversals = [min((np.diff(times) < 0).sum(), (np.diff(times) > 0).sum()) for times in readings]
    readings = [times for times, n in zip(readings, reversals, strict=True) if n == min(reversals)]
    readings = [times for times in readings if times[-1] >= 0] or readings
    within_a_day = np.abs(np.diff(clock))[np.array(dates[1:]) == np.array(dates[:-1])]
    longest = within_a_day.max(initial=0)  # rows an hour apart do not pause for a month at midnight
    steady = [times for times in readings if np.abs(np.diff(times)).max(initial=0) <= longest]
    readings = steady or readings
    for row in np.flatnonzero(np.ptp(readings, axis=0)).tolist():
        raise CellError(
            row, f"in '{cells[row]}' the day or the month may come first. Write it as 2026-03-01"
        )
    return readings[0]


def _split(row: int, cell: str, unit: str) -> tuple[str, float]:
    """The date as text, and the seconds since its midnight."""
    zone = _ZONE.search(cell)
    cell = _COMPACT.sub(r"\1 \2:\3:\4", _ZONE.sub("", cell).strip())
    if not (clock := CLOCK.search(cell)):
        if DATE.fullmatch(cell):
            return cell.lower(), 0.0
        raise CellError(row, f"'{cell[:40]}' is not a time like that of the first row. {_FIX}")
    date = f"{cell[: clock.start()]} {cell[clock.end() :]}".lower().strip(" ,_")
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = clock.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if minutes > 59 or seconds > 60 or (date and not re.search(r"\d", date)):
        raise CellError(row, f"'{cell[:40]}' is not a time. {_FIX}")
    if third is None and not (date or half or re.search("h+:m", unit)):
        if not (fraction or re.search("m+(in)?:s", unit)):
            raise CellError(
                row,
                f"'{cell}' may be hours and minutes, or minutes and seconds. Write hh:mm:ss, or "
                "name the column 'time [mm:ss]' or 'time [hh:mm]'",
            )
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    if sign:
        minutes -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    elif zone and zone[1]:
        hours -= 1
    if days := _DAYS.fullmatch(date):  # a duration, as Python and pandas write it
        date, hours = "", hours + 24 * int(days[1])
    return date, 3600 * hours + 60 * minutes + seconds + float(f"0.{(fraction or '.')[1:]}")


def _day_numbers(dates: list[str]) -> list[Array]:
    """Each row's days since the first row, under every layout that fits all the dates."""
    if len(set(dates)) == 1:  # so its language and its order do not matter
        return [np.zeros(len(dates))]
    fitting: dict[str, dict[str, int]] = {layout: {} for layout in _LAYOUTS}
    for date in dict.fromkeys(dates):
        for layout, days in fitting.items():
            if day := _day(date, layout):
                days[date] = day.toordinal()
        fitting = {layout: days for layout, days in fitting.items() if date in days}
        if not fitting:
            raise CellError(dates.index(date), f"cannot read the date '{date[:40]}'. {_FIX}")
    return [np.array([days[date] - days[dates[0]] for date in dates]) for days in fitting.values()]


@functools.lru_cache(maxsize=256)  # many rows share a date, and strptime is slow
def _day(date: str, layout: str) -> datetime | None:
    if not (layout.startswith("%m") and "." in date):  # 01.03.2026 starts with the day
        words = " ".join(re.findall(r"[a-z]+|\d+", _NOT_DATE.sub("", date)))
        with contextlib.suppress(ValueError):
            return datetime.strptime(words, layout)
    return None

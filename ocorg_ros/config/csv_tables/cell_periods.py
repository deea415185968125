"""Reads a column of periods, such as 00:00-01:00, as the times at which they start."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from ocorg_ros.config.csv_tables.cell_times import CLOCK, DATE, SECONDS_IN, is_moment

_BETWEEN = re.compile(
    r"\s+(?:-|/|to|until|bis)\s+|\s*(?:[–—~]|\.\.|--|->)\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT|P)"
    r"|(?:(?<=:\d\d)|(?<=[./]\d{4}))-(?=\d{1,4}[-/.]\d)|(?<=[ap]m)-",
    re.IGNORECASE,
)
#: Also the form of a time west of Greenwich: 08:00-05:00.
_CLOCKS = re.compile(
    r"(.*?(\d\d?):(\d\d)(:\d\d)?) ?-(\d\d?):(\d\d)(:\d\d)?( ?\(?[A-Za-z]+\)?| ?[-+]\d\d:?\d\d)?"
)
_NUMBERS = re.compile(r"(?:(.*[^\s,])[\s,]+)?(\d+) ?[-–] ?(\d+) ?(?:h|Uhr)?")


def period_starts(cells: Sequence[str], unit: str) -> tuple[list[str], str] | None:
    """The cells without their ends, and their unit then; None if they are no periods."""
    if numbers := _matches(_NUMBERS, cells):
        return _from_numbers(numbers, unit)
    on_the_clock = unit if ":" in unit else "hh:mm"
    if _start(cells[0]) != cells[0]:
        return [_start(cell) for cell in cells], on_the_clock
    if (clocks := _matches(_CLOCKS, cells)) and not _are_zones(clocks):
        return [found[1] + (found[8] or "") for found in clocks], on_the_clock
    return None


def _matches(form: re.Pattern[str], cells: Sequence[str]) -> list[re.Match[str]]:
    found = list(filter(None, itertools.takewhile(bool, map(form.fullmatch, cells))))
    return found if len(found) == len(cells) else []


def _start(cell: str) -> str:
    """The start of a period, or else the whole cell. 'date - time of day' is no period."""
    for gap in _BETWEEN.finditer(cell):
        start, end = cell[: gap.start()], cell[gap.end() :]
        is_alike = is_moment(end) and bool(CLOCK.search(start)) == bool(CLOCK.search(end))
        if is_moment(start) and (is_alike or end.startswith("P")):  # P: an ISO 8601 duration
            return start
    return cell


def _from_numbers(found: list[re.Match[str]], unit: str) -> tuple[list[str], str] | None:
    """Periods such as 00-01, if most rows begin at the end of the one above."""
    joins = [int(above[3]) % 24 == int(row[2]) % 24 for above, row in itertools.pairwise(found)]
    if 2 * sum(joins) < len(joins):
        return None
    if all(row[1] and DATE.fullmatch(row[1]) for row in found):
        return [f"{row[1]} {row[2]}:00" for row in found], unit
    if any(row[1] for row in found):
        return None
    is_padded = unit not in SECONDS_IN and all(len(row[2]) == 2 for row in found)
    if (is_padded or SECONDS_IN.get(unit) == 3600) and all(int(row[3]) <= 24 for row in found):
        return [f"{row[2]}:00" for row in found], "hh:mm"
    return ([row[2] for row in found], unit) if unit in SECONDS_IN else None


def _are_zones(found: list[re.Match[str]]) -> bool:
    """Whether the 05:00 in 08:00-05:00 is an offset from UTC, and not the end of a period.

    An offset stays, or changes by one hour. A period's end follows its start.
    """
    starts = [60 * int(row[2]) + int(row[3]) for row in found]
    ends = [60 * int(row[5]) + int(row[6]) for row in found]
    follow = all(a < b <= c for a, b, c in zip(starts, ends, [*starts[1:], 1440], strict=True))
    has_seconds = bool(found[0][4]) and not found[0][7]
    return (
        set(ends) <= {min(ends), min(ends) + 60}
        and max(ends) <= 12 * 60
        and (has_seconds or not follow)
    )

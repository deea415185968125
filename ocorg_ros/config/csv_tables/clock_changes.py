"""Finds where local time jumps by an hour for daylight saving, in times without an offset."""

from __future__ import annotations

import calendar
from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables.cell_numbers import CellError
from ocorg_ros.config.csv_tables.cell_times import local_moment

HOUR = 3600.0
FORWARD, BACK = 1, -1
#: By (month, which Sunday), with -1 for the last: Europe, North America, Australia, New Zealand.
_CHANGES = {(3, -1): FORWARD, (3, 2): FORWARD, (10, 1): FORWARD, (9, -1): FORWARD}
_CHANGES |= {(10, -1): BACK, (11, 1): BACK, (4, 1): BACK}
ASK_FOR_OFFSETS = (
    "If that is the clock change in autumn, add each time's offset, as in 2026-10-25T02:00+01:00"
)


def change_near(cell: str) -> int:
    """FORWARD or BACK for a local time from 1:00 to 4:59 on a day of change; otherwise 0."""
    days, seconds = local_moment(cell)
    for day in days if HOUR <= seconds < 5 * HOUR else ():
        is_last = day.day + 7 > calendar.monthrange(day.year, day.month)[1]
        which = -1 if is_last else (day.day + 6) // 7
        if day.weekday() == calendar.SUNDAY and (day.month, which) in _CHANGES:
            return _CHANGES[day.month, which]
    return 0


def remove_clock_changes(
    times: Array, cells: Sequence[str], may_repeat: bool
) -> tuple[Array, dict[int, str]]:
    """The time that really passed, and a note for each row that follows a jump of an hour.

    A jump counts if it falls in the night of a change, and leaves the rows' usual spacing.
    """
    steps, notes = np.diff(times), {}
    rising = np.sort(steps[steps > 0])
    usual = rising[(len(rising) - 1) // 2] if len(rising) else HOUR
    least, most = (usual / 2, 1.5 * usual) if usual >= HOUR / 2 else (0, max(1.5 * usual, 60))
    forward = (least < steps - HOUR) & (steps - HOUR <= most) & (usual <= HOUR)
    back = (steps <= 0) & (least < steps + HOUR) & (steps + HOUR <= max(most, HOUR / 2))
    back &= (steps % 900 == 0) | (steps < -HOUR / 2)
    is_regular = len(steps) > 2 and (forward | back | (steps == usual)).all()
    shifts, last = np.zeros(len(times)), -np.inf
    for row in (np.flatnonzero(forward | back) + 1).tolist():
        change = FORWARD if forward[row - 1] else BACK
        if times[row] - last > 24 * HOUR and change_near(cells[row]) == change:
            shifts[row], last = -change * HOUR, times[row]
            notes[row] = (
                "an hour is missing, which is taken as the clock change in spring: no time passes"
                if change == FORWARD
                else "an hour comes twice, which is taken as the clock change in autumn"
            )
        elif change == FORWARD and is_regular and not may_repeat and len(notes) < 3:
            notes[row] = (
                "an hour is missing, in which the row above holds. If that is a clock change, add "
                "each time's offset, as in 2026-03-29T03:00+02:00"
            )
    times = times + np.cumsum(shifts)
    for row in np.flatnonzero(np.diff(times) < 0 if may_repeat else np.diff(times) <= 0)[:1] + 1:
        if back[row - 1] or change_near(cells[row]) == BACK:
            raise CellError(
                row,
                f"'{cells[row]}' does not come after the row above. {ASK_FOR_OFFSETS}. Otherwise "
                "sort the rows, with one for each time",
            )
    return times, notes

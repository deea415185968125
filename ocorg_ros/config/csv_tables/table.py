"""Reads a table of numbers over time from a file."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables import header as headers
from ocorg_ros.config.csv_tables.cell_numbers import GAPS, CellError, decimal_mark, read_numbers
from ocorg_ros.config.csv_tables.cell_periods import period_starts
from ocorg_ros.config.csv_tables.cell_times import SECONDS_IN, is_moment
from ocorg_ros.config.csv_tables.clock_changes import FORWARD, change_near
from ocorg_ros.config.csv_tables.long_format import signal_columns
from ocorg_ros.config.csv_tables.row_times import RowTimes, time_columns
from ocorg_ros.config.csv_tables.rows import data_rows
from ocorg_ros.errors import InputError
from ocorg_ros.text_file import read_text

LARGEST_FILE = 64 * 2**20  # bytes
MOST_LINES = 1_000_000
_MOST_ROWS_OF_UNITS = 3


@dataclass(frozen=True)
class Table:
    """`times` in seconds, the wanted `columns` that exist, and the names of the `unused` ones."""

    path: Path
    header: headers.Header
    lines: list[int]
    times: Array
    columns: dict[str, Array]
    unused: list[str]
    #: Sentences on what was assumed in reading it.
    notes: list[str]

    def place(self, row: int) -> str:
        """Names a row in a message."""
        return f"{self.path}, line {self.lines[row]}"


def read_table(
    path: Path,
    what: str,
    names: Sequence[str],
    gaps: bool = False,
    time_column: str = "",
    header: headers.Header | None = None,
) -> Table:
    """The time and the named columns. Clock times, dates and Unix times count from the first row.

    Args:
        path: The file.
        what: Its kind, for messages: "cost file".
        names: The columns to read, whatever their letter case and unit. Some may be missing.
        gaps: Whether a cell may be empty or hold a status, which gives NaN, and times may repeat.
        time_column: The time's column, if it has none of the usual names.
        header: In place of the file's own. Its line may be 0.
    """
    text = read_text(path, what, LARGEST_FILE)
    if text.count("\n") > MOST_LINES:
        raise InputError(
            f"{path} has more than {MOST_LINES} lines, the limit for a {what}. Shorten it."
        )
    header, time, columns = _layout(path, text, names, time_column, header)
    used = [*time, *columns.values()] if time and columns else [*range(len(header.cells))]
    lines, rows = data_rows(path, text, header, used)
    if not rows:
        raise InputError(f"{path} has no row below its header. Add one for time 0.")
    if not (time or time_column) or len(time) == 1:
        time = time_columns(header, time, rows, [*columns.values()])
    if not time:
        raise InputError(
            f"{path}, line {header.line}: no column is named '{time_column or 'time'}'. The header "
            f"has: {', '.join(header.cells)[:300]}. Give the time's column that name."
        )
    title = header.cells[time[-1]]
    unit = headers.time_unit(title) or headers.unit_of(title)
    above = _rows_of_units(rows, time[-1], used)
    unit = next(filter(None, (_unit_in(row[time[-1]]) for row in rows[:above])), unit)
    by_line = dict(zip(lines[above:], rows[above:], strict=True))
    if not columns and (layout := signal_columns(header, rows, names, time)):
        header, signals, cells = layout.pivot(header, by_line, names)
        lines, taken = [*signals], [*headers.find_columns(header, names, ()).values()]
    else:
        lines = [
            line for line, row in by_line.items() if gaps or not _is_skipped(row, time, columns)
        ]
        lines, signals, taken = lines or [*by_line], {}, [*time, *columns.values()]
        cells = {name: [by_line[line][at] for line in lines] for name, at in columns.items()}
    rows = [by_line[line] for line in lines]
    unused = [cell for at, cell in enumerate(header.cells) if cell and at not in taken]
    stamps, dates = [row[time[-1]] for row in rows], [row[at] for at in time[:-1] for row in rows]
    numeric = [*cells.values(), [] if is_moment(stamps[0]) else stamps]
    mark = decimal_mark(itertools.chain(*numeric), header.delimiter)
    with _naming_the_cell(path, lines, title):
        timing = RowTimes(stamps, dates, title, unit, mark)
        if signals:
            timing.sort([*signals.values()])
        else:
            timing.in_sequence(may_repeat=gaps)
    notes = [f"{path.name}, line {lines[row]}: {note}." for row, note in timing.notes.items()]
    values = {}
    for name, column in cells.items():
        with _naming_the_cell(path, lines, name):
            values[name] = read_numbers(column, mark, gaps or bool(signals))
        absent = np.flatnonzero(np.isnan(values[name])).tolist()
        if words := {lines[at]: column[at] for at in absent if column[at].lower() not in GAPS}:
            notes.append(set_aside_note(name, words))
        values[name] = values[name][timing.order]
    if signals and unused:
        notes.append(f"{path.name} also has rows for {', '.join(unused)[:200]}, which are unused.")
    lines = [lines[row] for row in timing.order]
    table = Table(path, header, lines, timing.seconds, values, unused, notes)
    return _with_held_values(table) if signals and not gaps else table


@contextlib.contextmanager
def _naming_the_cell(path: Path, lines: list[int], column: str) -> Iterator[None]:
    """Turns a `CellError` into an `InputError` with the line and the column."""
    try:
        yield
    except CellError as error:
        raise InputError(f"{path}, line {lines[error.row]}, column {column}: {error}.") from None


def set_aside_note(name: str, cells: Mapping[int, str]) -> str:
    """Names the cells, given by their lines, that count as no reading."""
    named = [f"{cell[:20]} on line {line}" for line, cell in itertools.islice(cells.items(), 8)]
    more = f" and {len(cells) - len(named)} more" if len(cells) > len(named) else ""
    return f"Set aside as no reading of {name}: {', '.join(named)}{more}."


def column_names(path: Path, what: str, names: Sequence[str]) -> list[str]:
    """Those of the names that the header has."""
    return list(_layout(path, read_text(path, what, LARGEST_FILE), names, "", None)[2])


def _layout(
    path: Path, text: str, names: Sequence[str], time_column: str, header: headers.Header | None
) -> tuple[headers.Header, list[int], dict[str, int]]:
    """The header, the columns of the time, and the column of each name that has one."""
    header = header or headers.find_header(text, names, time_column)
    if header is None:
        raise InputError(
            f"{path} has no header in its first {headers.LINES_ABOVE_HEADER} lines. Put a line "
            f"such as this above the numbers: {','.join(['time', *names])[:300]}"
        )
    try:
        time = headers.find_time(header, names, time_column)
        return header, time, headers.find_columns(header, names, time)
    except InputError as error:
        raise InputError(f"{path}, line {header.line}: {error}.") from None


def _rows_of_units(rows: list[list[str]], time: int, used: list[int]) -> int:
    """How many rows below the header hold units or other words, and no data."""
    for count, row in enumerate(rows[: min(_MOST_ROWS_OF_UNITS, len(rows) - 1)]):
        has_numbers = any(re.fullmatch(r"[-+\d.,]*\d", row[at]) for at in used)
        if has_numbers or re.search(r"\d", row[time]):
            return count
    return min(_MOST_ROWS_OF_UNITS, len(rows) - 1)


def _unit_in(cell: str) -> str:
    unit = cell.strip("()[]").casefold()
    return unit if unit in SECONDS_IN or re.fullmatch(r"h+:m+(:s+)?|m+:s+", unit) else ""


def _is_skipped(row: list[str], time: list[int], columns: dict[str, int]) -> bool:
    """Whether it is the empty row that some exports keep for the hour that spring skips."""
    if not columns or any(row[at].lower() not in GAPS for at in columns.values()):
        return False
    starts = period_starts([row[time[-1]]], "")
    start = starts[0][0] if starts else row[time[-1]]
    start += ":00" if start.isdigit() else ""
    return change_near(" ".join([*(row[at] for at in time[:-1]), start])) == FORWARD


def _with_held_values(table: Table) -> Table:
    """One row for each time, in which each signal has its latest value."""
    rows = np.flatnonzero(np.append(np.diff(table.times) != 0, True))
    columns = {}
    for name, values in table.columns.items():
        latest = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))
        if latest[rows[0]] < 0:
            raise InputError(f"{table.place(0)}: {name} has no value at the start. Give it one.")
        columns[name] = values[latest[rows]]
    lines = [table.lines[row] for row in rows]
    return replace(table, lines=lines, times=table.times[rows], columns=columns)

"""Reads a table of numbers over time, as people, loggers and spreadsheets save one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ocorg_ros.arrays import Array
from ocorg_ros.config import table_header as headers
from ocorg_ros.config.cell_numbers import CellError, decimal_mark, read_numbers
from ocorg_ros.config.cell_times import CLOCK, SECONDS_IN, is_moment, read_times
from ocorg_ros.config.table_rows import data_rows
from ocorg_ros.errors import InputError
from ocorg_ros.text_file import read_text

LARGEST_FILE = 64 * 2**20
MOST_LINES = 1_000_000


@dataclass(frozen=True)
class Table:
    """`times` in seconds, the wanted `columns` that exist, and the names of the `unused` ones."""

    path: Path
    header: headers.Header
    lines: list[int]
    times: Array
    columns: dict[str, Array]
    unused: list[str]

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
        gaps: Whether a cell may be empty or N/A, which gives NaN.
        time_column: The time's column, if it has none of the usual names.
        header: In place of the file's own. Its line may be 0.
    """
    text = read_text(path, what, LARGEST_FILE)
    if text.count("\n") > MOST_LINES:
        raise InputError(
            f"{path} has more than {MOST_LINES} lines, the limit for a {what}. Shorten it."
        )
    header, time, columns = _layout(path, text, names, time_column, header)
    used = [*time, *columns.values()]
    lines, rows = data_rows(path, text, header, used)
    title = header.cells[time[-1]]
    unit = headers.time_unit(title) or headers.unit_of(title)
    if rows and (stated := _unit_in_row(rows[0], time[-1], used)):
        lines, rows, unit = lines[1:], rows[1:], unit if stated == "-" else stated
    if not rows:
        raise InputError(f"{path} has no row below its header. Add one for time 0.")
    moments = is_moment(rows[0][time[-1]])
    numeric = list(columns.values()) + ([] if moments else time[-1:])
    mark = decimal_mark((row[at] for row in rows for at in numeric), header.delimiter)
    parts = time if CLOCK.fullmatch(rows[0][time[-1]]) else time[-1:]  # a clock needs its date
    cells = [" ".join(row[at] for at in parts) for row in rows]
    name, values = title, {}
    try:
        times = read_times(cells, unit, mark)
        for name, column in columns.items():
            values[name] = read_numbers([row[column] for row in rows], mark, gaps)
    except CellError as error:
        raise InputError(f"{path}, line {lines[error.row]}, column {name}: {error}.") from None
    unused = [cell for at, cell in enumerate(header.cells) if cell and at not in used]
    return Table(path, header, lines, times, values, unused)


def column_names(path: Path, what: str, names: Sequence[str]) -> list[str]:
    """Those of the names that have a column."""
    return list(_layout(path, read_text(path, what, LARGEST_FILE), names, "", None)[2])


def _layout(
    path: Path, text: str, names: Sequence[str], time_column: str, header: headers.Header | None
) -> tuple[headers.Header, list[int], dict[str, int]]:
    header = header or headers.find_header(text, names, time_column)
    if header is None:
        raise InputError(
            f"{path} has no header in its first {headers.LINES_ABOVE_HEADER} lines. Put a line "
            f"such as this above the numbers: {','.join(['time', *names])[:300]}"
        )
    try:
        time = headers.find_time(header, names, time_column)
        if not time:
            raise InputError(
                f"no column is named '{time_column or 'time'}'. The header has: "
                f"{', '.join(header.cells)[:300]}. Give the time's column that name"
            )
        return header, time, headers.find_columns(header, names, time)
    except InputError as error:
        raise InputError(f"{path}, line {header.line}: {error}.") from None


def _unit_in_row(row: list[str], time: int, used: list[int]) -> str:
    """The time's unit, if this is a row of units below the header."""
    unit = row[time].strip("()[]").casefold()
    is_unit = unit in (*SECONDS_IN, "-") or re.fullmatch(r"h+:m+(:s+)?|m+:s+", unit)
    has_numbers = any(re.fullmatch(r"[-+\d.,]*\d", row[column]) for column in used)
    return unit if is_unit and not has_numbers else ""

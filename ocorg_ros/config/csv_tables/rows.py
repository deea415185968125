"""Splits the rows below a table's header, drops comments, and refuses cells in the wrong column."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from ocorg_ros.config.csv_tables.cell_times import CLOCK
from ocorg_ros.config.csv_tables.header import WIDE_GAP, Header, key_of, split_lines
from ocorg_ros.errors import InputError

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WHOLE, _FRACTION = re.compile(r"[-+]?\d+"), re.compile(r"\d+([eE][-+]?\d+)?")
_NOTE_NAMES = re.compile(r"(note|comment|remark|description|bemerkung|kommentar)s?|")
_RULE = re.compile(r"[-=:+| ]*")


def data_rows(
    path: Path, text: str, header: Header, used: list[int]
) -> tuple[list[int], list[list[str]]]:
    """The rows' lines and their cells, as many as the header has."""
    lines, rows, width = [], [], len(header.cells)
    for line, row in _rows(path, text, header):
        if header.delimiter == WIDE_GAP and len(row) < width:  # a long number narrowed a gap
            row = " ".join(row).split()
        if header.delimiter in (" ", WIDE_GAP) and len(row) > width:
            row = _with_whole_dates(row)
        row += [""] * (width - len(row))
        if row[0].startswith(("#", "```")) and not _SPREADSHEET_ERROR.fullmatch(row[0]):
            if 0 not in used and all(re.match(r"[-+.,]*\d", row[column]) for column in used):
                raise InputError(
                    f"{path}, line {line}: a row that starts with '#' may be data or a comment. "
                    "Remove the '#', or the row."
                )
            continue
        if any(row[width:]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells, but the header has {width}. Name "
                "every column, and use decimal commas only with ';' between the columns."
            )
        lines.append(line)
        rows.append(row)
    if header.delimiter == ",":
        _refuse_split_numbers(path, text, header, used, dict(zip(lines, rows, strict=True)))
    return lines, rows


def _rows(path: Path, text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """(line, cells) of each row that is not empty."""
    below = itertools.islice(io.StringIO(text), header.line, None)
    reader = split_lines(below, header.delimiter)
    swallowed = re.compile(rf"\n\s*\d[-+\d.,:T/ ]*{re.escape(header.delimiter)}\s*[-+\d]")
    line = header.line + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if not _RULE.fullmatch(joined := " ".join(cells)):
                if "\n" in joined and swallowed.search(joined):  # by an unclosed quote in a note
                    raise InputError(
                        f"{path}, line {line}: a quote runs into the next row. Close it."
                    )
                yield line, cells
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Look for an unclosed quote.") from None


def _with_whole_dates(row: list[str]) -> list[str]:
    """Rejoins a date such as `2026-03-01 8:00:00 AM` that was split at its spaces."""
    joined = row[:1]
    for cell in row[1:]:
        follows_date = re.fullmatch(r"\d+([-/.])\w+\1\d+", joined[-1]) and CLOCK.fullmatch(cell)
        if follows_date or cell.lower() in ("am", "pm", "utc"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _refuse_split_numbers(
    path: Path, text: str, header: Header, used: list[int], rows: dict[int, list[str]]
) -> None:
    """Detects an unquoted decimal comma, by the number that it shifts into a column of notes."""
    for column in range(max(used) + 1, len(header.cells)):
        numeric = [line for line, row in rows.items() if _NUMBER.fullmatch(row[column])]
        words = sum(bool(row[column]) for row in rows.values()) - len(numeric)
        is_rare = len(numeric) <= words or len(numeric) == 1 < len(rows)
        if not numeric or not (is_rare or _NOTE_NAMES.fullmatch(key_of(header.cells[column]))):
            continue
        with_point = [at for at in used if any("." in row[at] for row in rows.values())]
        as_typed = text.split("\n")
        for line in numeric:
            row = rows[line]
            splits = [
                at
                for at in used
                if _WHOLE.fullmatch(row[at])
                and _FRACTION.fullmatch(row[at + 1])
                and f"{row[at]},{row[at + 1]}" in as_typed[line - 1]
            ]
            lost_point = [at for at in with_point if _WHOLE.fullmatch(row[at])]
            if splits and (lost_point or max(splits) == max(used) == column - 1):
                split = min(set(splits) & set(lost_point), default=max(splits))
                whole, fraction = row[split : split + 2]
                raise InputError(
                    f"{path}, line {line}: '{whole},{fraction}' is probably one number. Write "
                    f"{whole}.{fraction}; or, if the cells are right, put quotes around {fraction}."
                )

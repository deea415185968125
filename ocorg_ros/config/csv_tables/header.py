"""Finds a table's header, and in it the time and the columns that are wanted."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ocorg_ros.config.csv_tables.cell_times import SECONDS_IN
from ocorg_ros.errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

LINES_ABOVE_HEADER = 100
#: The delimiter of columns that are aligned with spaces, and whose names hold single ones.
WIDE_GAP = "  "
_DELIMITERS = (",", ";", "\t", "|", " ", WIDE_GAP)
_LONGEST_HEADER = 20_000
_LETTER = re.compile(r"[^\W\d_]")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_OUR_PREFIX = re.compile(r"^(p|disturbance)\.")  # as `--csv` writes them
#: Titles of the values' column in long format.
VALUE_TITLES = ("value", "val", "varvalue", "reading", "wert", "messwert", "valeur", "valor")
_DATE_NAMES = ("date", "datum", "fecha")
# Of two in one header, the earlier name here is the time.
_TIME_NAMES = (
    "time|elapsedtime|timeelapsed|elapsed|simtime|simulationtime|reltime|relativetime|runtime|"
    "timestamp|datetime|dateandtime|timeofday|unixtime|epoch|stamp|ts|t|clock|"
    "zeit|uhrzeit|zeitstempel|temps|heure|tiempo|hora|tempo|tijd|tid|czas|aika|время|时间|時間|"
    "seconds|second|secs|sec|milliseconds|millis|ms|minutes|minute|hours|hour|days|day"
)
_TIME_RANKS = {name: rank for rank, name in enumerate([*_TIME_NAMES.split("|"), *_DATE_NAMES])}


@dataclass(frozen=True)
class Header:
    """The line that names the columns."""

    line: int
    delimiter: str
    cells: list[str]


def split_lines(lines: Iterable[str], delimiter: str) -> Reader:
    """A `csv.reader`, also for columns that are aligned with spaces."""
    if delimiter in (" ", WIDE_GAP):
        lines = (line.strip(" \n") + "\n" for line in lines)
    if delimiter == WIDE_GAP:
        lines, delimiter = (re.sub(" {2,}", "\t", line) for line in lines), "\t"
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(text: str, names: Sequence[str], time_column: str = "") -> Header | None:
    """The line and delimiter that score best: a point for each of these columns, and for a time."""
    wanted = {key_of(name) for name in (*names, time_column) if name}
    best, most, needs_a_letter = None, 0.0, all(map(_LETTER.search, wanted))
    for number, line in enumerate(itertools.islice(io.StringIO(text), LINES_ABOVE_HEADER), 1):
        if needs_a_letter and not _LETTER.search(line):  # a row of numbers cannot score
            continue
        for delimiter in _DELIMITERS:
            cells = next(split_lines([line[:_LONGEST_HEADER].rstrip("\n")], delimiter), [])
            if delimiter in (" ", WIDE_GAP):
                cells = _with_their_units(cells)
            found: float = len(wanted.intersection(map(key_of, cells)))
            found += any(time_unit(cell) is not None for cell in cells)
            found += 1.25 * (len(cells) > 2 and any(key_of(cell) in VALUE_TITLES for cell in cells))
            # A title or a comment may mention the columns too.
            found -= 0.25 * (delimiter == " ") + 0.125 * (delimiter == WIDE_GAP)
            found -= 0.25 * line.startswith("#") + 0.5 * (len(cells) == 1)
            if found > most:
                most, best = found, Header(number, delimiter, [cell.strip() for cell in cells])
    return best


def find_time(header: Header, names: Sequence[str], time_column: str = "") -> list[int]:
    """The time's column, after that of its date if the date has its own; none if there is none."""
    if time_column:
        return list(find_columns(header, [time_column], ()).values())
    ranks = {
        index: (_time_name(cell)[0], _bare(cell) == "T")
        for index, cell in enumerate(header.cells)
        if time_unit(cell) is not None and _bare(cell) not in names and cell not in names
    }
    best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise InputError(f"{len(best)} columns are named '{header.cells[best[0]]}'. Keep one")
    dates = [index for index in ranks if key_of(header.cells[index]) in _DATE_NAMES]
    return list(dict.fromkeys(dates[:1] + best))


def find_columns(header: Header, names: Sequence[str], taken: Sequence[int]) -> dict[str, int]:
    """The column of each name that has one."""
    keys, columns = [key_of(cell) for cell in header.cells], {}
    for name in names:
        matches = [index for index, cell in enumerate(header.cells) if cell == name != _bare(name)]
        matches = matches or [
            index for index, key in enumerate(keys) if key == key_of(name) and index not in taken
        ]
        if sum(key_of(other) == key_of(name) for other in names) > 1:  # such as q and Q
            matches = [i for i in matches if name in (_bare(header.cells[i]), header.cells[i])]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are named '{name}'. Keep one")
        if matches:
            columns[name] = matches[0]
    return columns


def time_unit(cell: str) -> str | None:
    """The unit that a time column's name states, or ""; None if it names no time."""
    rank, unit = _time_name(cell)
    return unit if rank >= 0 else None


def unit_of(cell: str) -> str:
    """What stands in brackets after a name."""
    unit = _UNIT.search(cell.strip(" \t'\""))
    return unit[1].strip().casefold() if unit else ""


def key_of(cell: str) -> str:
    """A column's name without case, unit or separators."""
    return re.sub(r"[\s_-]", "", _bare(cell.casefold()))


def _bare(cell: str) -> str:
    return _OUR_PREFIX.sub("", _UNIT.sub("", cell.strip(" \t#%'\""))).strip()


def _time_name(cell: str) -> tuple[int, str]:
    """(rank or -1, unit) of names such as `t`, `Time (ms)`, `time_s`, `time/h` and `minutes`."""
    name, unit = _bare(cell.casefold()), unit_of(cell)
    suffixed = re.fullmatch(r"(.+?)[\s_/,.-]+(?:in[\s_])?([^\W_]+)", name)
    if suffixed and suffixed[2] in (*SECONDS_IN, "utc") and key_of(suffixed[1]) in _TIME_RANKS:
        name, unit = suffixed.groups()
        if name == "t" and (unit in ("min", "h", "d") or "T" in cell):  # T_min is a temperature
            return (_TIME_RANKS[name], unit) if cell[:2] in ("t/", "t ") else (-1, "")
    name = re.sub(r"[\s_/&-]", "", name)
    if name in ("t", "ts") and "T" in cell and (name == "ts" or unit not in ("", *SECONDS_IN)):
        return -1, ""
    return _TIME_RANKS.get(name, -1), unit or (name if name in SECONDS_IN else "")


def _with_their_units(cells: list[str]) -> list[str]:
    """Rejoins a name such as `time [s]` that was split at its space, and drops a leading `#`."""
    joined: list[str] = []
    for cell in cells:
        if joined and (cell.startswith(("(", "[")) or re.search(r"[(\[][^)\]]*$", joined[-1])):
            joined[-1] += f" {cell}"
        elif joined or cell not in ("#", "%"):
            joined.append(cell)
    return joined

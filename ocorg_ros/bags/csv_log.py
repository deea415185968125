"""Reads the log of a rig: its inputs, its sensors and its disturbances over time."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.bags.false_readings import false_readings
from ocorg_ros.config.csv_tables.header import LINES_ABOVE_HEADER, Header, split_lines
from ocorg_ros.config.csv_tables.table import LARGEST_FILE, Table, read_table, set_aside_note
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.plant.plant import Plant
from ocorg_ros.text_file import read_text

#: Workbooks are among them, so that the refusal can say to save them as text.
LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xls", ".ods")
_SKIPPED = ("", "-")
_HOW = (
    "Match columns to signals with --columns, as 'time=Zeit,{0}=Heater 1', or name them all in "
    "order, as time,{0},-,... with - for one to skip."
)


@dataclass(frozen=True)
class Log:
    """`signals` has NaN where there is no reading. `is_ours` if `--csv` wrote it of a run."""

    path: Path
    times: Array
    signals: dict[str, Array]
    sensors: list[str]
    is_ours: bool
    notes: list[str]


def read_log(path: Path, plant: Plant, measured: Sequence[str], columns: str = "") -> Log:
    """Columns are found by the signals' names, unless `columns` says otherwise.

    Args:
        path: The file.
        plant: The model.
        measured: The states and outputs to use; by default all that have a column.
        columns: `SIGNAL=HEADER,...` for some, or `SIGNAL,SIGNAL,...` for all in their order.
    """
    readable = [*plant.state_names[: plant.declared], *plant.output_names]
    for name in set(measured) - set(readable):
        raise InputError(
            f"measured names '{name}', which is no state or output of '{plant.name}'. "
            f"{choices_hint(name, readable)}"
        )
    sensors = list(measured or readable)
    titles = {name: [f"measured.{name}", name, f"x.{name}"] for name in sensors}
    titles |= {name: [name, f"u.{name}"] for name in plant.input_names}
    titles |= {name: [name] for name in plant.disturbance_names}
    renamed, in_order = _parse(columns, ["time", *readable, *titles])
    time_column = renamed.pop("time", "")
    titles |= {name: [title] for name, title in renamed.items() if name in titles}
    wanted = [title for options in titles.values() for title in options]
    how = _HOW.format(plant.input_names[0])
    try:
        header = _header_of(path, in_order) if in_order else None
        table = read_table(path, "log", list(dict.fromkeys(wanted)), True, time_column, header)
    except InputError as error:
        raise InputError(f"{error} {how}" if "header" in str(error) else str(error)) from None
    signals = {}
    for name, options in titles.items():
        if found := [table.columns[title] for title in options if title in table.columns]:
            signals[name] = np.where(np.isfinite(found[0]), found[0], np.nan)
    notes, is_ours = list(table.notes), "optimal_cost" in table.unused
    for name, rows in ({} if is_ours else false_readings(table.times, signals, plant)).items():
        cells = {table.lines[row]: f"{signals[name][row]:g}" for row in rows}
        notes.append(set_aside_note(name, cells))
        signals[name][rows] = np.nan
    signals = {name: values for name, values in signals.items() if np.isfinite(values).any()}
    needed = [*plant.input_names, *measured, *(name for name in renamed if name in titles)]
    absent = [
        titles[name][0] if name in renamed else name for name in needed if name not in signals
    ]
    sensors = [name for name in sensors if name in signals]
    if absent or not sensors:
        lack = ", ".join(dict.fromkeys(absent)) or f"any of {', '.join(readable)}"
        raise InputError(
            f"{path} has no numbers for {lack}, which the model '{plant.name}' needs. Its header "
            f"has: {', '.join(table.header.cells)[:300]}. Check model:=. {how}"
        )
    _check_order(table)
    return Log(path, table.times, signals, sensors, is_ours, notes)


def _parse(columns: str, valid: list[str]) -> tuple[dict[str, str], list[str]]:
    """The header's title by signal, or else the signal of each column."""
    renamed, in_order = {}, []
    if "=" in columns:  # a title may hold a comma
        for item in re.split(r",(?=[^,=]+=)", columns):
            name, _, title = item.partition("=")
            renamed[name.strip().removesuffix(":")] = title.strip()
    elif columns:
        in_order = [name.strip() for name in columns.split(",")]
    for name in [*renamed, *in_order]:
        if name not in valid and not (in_order and name in _SKIPPED):
            choices = choices_hint(name, dict.fromkeys(valid))
            raise InputError(
                f"--columns names '{name}', which is no signal of the model. {choices}"
            )
    return renamed, in_order


def _header_of(path: Path, names: list[str]) -> Header:
    """A header of these names, above the first row of numbers. The time keeps the file's unit."""
    if "time" not in names:
        raise InputError("--columns must name the time's column too, as in time,heater,level.")
    lines = itertools.islice(io.StringIO(read_text(path, "log", LARGEST_FILE)), LINES_ABOVE_HEADER)
    at, above = names.index("time"), ""
    for number, line in enumerate(lines):
        delimiter = next((item for item in ";\t|," if item in line), " ")
        cells, titles = (
            next(split_lines([text[:20_000]], delimiter), []) for text in (line, above)
        )
        if len(cells) > at and re.match(r"\s*[-+.]?\d", cells[at]):
            if len(cells) < len(names):
                raise InputError(
                    f"--columns names {len(names)} columns, but {path}, line {number + 1} has "
                    f"{len(cells)}. Name each once, in their order."
                )
            unit = re.search(r"[(\[].*[)\]]$", titles[at].strip()) if len(titles) > at else None
            named = [*names[:at], f"time {unit[0]}" if unit else "time", *names[at + 1 :]]
            return Header(number, delimiter, named + ["-"] * (len(cells) - len(names)))
        above = line
    raise InputError(f"{path} has no row with a time in column {at + 1}. Check --columns.")


def _check_order(table: Table) -> None:
    if not np.isfinite(table.times).all():
        row = int(np.isfinite(table.times).argmin())
        raise InputError(
            f"{table.place(row)}: the time is not a number. Correct or remove the row."
        )
    if (falls := np.flatnonzero(np.diff(table.times) < 0)).size:
        raise InputError(
            f"{table.place(falls[0] + 1)}: the time goes back. Sort the rows, or give each test "
            "a file of its own."
        )

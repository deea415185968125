"""Reads a schedule of cost parameters and measured disturbances from a CSV file."""

from __future__ import annotations

import difflib
from pathlib import Path

import numpy as np

from ocorg_ros.config.csv_tables.header import key_of
from ocorg_ros.config.csv_tables.parameter_columns import COST_FILE, warn_of_ambiguous_columns
from ocorg_ros.config.csv_tables.table import Table, read_table
from ocorg_ros.errors import InputError
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.schedule import Schedule


def read_cost_file(path: Path, plant: Plant) -> Schedule:
    """The schedule in a file with a time column. A parameter without a column keeps its default."""
    names = [*plant.cost_names, *plant.disturbance_names]
    table = read_table(path, COST_FILE, names)
    warn_of_ambiguous_columns(table, plant)
    _refuse_misnamed(table, names, [*plant.state_names, *plant.input_names])
    defaults = dict(zip(plant.cost_names, plant.cost_defaults.tolist(), strict=True))
    defaults |= {name: getattr(plant.par, name) for name in plant.disturbance_names}
    costs = [
        table.columns.get(name, np.full(len(table.times), defaults[name]))
        for name in plant.cost_names
    ]
    measured = {name: table.columns[name] for name in names[len(costs) :] if name in table.columns}
    schedule = Schedule(plant, np.column_stack([table.times, *costs]), table.place, measured)
    schedule.notes += table.notes
    if measured:
        schedule.notes.append(f"{path.name} gives the measured {', '.join(measured)}.")
    if kept := [name for name in names if name not in table.columns]:
        schedule.unset = [name for name in kept if plant.model.targets and name in plant.cost_names]
        for name in kept:
            stays = f"keeps its default of {defaults[name]:g}"
            stays = "stays where the plant starts" if name in schedule.unset else stays
            schedule.notes.append(f"{path.name} has no column for {name}, which {stays}.")
        if table.unused:
            schedule.notes.append(f"Its unused columns: {', '.join(table.unused)[:200]}.")
    return schedule


def _refuse_misnamed(table: Table, names: list[str], signals: list[str]) -> None:
    """A misspelt column must not leave its parameter at the default."""
    place = f"{table.path}, line {table.header.line}"
    known = {key_of(name) for name in signals}
    unused = {key_of(cell): cell for cell in table.unused if key_of(cell) not in known}
    for name in (name for name in names if name not in table.columns):
        close = difflib.get_close_matches(key_of(name), unused, n=1, cutoff=0.75)
        words = [key for key, cell in unused.items() if name.casefold() in _words(cell)]
        for key in close + words:
            raise InputError(
                f"{place}: no column is named '{name}', but one is named '{unused[key]}'. Name it "
                f"'{name}', or something unlike it if {name} is to keep its default."
            )
    if not table.columns:
        raise InputError(
            f"{place}: no column is named like a cost parameter. The header has: "
            f"{', '.join(table.header.cells)[:300]}. Name one or more of: {', '.join(names)}."
        )


def _words(cell: str) -> list[str]:
    return cell.casefold().replace("_", " ").replace(".", " ").split()

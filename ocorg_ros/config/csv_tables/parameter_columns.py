"""Tells a cost file's column for a parameter of the model from a counter of the same name."""

from __future__ import annotations

import logging
import re
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables.header import key_of
from ocorg_ros.config.csv_tables.table import Table, column_names, read_table
from ocorg_ros.plant.model import Model
from ocorg_ros.plant.model_checks import limits_of
from ocorg_ros.plant.plant import Plant

COST_FILE = "cost file"
_COUNTER_NAME = re.compile("[ijkn]|no|nr|num|id|idx|index|row|step|sample|count(er)?")
_log = logging.getLogger("ocorg")


def parameter_columns(path: Path, model: Model) -> list[str]:
    """The model's parameters that have a column in the file, unless that only counts the rows."""
    if (table := _table_of_parameters(path, model)) is None:
        return []
    found = [name for name in _free_parameters(model) if name in table.columns]
    return [name for name in found if not _is_counter(table, name, model)]


def _free_parameters(model: Model) -> list[str]:
    taken = [*model.cost_parameters, *model.states, *model.inputs, *model.outputs]
    # A parameter T must not take the time's column t.
    return [n for n in model.parameters if n not in taken and key_of(n) not in ("t", "time")]


def _table_of_parameters(path: Path, model: Model) -> Table | None:
    """None if the header shows that the file has none."""
    free = _free_parameters(model)
    names = [*model.cost_parameters, *free]
    found = column_names(path, COST_FILE, names)
    return (
        read_table(path, COST_FILE, names) if free and (not found or {*found} & {*free}) else None
    )


def _is_counter(table: Table, name: str, model: Model) -> bool:
    values = table.columns[name]
    steps = np.diff(values)
    is_even = not (values % 1).any() and bool((steps > 0).all()) and len(set(steps)) <= 1
    if _counts(table, name, model.sample_time):
        is_first = key_of(table.header.cells[0]) == key_of(name)
        if _COUNTER_NAME.fullmatch(key_of(name)) or (is_first and len(values) > 2):
            return True
    return is_even and (len(values) > 1 or values[0] in (0, 1)) and _is_far(values, name, model)


def _counts(table: Table, name: str, sample_time: float) -> bool:
    """Whether the column holds the rows' or the samples' numbers, from 0 or from 1."""
    values = table.columns[name]
    counts = (np.arange(len(values)), table.times / sample_time)
    is_like = any(np.allclose(values - values[0], count, rtol=0, atol=1e-3) for count in counts)
    return len(values) > 1 and values[0] in (0, 1) and is_like


def _is_far(values: Array, name: str, model: Model) -> bool:
    """Whether all values are beyond the parameter's bounds, or ten times off its own value."""
    if name in model.parameter_bounds:
        low, high = limits_of({name: model.parameter_bounds[name]})
        return bool(((values < low) | (values > high)).all())
    own, sizes = abs(model.parameters[name]), np.abs(values)
    return bool(own and sizes.any() and ((sizes < own / 10) | (sizes > own * 10)).all())


def warn_of_ambiguous_columns(table: Table, plant: Plant) -> None:
    """Warns of a column that was ignored as a counter, or was used although it looks wrong."""
    model, ignored = plant.model, {*map(key_of, table.unused)}
    left = [name for name in _free_parameters(model) if key_of(name) in ignored]
    left = [name for name in left if name not in table.columns]
    counters = read_table(table.path, COST_FILE, [*table.columns, *left]).columns if left else {}
    for name in (name for name in left if name in counters):
        _log.warning(
            f"{table.path}: the column {name} is ignored, since {_first(counters[name])} looks "
            f"like a counter, and not like the model's {name} = {model.parameters[name]:g}. "
            f"If it is that parameter, add disturbances:={name}."
        )
    for name, values in table.columns.items():
        is_measured = name in plant.disturbance_names
        if _counts(table, name, plant.sample_time) and (
            is_measured or _COUNTER_NAME.fullmatch(key_of(name))
        ):
            reason = "looks like a counter"
        elif is_measured and _is_far(values, name, model):
            reason = f"is far from the model's {model.parameters[name]:g}"
        else:
            continue
        _log.warning(
            f"{table.path}: the column {name} sets the parameter {name}, though {_first(values)} "
            f"{reason}. If it is something else, rename the column."
        )


def _first(values: Array) -> str:
    return ", ".join(f"{value:g}" for value in values[:3]) + ", ..." * (len(values) > 3)

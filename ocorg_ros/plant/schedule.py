"""Cost parameters and measured disturbances over time."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.errors import InputError
from ocorg_ros.plant.plant import Plant

_ON_TIME = 1e-4  # of a sample: times are often written with few digits
_log = logging.getLogger("ocorg")


class Schedule:
    """Rows of (time, *parameters). A row holds from the first sample at or after its time.

    `disturbance_columns` names the disturbances that it gives, and `notes` holds sentences for a
    run's summary.

    Args:
        plant: Gives the sample time and the parameters' ranges.
        rows: The table.
        place: Names a row, by its index, in an error message.
        disturbances: Name -> its value in each row.
    """

    def __init__(
        self,
        plant: Plant,
        rows: Array,
        place: Callable[[int], str],
        disturbances: Mapping[str, Array] | None = None,
    ) -> None:
        self._starts = _first_samples(rows[:, 0], plant.sample_time, place)
        self._values = values = np.ascontiguousarray(rows[:, 1:], dtype=float)
        valid = np.isfinite(values) & (plant.cost_low <= values) & (values <= plant.cost_high)
        for row, column in np.argwhere(~valid):
            raise InputError(
                f"{place(row)}: {cost_value_problem(plant, column, values[row, column])}."
            )
        given, names = disturbances or {}, plant.disturbance_names
        self.disturbance_columns = [name for name in names if name in given]
        self._disturbances = np.empty((len(rows), len(names)))
        for column, name in enumerate(names):
            self._disturbances[:, column] = given.get(name, getattr(plant.par, name))
        for row, column in np.argwhere(~np.isfinite(self._disturbances)):
            raise InputError(f"{place(row)}: {names[column]} must be a finite number.")
        self.notes: list[str] = []
        #: The cost parameters without a column, whose values come from the model's `targets`.
        self.unset: list[str] = []

    def __len__(self) -> int:
        """Samples, up to and including that of the last row."""
        return int(self._starts[-1]) + 1

    @property
    def extremes(self) -> tuple[Array, Array]:
        """Each parameter's least and greatest value."""
        return self._values.min(axis=0), self._values.max(axis=0)

    def at(self, step: int | Indices) -> Array:
        """The parameters at a sample or at several. The last row holds for ever."""
        return self._values[self._starts.searchsorted(step, side="right") - 1]

    def disturbances_at(self, step: int | Indices) -> Array:
        """Likewise for all the plant's disturbances. One without a column has the model's value."""
        return self._disturbances[self._starts.searchsorted(step, side="right") - 1]


def _first_samples(times: Array, sample_time: float, place: Callable[[int], str]) -> Indices:
    for row in np.flatnonzero(~np.isfinite(times)).tolist():
        raise InputError(f"{place(row)}: the time is {times[row]}. Give seconds from the start.")
    if abs(times[0]) > _ON_TIME * sample_time:
        raise InputError(
            f"{place(0)}: the first time is {times[0]:g}. Time is in seconds from the start, so "
            "begin with a row at time 0. For a spreadsheet's day numbers, name the column "
            "'time [d]'."
        )
    for row in (np.flatnonzero(np.diff(times) <= 0) + 1).tolist():
        raise InputError(
            f"{place(row)}: time {times[row]:g} does not come after {times[row - 1]:g}. "
            "Sort the rows by time, with one row for each."
        )
    if times[-1] / sample_time > 1e15:
        raise InputError(f"{place(len(times) - 1)}: time {times[-1]:g} is too late. Use seconds.")
    starts = np.ceil(times / sample_time - _ON_TIME).astype(np.int64)
    if hidden := np.flatnonzero(np.diff(starts) == 0).tolist():
        problem = (
            f"{place(hidden[0])}: this row never applies, as the next falls within the same sample "
            f"of {sample_time:g} s ({len(hidden)} of {len(times)} rows do not). Time is in seconds."
            " If yours is in days, as in a spreadsheet, name the column 'time [d]'."
        )
        if times[-1] < sample_time:
            raise InputError(problem)
        _log.warning(problem)
    return starts


def cost_value_problem(plant: Plant, index: int, value: float) -> str:
    """Why a cost parameter cannot have this value; empty if it can."""
    name, low, high = plant.cost_names[index], plant.cost_low[index], plant.cost_high[index]
    if not np.isfinite(value):
        return f"{name} is {value}, but must be a finite number"
    return (
        "" if low <= value <= high else f"{name} is {value:g}, but must be in [{low:g}, {high:g}]"
    )


def updated_parameters(plant: Plant, held: Array, names: list[str], values: list[float]) -> Array:
    """`held` with the named values replaced. Raises ValueError, changing nothing, on a bad one."""
    if not names or len(names) != len(values):
        raise ValueError(f"it has {len(names)} name(s) and {len(values)} value(s) in 'position'")
    parameters = held.copy()
    for name, value in zip(names, values, strict=True):
        if name not in plant.cost_names:
            raise ValueError(f"'{name}' is unknown; the names are {', '.join(plant.cost_names)}")
        index = plant.cost_names.index(name)
        if problem := cost_value_problem(plant, index, value):
            raise ValueError(problem)
        parameters[index] = value
    return parameters

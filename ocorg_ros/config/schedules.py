"""Finds the cost schedule that the `cost` setting names."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ocorg_ros.config.csv_tables.cost_file import read_cost_file
from ocorg_ros.errors import InputError, ModelError, choices_hint
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.plant.model_checks import numbers_of
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.schedule import Schedule

_SAMPLES_WITHOUT_SCHEDULE = 1000


def load_schedule(name: str, plant: Plant) -> Schedule | None:
    """One of the model's, or a CSV file's; None for `external`."""
    schedules = {key: _models_schedule(key, plant) for key in plant.model.schedules}
    if name == "external":
        return None
    if name in schedules:
        return schedules[name]
    if not name and schedules:
        return next(iter(schedules.values()))
    if not name:
        end = (_SAMPLES_WITHOUT_SCHEDULE - 1) * plant.sample_time
        return Schedule(plant, np.array([[time, *plant.cost_defaults] for time in (0, end)]), str)
    path = Path(name).expanduser()
    if not path.exists():
        raise InputError(
            f"cost cannot be '{name}': '{plant.name}' has no such schedule, and there is no such "
            f"file. {choices_hint(name, [*schedules, 'external'])} Or give a CSV file."
        )
    schedule = read_cost_file(path, plant)
    if isinstance(plant.model, RobotModel):
        extremes = (dict(zip(plant.cost_names, row, strict=True)) for row in schedule.extremes)
        notes = [note for targets in extremes for note in plant.model.limits.unreachable(targets)]
        schedule.notes += dict.fromkeys(notes)
    return schedule


def _models_schedule(name: str, plant: Plant) -> Schedule:
    what = f"Schedule '{name}' (rows of time, {', '.join(plant.cost_names)})"
    width = 1 + len(plant.cost_names)
    rows = numbers_of(what, plant.model.schedules[name], (-1, -1))
    if not rows.size:
        raise ModelError(f"{what} has no row.")
    if not width <= rows.shape[1] <= width + len(plant.disturbance_names):
        raise ModelError(f"{what} has shape {rows.shape}, but must have shape (any, {width}).")
    measured = dict(zip(plant.disturbance_names, rows[:, width:].T, strict=False))
    return Schedule(plant, rows[:, :width], lambda row: f"Row {row} of schedule '{name}'", measured)

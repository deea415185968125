"""Validates a model on a rig's log, with no controller involved.

The parameters are fitted, and the fitted model is simulated from the logged inputs alone. Its
simulation error (output error) is y_t - h(x_t, u_t), where x_{t+1} = f(x_t, u_t).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocorg_ros.analysis.identification.bounds import Bounds
from ocorg_ros.analysis.identification.findings import Findings
from ocorg_ros.analysis.identification.fit import MOST_GROWTH
from ocorg_ros.analysis.identification.sampling import record_of_log
from ocorg_ros.analysis.identification.smoother import LEAST_RATIO, Smoother
from ocorg_ros.analysis.measures import Summary
from ocorg_ros.analysis.summary import plain
from ocorg_ros.arrays import Array
from ocorg_ros.bags.csv_log import Log
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup


class LogAnalysis:
    """The parameters and bounds that a log gives, and how well the model then explains it."""

    def __init__(self, setup: Setup, log: Log, declared: Bounds) -> None:
        self.setup, self.log = setup, log
        for name in setup.plant.gains.keys() & setup.settings["estimate"]:
            raise InputError(f"To fit {name} to a log, give it a first value: model.{name}:=1.")
        for name in filter(setup.plant.is_delay, setup.settings["estimate"]):
            raise InputError(f"{name} is estimated only online. For a log, try input_delay.")
        self.record = record_of_log(setup.plant, log, setup.settings["estimate"])
        self.findings = Findings(self.record, declared, judges_fit=True)
        self.time = log.times[0] + self.record.step * setup.plant.sample_time

    @cached_property
    def simulated(self) -> Array | None:
        """The readings from the inputs alone and the best initial state; None if unstable."""
        parts = []
        for piece in self.findings.corrected.pieces():
            with np.errstate(all="ignore"):
                smoother = Smoother(piece)
                # As the ratio W/E falls, the smoothed path tends to the best simulation.
                for ratio in (1e-1, 1e-2, 1e-3, LEAST_RATIO):
                    noise = smoother.rms_output_error() + 1e-4 * smoother.sensor_scales
                    smoother.solve(smoother.weights(smoother.sizes(noise, ratio)))
                    if ratio == 1e-1 and smoother.growth() > MOST_GROWTH:
                        return None
                path = smoother.x.copy()
                for row in np.flatnonzero(piece.linked):
                    path[row + 1] = piece.model.next_state(path[row], piece.known[row])
                parts.append(piece.model.readings(path, piece.known))
        return np.vstack(parts)

    @property
    def failed(self) -> bool:
        """Whether bounds were declared that do not explain the log."""
        return bool(self.findings.left_bounds.any())

    def summary(self) -> Summary:
        """What `--json` prints."""
        plant, step = self.setup.plant, self.record.step
        with np.errstate(all="ignore"):
            return plain(
                {
                    "log": str(self.log.path),
                    "model": plant.name,
                    "settings": self.setup.settings.as_text(),
                    "sample_time": plant.sample_time,
                    "rows": len(self.log.times),
                    "steps": len(step),
                    "missing_steps": np.ptp(step) + 1 - len(step),
                    "measured": self.record.model.sensors,
                    "simulation_error": self._simulation_error(),
                    **self.findings.summary(),
                    "notes": [*self.log.notes, *self._notes(), *self.findings.notes()],
                }
            )

    def _simulation_error(self) -> dict[str, dict[str, float]] | None:
        if self.simulated is None:
            return None
        figures = {}
        for name, read, simulated in zip(
            self.record.model.sensors, self.record.readings.T, self.simulated.T, strict=True
        ):
            if (known := np.isfinite(read)).any():
                errors = (read - simulated)[known]
                figures[name] = {
                    "rms": np.sqrt(np.mean(errors**2)),
                    "largest": np.abs(errors).max(),
                    "range": np.ptp(read[known]),
                }
        return figures

    def _notes(self) -> list[str]:
        plant, signals = self.setup.plant, self.log.signals
        notes = [
            f"The log has no column for {name}, which stays at {getattr(plant.par, name):g}."
            for name in plant.disturbance_names
            if name not in signals and name not in self.record.model.fitted
        ]
        for name, low, high in zip(
            plant.state_names + plant.input_names,
            [*plant.state_low, *plant.input_low],
            [*plant.state_high, *plant.input_high],
            strict=True,
        ):
            values = signals.get(name, np.array([]))
            beyond = np.fmax(low - values, values - high)
            if (beyond > 0).sum() > 0.2 * np.isfinite(values).sum() or (beyond > high - low).any():
                notes.append(
                    f"{name} is from {np.nanmin(values):g} to {np.nanmax(values):g} in the log, "
                    f"but its limits are {low:g} to {high:g}. Check its column and its unit, "
                    "and leave a cell empty where there was no reading."
                )
        if pauses := np.count_nonzero(np.diff(self.record.step) > 1):
            notes.append(f"The log pauses {pauses} time(s); nothing is predicted across a pause.")
        return notes

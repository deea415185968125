"""A closed-loop simulation: steps a controller against the simulator, and records a `Trace`."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from time import perf_counter

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.interfaces.mode import MODES
from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.simulator import Simulator
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.schedule import Schedule

#: Progress is reported after so many samples, and after one that took so many seconds.
_REPORT_EVERY, _SLOW_SAMPLE = 32, 0.05


def run_loop(
    controller: Controller,
    simulator: Simulator,
    schedule: Schedule,
    steps: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Trace:
    """Simulate `steps` samples; fewer if the state stops being finite."""
    system, inner = controller.system, controller.inner
    plant, log = system.plant, _Log(controller, steps)
    ahead = controller.preview.samples if controller.preview else 0
    p, step_time = schedule.at(np.arange(steps + ahead)), np.empty(steps)
    disturbances = _disturbance_changes(system, simulator, schedule, steps)
    unset = [name in schedule.unset for name in plant.cost_names] if schedule.unset else None
    tells, is_enabled = simulator.operator.tells, bool(inner.sample.is_enabled[0])
    k = 0
    while k < steps and all(map(isfinite, simulator.state.tolist())):
        if k in disturbances:
            simulator.disturb(disturbances[k])
        if "enable" in tells:
            controller.enable(simulator.obeys and is_enabled)
        y, actual = simulator.measurement, simulator.input if "inputs" in tells else None
        began = perf_counter()
        u = controller.command(y, actual)
        if unset and (v := controller.v) is not None:
            p[:, unset], unset = plant.targets_at(v)[unset], None
        controller.reveal(p[k], p[k + 1 : k + 1 + ahead] if ahead else None)
        step_time[k] = seconds = perf_counter() - began
        log.add(k, simulator.state, y, u)
        simulator.step(u)
        k += 1
        if k % _REPORT_EVERY == 0 or seconds > _SLOW_SAMPLE:
            progress(k / steps)
    if k < steps:
        log.problems["plant"] = (
            f"The simulated state is not finite at sample {k}; the run ends there."
        )
    return log.trace(p[:k], step_time[:k])


def _disturbance_changes(
    system: System, simulator: Simulator, schedule: Schedule, steps: int
) -> dict[int, Array]:
    """The measured disturbances by the sample at which the schedule changes them."""
    if not schedule.disturbance_columns:
        return {}
    is_given = np.isin(system.sensors.disturbances, schedule.disturbance_columns)
    rows = np.where(is_given, schedule.disturbances_at(np.arange(steps)), simulator.disturbances)
    changes = np.flatnonzero(np.diff(rows, axis=0, prepend=np.nan).any(axis=1))
    return {k: rows[k] for k in changes.tolist()}


class _Log:
    """The signals of each sample, and the first message of each cause.

    A numpy call costs as much as a compiled step of the controller. So a sample is one row, copied
    from the kernels' memory in one call, and all else is left to `trace`.
    """

    def __init__(self, controller: Controller, steps: int) -> None:
        self._system = system = controller.system
        self._inner, self._blocks = controller.inner, (controller.planner, controller.governor)
        sample, memory = self._inner.sample, self._inner.estimator.memory
        self._signals = (
            *(system.loop.x, system.correction, sample.desired, system.question.v),
            *(memory.angles.turns, memory.plausibility.set_aside, sample.mode, sample.is_saturated),
        )
        sizes = [system.plant.n, len(memory.y), system.plant.m, *map(len, self._signals)]
        self._rows, self._ends = np.empty((steps, sum(sizes))), np.cumsum(sizes[:-1])
        self.problems: dict[str, str] = {}
        self._warnings: dict[str, str] = {}

    def add(self, k: int, x: Array, y: Array, u: Array) -> None:
        np.concatenate((x, y, u, *self._signals), out=self._rows[k])
        for block in self._blocks:
            if block.problem:
                text = f"At sample {k} {block.problem}. The reference was held."
                self.problems.setdefault(type(block).__name__, text)
        if "readings" not in self.problems and (cause := self._inner.blind):
            self.problems["readings"] = f"From sample {k} the fallback input applied. {cause}"
        for cause, text in self._inner.warnings().items():
            self._warnings.setdefault(cause, f"At sample {k}: {text}")

    def trace(self, p: Array, step_time: Array) -> Trace:
        plant, sensors, step = self._system.plant, self._system.sensors, np.arange(len(p))
        columns = (item.copy() for item in np.split(self._rows[: len(p)], self._ends, axis=1))
        x, y, u, estimated, correction, r, v, turns, set_aside, mode, is_saturated = columns
        v[np.isnan(v[:, 0])] = np.nan
        # The memory states are the past commands, however late those act.
        x[:, plant.declared :] = estimated[:, plant.declared :]
        y += turns
        y[np.nonzero(set_aside)] = np.nan
        states, outputs, disturbances = np.split(
            y, [len(sensors.states), len(sensors.channels)], axis=1
        )
        measured = x.copy()
        measured[:, : plant.declared] = np.nan
        measured[:, sensors.channels[: len(sensors.states)]] = states
        return Trace(
            step=step,
            time=step * plant.sample_time,
            x=x,
            measured=measured,
            u=u,
            r=np.where(np.isnan(r[:, :1]), v, r),
            v=v,
            p=p,
            mode=np.array([item.value for item in MODES], object)[mode[:, 0].astype(int)],
            clipped=is_saturated[:, 0] != 0,
            step_time=step_time,
            problems=tuple(self.problems.values()),
            estimated=estimated,
            outputs=outputs,
            correction=correction,
            correction_names=tuple(self._system.correction_names),
            disturbances=disturbances,
            notes=tuple(self._warnings.values()),
            set_aside=np.count_nonzero(set_aside, axis=1),
        )

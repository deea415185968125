"""Runs a controller against the simulator."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.simulator import Simulator
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.schedule import Schedule


def run_loop(
    controller: Controller,
    simulator: Simulator,
    schedule: Schedule,
    steps: int,
    progress: Callable[[float], None] = lambda share: None,
) -> Trace:
    """Simulate `steps` samples; fewer if the state stops being finite."""
    system = controller.system
    plant, sensors = system.plant, system.sensors
    x, estimated, u, r, v, y, correction = (
        np.full((steps, size), np.nan)
        for size in (
            plant.n,
            plant.n,
            plant.m,
            plant.o,
            plant.o,
            len(sensors.names),
            len(system.neutral),
        )
    )
    modes, clipped, step_time = np.empty(steps, object), np.empty(steps, bool), np.empty(steps)
    known = controller.preview.samples if controller.preview else 0
    p, disturbances = (
        schedule.at(np.arange(steps + known)),
        schedule.disturbances_at(np.arange(steps)),
    )
    unset = np.isin(plant.cost_names, schedule.unset)
    problems: dict[str, str] = {}
    warnings: dict[str, str] = {}
    set_aside = np.zeros(steps, dtype=np.int64)
    tells, is_enabled = simulator.operator.tells, bool(controller.inner.sample.is_enabled[0])
    done = 0
    while done < steps and np.isfinite(simulator.state).all():
        if schedule.disturbance_columns:
            given = np.isin(sensors.disturbances, schedule.disturbance_columns)
            simulator.disturb(np.where(given, disturbances[done], simulator.disturbances))
        readings, parameters = simulator.measurement, p[done]
        if "enable" in tells:
            controller.enable(simulator.obeys and is_enabled)
        actual = simulator.input if "inputs" in tells else None
        began = time.perf_counter()
        command = controller.command(readings, actual)
        if unset.any() and controller.v is not None:
            p[:, unset], unset = plant.targets_at(controller.v)[unset], unset & False
        controller.reveal(parameters, p[done + 1 : done + 1 + known] if known else None)
        step_time[done] = time.perf_counter() - began
        readings = controller.inner.estimator.unwrapped(readings)
        x[done], y[done], u[done] = simulator.state, readings, command
        estimated[done], correction[done] = controller.state, system.correction
        modes[done], clipped[done] = controller.mode.value, controller.clipped
        for rows, reference in ((r, controller.r), (v, controller.v)):
            if reference is not None:
                rows[done] = reference
        for block in (controller.planner, controller.governor):
            if block.problem:
                text = f"At sample {done} {block.problem}. The reference was held."
                problems.setdefault(type(block).__name__, text)
        if controller.blind:
            text = f"From sample {done} the fallback input applied. {controller.blind}"
            problems.setdefault("readings", text)
        for cause, text in controller.inner.warnings().items():
            warnings.setdefault(cause, f"At sample {done}: {text}")
        if (outliers := controller.inner.estimator.set_aside).any():
            set_aside[done], y[done, np.flatnonzero(outliers)] = outliers.sum(), np.nan
        simulator.step(command)
        done += 1
        if done % 32 == 0 or step_time[done - 1] > 0.05:
            progress(done / steps)
    if done < steps:
        problems["plant"] = (
            f"The simulated state is not finite at sample {done}; the run ends there."
        )
    x[:, plant.declared :] = estimated[:, plant.declared :]  # the commands, however late they act
    states, outputs, measured_disturbances = np.split(
        y[:done], [len(sensors.states), len(sensors.channels)], axis=1
    )
    measured = x[:done].copy()
    measured[:, : plant.declared] = np.nan
    measured[:, sensors.channels[: len(sensors.states)]] = states
    return Trace(
        step=np.arange(done),
        time=np.arange(done) * plant.sample_time,
        x=x[:done],
        measured=measured,
        u=u[:done],
        r=r[:done],
        v=v[:done],
        p=p[:done],
        mode=modes[:done],
        clipped=clipped[:done],
        step_time=step_time[:done],
        problems=tuple(problems.values()),
        estimated=estimated[:done],
        outputs=outputs,
        correction=correction[:done],
        correction_names=tuple(system.correction_names),
        disturbances=measured_disturbances,
        notes=tuple(warnings.values()),
        set_aside=set_aside[:done],
    )

"""Records a simulated run's calls to the controller and their results, for the self-test."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.schedules import load_schedule
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.mode import MODES
from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.simulation import run_loop
from ocorg_ros.progress import progress_bar

_USUAL_SAMPLES, _MOST_SAMPLES = 1000, 100_000
_NO_CALL = -1  # `enable` is not called
#: The samples after the run: the argument of `enable`, and whether there are readings.
_FAULTS = [(_NO_CALL, False)] * 2 + [(_NO_CALL, True)] * 3 + [(0, True)] * 3 + [(1, True)] * 4


class Call(NamedTuple):
    """One sample, in the order of the self-test's struct."""

    enable: int
    mode: int
    y: Array
    actual: Array
    u: Array
    p: Array


class _Recorder:
    """A proxy for the controller that logs each sample."""

    def __init__(self, controller: Controller) -> None:
        self.calls: list[Call] = []
        self._controller, self._enable = controller, _NO_CALL

    def __getattr__(self, name: str) -> object:
        return getattr(self._controller, name)

    def enable(self, is_enabled: bool) -> None:
        self._enable = int(is_enabled)
        self._controller.enable(is_enabled)

    def command(self, y: Array, actual: Array | None = None) -> Array:
        u = self._controller.command(y, actual)
        actual = np.full(len(u), math.nan) if actual is None else np.array(actual)
        self._commanded = (self._enable, MODES.index(self._controller.mode), y.copy(), actual, u)
        self._enable = _NO_CALL
        return u.copy()

    def reveal(self, parameters: Array, ahead: None = None) -> None:
        self._controller.reveal(parameters)
        self.calls.append(Call(*self._commanded, parameters.copy()))


def record(setup: Setup, controller: Controller) -> list[Call]:
    """The run of `ocorg simulate`, and then lost readings and a standby.

    With an external cost, the run uses the model's first schedule.
    """
    schedule = setup.schedule or load_schedule("", setup.plant)
    assert schedule is not None
    steps = setup.settings["steps"] or min(len(schedule), _USUAL_SAMPLES)
    if steps > _MOST_SAMPLES:
        raise InputError(f"A self-test holds at most {_MOST_SAMPLES} samples. Lower `steps`.")
    recorder, simulator = _Recorder(controller), setup.simulator()
    with progress_bar("Recording the self-test") as progress:
        run_loop(cast(Controller, recorder), simulator, schedule, steps, progress)
    for enable, has_readings in _FAULTS:
        if enable != _NO_CALL:
            recorder.enable(bool(enable))
        y = simulator.measurement
        u = recorder.command(y if has_readings else np.full(len(y), math.nan))
        recorder.reveal(recorder.calls[-1].p)
        if np.isfinite([*simulator.state, *u]).all():
            simulator.step(u)
    return recorder.calls

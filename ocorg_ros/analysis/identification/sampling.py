"""Makes a `Record` of a run, or resamples a rig's log to the model's sample time.

`places` are the times of a log's rows, counted in samples from the first.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ocorg_ros.analysis.identification.record import Predictor, Record
from ocorg_ros.arrays import Array, Indices
from ocorg_ros.bags.csv_log import Log
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.plant import Plant

FEWEST_SAMPLES = 10
_MOST_SAMPLES = 2_000_000
_PAUSE = 20  # times the usual spacing of rows; across more, the inputs count as unknown
_BEFORE_STANDBY = 50  # samples left out before a standby, which may have begun unnoticed
_ON_THE_GRID = 1e-4  # samples; a row this close to a sample's time is taken to be at it


def record_of_run(setup: Setup, trace: Trace) -> Record:
    """What the controller knew, under its own model."""
    plant, n = setup.plant, setup.plant.declared
    signals = dict(zip(plant.state_names[:n], trace.measured.T, strict=False))
    sensors = Sensors(plant, setup.settings["measured"])
    for names, values in (
        (sensors.outputs, trace.outputs),
        (sensors.disturbances, trace.disturbances),
    ):
        signals |= {} if values is None else dict(zip(names, values.T, strict=True))
    read = [name for name in sensors.names if np.isfinite(signals.get(name, np.nan)).any()]
    fitted = [name for name in setup.settings["estimate"] if name not in plant.implicit]
    model = Predictor(plant, read, fitted)
    before = np.vstack([plant.initial_input if model.outputs else trace.u[0], trace.u[:-1]])
    parameters = _parameters(model, signals, len(trace.u))
    known = np.column_stack([trace.x[:, n:], trace.u, before, parameters])
    readings = np.reshape([signals[name] for name in model.sensors], (-1, len(known))).T
    guess = np.where(np.abs(trace.x[:, :n]) < 1e100, trace.x[:, :n], plant.initial_state[:n])
    ahead = np.convolve(trace.on_standby, np.ones(_BEFORE_STANDBY + 1))[_BEFORE_STANDBY:]
    # A model of setpoints lacks the servo, so it predicts nothing.
    was_applied = (ahead == 0) & (plant.model.setpoints is None)
    return Record(
        model, trace.step, known, readings, guess, open_loop=False, was_applied=was_applied
    )


def record_of_log(plant: Plant, log: Log, fitted: Sequence[str]) -> Record:
    """A sample gets the mean of each input under a zero-order hold, and the nearest reading."""
    for name in set(fitted) & set(plant.disturbance_names) & set(log.signals):
        raise InputError(f"{log.path} has a column for {name}. Drop it from estimate:=.")
    model = Predictor(plant, log.sensors, fitted)
    places = (log.times - log.times[0]) / plant.sample_time
    places = np.where(np.abs(places - np.rint(places)) < _ON_THE_GRID, np.rint(places), places)
    step = _samples(plant, log, places)
    held = {name: _means(places, values, step) for name, values in log.signals.items()}
    u = np.column_stack([held[name] for name in plant.input_names])
    inputs, newest = [log.signals[name] for name in plant.input_names], plant.memory.newest
    past = [
        _means(places, inputs[owner], step - 1 - at + newest[owner])
        for at, owner in enumerate(plant.memory.owners, plant.declared)
    ]
    before = [_means(places, values, step - 1) for values in inputs]
    known = np.column_stack([*past, u, *before, _parameters(model, held, len(step))])
    readings = np.column_stack(
        [_nearest(places, log.signals[name], step) for name in model.sensors]
    )
    guess = np.tile(plant.initial_state[: model.n], (len(step), 1))
    for state, name in zip(model.measured, model.sensors, strict=False):
        read = np.isfinite(values := log.signals[name])
        guess[:, state] = np.interp(step, places[read], values[read])
    return Record(model, step, known, readings, guess, open_loop=not log.is_ours)


def _parameters(model: Predictor, signals: dict[str, Array], count: int) -> Array:
    """Per sample, the disturbances and the fitted parameters; the model's where there is none."""
    values = np.tile(model.nominal, (count, 1))
    for column, name in enumerate(model.varied[: len(model.varied) - len(model.fitted)]):
        if name in signals:
            values[:, column] = np.where(np.isnan(signals[name]), values[:, column], signals[name])
    return values


def _samples(plant: Plant, log: Log, places: Array) -> Indices:
    """The numbers of the samples at which the input that acts is known."""
    gaps = np.diff(places)
    usual = np.median(gaps[gaps > 0]) if (gaps > 0).any() else 1.0
    pauses = np.flatnonzero(gaps > _PAUSE * max(usual, 1))
    inputs = np.column_stack([log.signals[name] for name in plant.input_names])
    firsts = np.append(0, pauses + 1).clip(np.isfinite(inputs).argmax(axis=0).max())
    starts = np.ceil(places[firsts]) + max(plant.memory.delays)
    ends = np.floor(places[np.append(pauses, len(places) - 1)]) + 1
    count = (ends - starts).clip(0).sum()
    if not FEWEST_SAMPLES <= count <= _MOST_SAMPLES:
        raise InputError(
            f"{log.path} spans {np.ptp(log.times):g} s, which gives {count:g} samples of "
            f"{plant.sample_time:g} s for '{plant.name}'. It takes {FEWEST_SAMPLES} to "
            f"{_MOST_SAMPLES}. If the time is not in seconds, say so in the header: time (min)."
        )
    spans = [np.arange(start, end) for start, end in zip(starts, ends, strict=True)]
    return np.concatenate(spans).astype(np.int64)


def _means(places: Array, values: Array, step: Indices) -> Array:
    """The mean over each sample of a signal under a zero-order hold."""
    known = np.isfinite(values)
    places, values = places[known], values[known]
    first = (places.searchsorted(step, "right") - 1).clip(0)
    last = (places.searchsorted(step + 1, "left") - 1).clip(0)
    area = np.append(0, np.cumsum(values[:-1] * np.diff(places)))
    until_end = area[last] + values[last] * (step + 1 - places[last])
    until_start = area[first] + values[first] * (step - places[first])
    return np.where(first == last, values[first], until_end - until_start)


def _nearest(places: Array, values: Array, step: Indices) -> Array:
    """The reading within half a sample, moved there along the slope between its neighbours."""
    known = np.isfinite(values)
    places, rows = np.unique(places[known], return_index=True)
    values = values[known][rows]
    nearest = np.searchsorted((places[:-1] + places[1:]) / 2, step)
    before, after = (nearest - 1).clip(0), (nearest + 1).clip(0, len(places) - 1)
    slopes = (values[after] - values[before]) / np.maximum(places[after] - places[before], 0.5)
    offsets = step - places[nearest]
    return np.where((offsets > -0.5) & (offsets <= 0.5), values[nearest] + slopes * offsets, np.nan)

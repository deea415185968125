"""Reconstructs from a bag the state x, the reference v and the command u at each sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.bags.feedback_check import Pairing, resolve
from ocorg_ros.bags.streams import MODES, Stream
from ocorg_ros.bags.timeline import SAME_STAMP, Timeline, nearest
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.loop.setup import Setup
from ocorg_ros.plant.plant import Plant


@dataclass
class Samples:
    """One row per sample of the timeline. `lacking` marks, by topic, those that lost a message.

    `x` holds the readings and the memory states. The last four are as in `Trace`.
    """

    timeline: Timeline
    x: Array
    u: Array
    v: Array
    mode: Indices
    clipped: Mask
    latency: Array
    lacking: dict[str, Mask]
    estimated: Array
    outputs: Array
    correction: dict[str, Array]
    set_aside: Indices


def applied_columns(
    plant: Plant, sensors: Sensors, estimated: Sequence[str]
) -> dict[str, list[str]]:
    """The names in `applied` by kind. Format 1 ends at `clipped`; format 2 lacks `set_aside`."""
    return {
        "x": [f"x.{name}" for name in plant.state_names],
        "u": [f"u.{name}" for name in plant.input_names],
        "v": [f"v.{name}" for name in plant.reference_names],
        "timing": ["latency", "clipped", "set_aside"],
        "estimated": [f"estimated.{name}" for name in plant.state_names],
        "outputs": [f"y.{name}" for name in sensors.outputs],
        "correction": [
            *(f"offset.{name}" for name in plant.state_names),
            *(f"estimate.{name}" for name in estimated),
            *(f"disturbance.{name}" for name in sensors.disturbances),
        ],
    }


def applied_samples(setup: Setup, stream: Stream, columns: dict[str, list[str]]) -> Samples:
    """From the topic `applied`, on which the feedback reports each sample whole."""
    timeline = Timeline(stream, setup.plant.sample_time)
    applied = timeline.messages
    edges = np.cumsum([len(names) for names in columns.values()])[:-1]
    x, u, v, timing, estimated, outputs, correction = np.split(applied.values, edges, axis=1)
    latency, clipped, set_aside = timing.T
    timeline.began = applied.arrival - (np.nan_to_num(latency).clip(0, 1e3) * 1e9).astype(np.int64)
    estimated = np.where(np.isnan(estimated), x, estimated)
    lacking = {topics.STATE: _has_nan(estimated), topics.COMMAND: _has_nan(u)}
    pairs = zip(columns["correction"], correction.T, strict=True)
    sent = {name: values for name, values in pairs if np.isfinite(values).any()}
    head = (timeline, x, u, v, applied.mode, clipped > 0, latency, lacking)
    return Samples(*head, estimated, outputs, sent, np.nan_to_num(set_aside).astype(np.int64))


def inferred_samples(setup: Setup, sensors: Sensors, streams: dict[str, Stream]) -> Samples:
    """From `state`, `governed_reference` and `command`, for a bag without `applied`."""
    state, governed, command = (
        streams[topic] for topic in (topics.STATE, topics.GOVERNED_REFERENCE, topics.COMMAND)
    )
    anchor = _sample_commands(setup, command, governed) if command.is_stamped else governed
    if not (len(state) and len(command) and len(anchor) and anchor.is_stamped):
        raise InputError(
            "The bag has no usable state, or no command or governed_reference with the stamp of a "
            "sample. Record all of the loop's topics."
        )
    timeline = Timeline(anchor, setup.plant.sample_time)
    states, state_index, state_is_guess = _states(timeline, state, sensors)
    command_index: Indices
    if command.is_stamped:
        command, command_index = timeline.messages, np.arange(len(timeline))
    else:
        command_index = nearest(command.arrival, timeline.messages.arrival)
    answer_index = timeline.match(governed)
    pairing = Pairing(
        states=states,
        state_index=state_index,
        state_is_guess=state_is_guess,
        commands=command,
        command_index=command_index,
        v=governed.rows(answer_index),
        answered=answer_index >= 0,
        maybe_dropped=_maybe_dropped(setup, timeline, governed, answer_index),
        mode=timeline.messages.mode.copy(),
    )
    plant = setup.plant
    is_estimated = bool(sensors.unmeasured or sensors.varying or plant.n > plant.declared)
    clipped, has_v = resolve(setup, pairing, law_applies=not (is_estimated or sensors.outputs))
    y, u = states.rows(pairing.state_index), command.rows(pairing.command_index)
    x = np.full((len(y), plant.n), np.nan)
    x[:, sensors.channels[: len(sensors.states)]] = y[:, : len(sensors.states)]
    estimated, correction = _replayed(setup, timeline, y, u, pairing) if is_estimated else (x, {})
    x[:, plant.declared :] = estimated[:, plant.declared :]
    lacking = {
        topics.STATE: _has_nan(estimated),
        topics.COMMAND: _has_nan(u),
        topics.GOVERNED_REFERENCE: ~has_v,
    }
    outputs, latency = y[:, len(sensors.states) : len(sensors.channels)], np.full(len(x), np.nan)
    head = (timeline, x, u, pairing.v, pairing.mode, clipped, latency, lacking)
    return Samples(*head, estimated, outputs, correction, np.zeros(len(x), dtype=np.int64))


def _replayed(
    setup: Setup, timeline: Timeline, y: Array, u: Array, pairing: Pairing
) -> tuple[Array, dict[str, Array]]:
    """Runs the estimator again on these readings and references: its states and corrections."""
    inner, system, states, corrections = setup.inner_loop(), setup.system, [], []
    elapsed = np.diff(timeline.step, prepend=timeline.step[0] - 1).tolist()
    on_standby = pairing.mode == MODES.index(Mode.STANDBY.value)
    for readings, command, samples, v, stands_by in zip(
        y, u, elapsed, pairing.v, on_standby, strict=True
    ):
        inner.enable(not stands_by, takes_over=False)
        inner.read(readings, np.nan, samples)
        inner.sense()
        states.append(inner.state)
        corrections.append(system.correction.copy())
        inner.answer(v, Mode.HOLDING)
        inner.act()
        if np.isfinite(command).all():
            inner.estimator.applied(command)
    return np.array(states), dict(
        zip(system.correction_names, np.array(corrections).T, strict=True)
    )


def _has_nan(values: Array) -> Mask:
    """Per row."""
    return np.asarray(np.isnan(values).any(axis=1))


def held_rows(values: Array) -> Indices:
    """For each entry, the row of the last value in its column that is not NaN; 0 if none is."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.maximum.accumulate(rows, axis=0)


def _sample_commands(setup: Setup, command: Stream, governed: Stream) -> Stream:
    """Without those that the watchdog sent while there was no state."""
    is_fallback = (command.values == setup.plant.fallback_input).all(axis=1)
    is_fallback |= command.mode == MODES.index(Mode.FALLBACK.value)
    return command[~is_fallback | (command.step >= 0) | np.isin(command.stamp, governed.stamp)]


def _states(timeline: Timeline, state: Stream, sensors: Sensors) -> tuple[Stream, Indices, Mask]:
    """The whole state after each message, each sample's message, and whether that is a guess."""
    if state.is_stamped:
        state = state[timeline.place(state).argsort(kind="stable")]
    rows = held_rows(state.values)
    whole = replace(state, values=np.take_along_axis(state.values, rows, axis=0))
    if sensors.are_declared:  # then a sensor may skip samples, and its old reading is no new one
        times = state.stamp if state.is_stamped else state.arrival
        is_old = abs(times[:, None] - times[rows]) > 0.9 * timeline.period
        whole.values[is_old & (np.arange(rows.shape[1]) < len(sensors.channels))] = np.nan
    answers = timeline.messages
    if state.is_stamped:
        index = timeline.match(state)
        timeline.began = np.where(index >= 0, state.arrival[index], answers.arrival)
        has_older_parts = abs(state.stamp - state.stamp[rows.min(axis=1)]) > SAME_STAMP
        return whole, index, has_older_parts[index] & (index >= 0)
    # The feedback stamped the sample on arrival, which helps if the recorder shares its clock.
    delay = answers.received - answers.stamp
    index = np.where(
        abs(delay) < timeline.period,
        nearest(state.arrival, answers.arrival - delay),
        (state.arrival.searchsorted(answers.arrival, side="right") - 1).clip(0),
    )
    timeline.began = state.arrival[index]
    return whole, index, np.ones(len(index), bool)


def _maybe_dropped(setup: Setup, timeline: Timeline, governed: Stream, index: Indices) -> Mask:
    """Where the governor's answer may have come too late for the feedback."""
    if not len(governed):
        return np.zeros(len(index), bool)
    answers, mode = governed[index], timeline.messages.mode
    is_slow = answers.arrival - timeline.began > setup.settings["deadline"] * timeline.period / 2
    return is_slow | (answers.mode != mode)

"""Reconstructs from a bag the desired reference r and the cost parameters p at each sample."""

from __future__ import annotations

import logging

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.bags.samples import Samples, held_rows
from ocorg_ros.bags.streams import MODES, Stream
from ocorg_ros.bags.timeline import SAME_STAMP, Timeline, nearest
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.loop.setup import Setup

_TRACKING = MODES.index(Mode.TRACKING.value)
_log = logging.getLogger("ocorg")


def desired_references(samples: Samples, desired: Stream) -> tuple[Array, Mask]:
    """r, and the samples whose r fell into a gap of the recording."""
    timeline, period = samples.timeline, samples.timeline.period
    times = timeline.place(desired)
    # r is sent ahead, so with jitter only the sample before it has a stamp that matches.
    before = nearest(timeline.time, times - period)
    is_ahead = abs(timeline.time[before] - (times - period)) <= SAME_STAMP
    index = timeline.latest(
        np.where(is_ahead, times - period + 2 * SAME_STAMP, times - period // 2)
    )
    is_new = (index != np.append(-1, index[:-1])) & (index >= 0)
    is_near = abs(timeline.time - np.append(times, 0)[index]) < 0.75 * period
    own = is_new & (timeline.follows | is_near)
    r = desired.rows(index)
    # The planner starts from the first v, and tracking means v = r.
    as_applied = np.where(
        own, np.isnan(r).any(axis=1), (samples.mode == _TRACKING) | (timeline.messages.step == 0)
    )
    r[as_applied] = samples.v[as_applied]
    known = own | as_applied
    last_known = np.maximum.accumulate(np.where(known | is_new, np.arange(len(r)), 0))
    planner_is_alive = np.append(own[1:], own[-2:-1].any())
    return r[last_known], ~known & ~timeline.follows & planner_is_alive


def cost_parameters(
    setup: Setup, timeline: Timeline, streams: dict[str, Stream], scheduled: bool | None
) -> tuple[Array, tuple[str, ...]]:
    """p, with NaN where it was lost, and what to tell the reader.

    Args:
        setup: The run's.
        timeline: The samples.
        streams: The topics.
        scheduled: Whether every sample had a cost message of its own; None if that is not known.
    """
    if not setup.plant.cost_names:
        return np.zeros((len(timeline.time), 0)), ()
    costs, copies = streams[topics.COST_PARAMETERS], streams[topics.HELD_COST]
    if not len(costs) and (scheduled or (scheduled is None and not len(copies))):
        return _from_schedule(setup, timeline), ()
    times = _cost_times(timeline, costs)
    index = timeline.latest(times)
    own = (index >= 0) & (timeline.time - np.append(times, 0)[index] <= SAME_STAMP)
    p = _held(timeline, times, costs.values)
    if scheduled or (scheduled is None and own.mean() > 0.5):
        if own.mean() <= 0.5:
            _log.warning("Most samples have no cost message. cost:=external would hold the last.")
        p[~own] = np.nan
        p[own] = np.where(np.isnan(p[own]), setup.plant.cost_defaults, p[own])
        return p, ()
    p = np.where(np.isnan(p), _before_recording(timeline, copies, costs), p)
    notes: tuple[str, ...] = ()
    if without := np.isnan(p).all(axis=1).sum():
        notes = (
            f"{without} sample(s) came before any cost was recorded, and are judged by the model's "
            "default cost parameters.",
        )
    return np.where(np.isnan(p), setup.plant.cost_defaults, p), notes


def _cost_times(timeline: Timeline, costs: Stream) -> Indices:
    """A zero stamp counts from the first sample that arrives after it."""
    began = np.maximum.accumulate(timeline.began)
    following = began.searchsorted(costs.arrival, side="right")
    if timeline.time[0] == 0:  # a simulated clock: here zero is also the first sample's stamp
        following[:1] = np.where(following[:1] <= 1, 0, following[:1])
    never = np.iinfo(np.int64).max
    on_arrival = np.append(timeline.time, never)[following]
    return np.where(costs.stamp == 0, on_arrival, timeline.place(costs))


def _held(timeline: Timeline, times: Indices, values: Array) -> Array:
    """Each parameter's latest value at each sample; NaN before its first."""
    order = times.argsort(kind="stable")
    table = np.vstack([np.full(values.shape[1], np.nan), values[order]])
    table = np.take_along_axis(table, held_rows(table), axis=0)
    return table[timeline.latest(times[order]) + 1]


def _before_recording(timeline: Timeline, copies: Stream, costs: Stream) -> Array:
    """The latched copies of costs that the recorder did not hear itself."""
    times = timeline.place(copies)
    unheard = times <= timeline.time[0]
    unheard |= copies.arrival < (costs.arrival[0] if len(costs) else np.inf)
    return _held(timeline, times[unheard], copies.values[unheard])


def _from_schedule(setup: Setup, timeline: Timeline) -> Array:
    if not setup.settings["cost"] or setup.schedule is None:
        raise InputError(
            f"The bag has no valid message on {topics.COST_PARAMETERS}. Name its schedule or CSV "
            "file with cost:=, or a remapped topic with topics.cost_parameters:=."
        )
    _log.warning(
        "The bag has no %s, so they are those of cost:=%s, with its first sample as number %d.",
        topics.COST_PARAMETERS,
        setup.settings["cost"],
        timeline.step[0],
    )
    return setup.schedule.at(timeline.step)

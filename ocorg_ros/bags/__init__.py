"""Reads a run from a rosbag, without ROS.

`storage` yields raw messages, `recorded_loop` picks the topics and the run, and `streams` decodes
them. `timeline`, `samples` and `signals` then assign the messages to samples.
"""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Mask
from ocorg_ros.bags import signals
from ocorg_ros.bags.recorded_loop import Loop, find_loop
from ocorg_ros.bags.recorded_setup import recorded_setup
from ocorg_ros.bags.samples import Samples, applied_columns, applied_samples, inferred_samples
from ocorg_ros.bags.storage import open_bag
from ocorg_ros.bags.streams import MODES, Stream, read_streams
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace

__all__ = ["read_run"]
_log = logging.getLogger("ocorg")


def read_run(path: Path, settings: Settings, run: int | str | None = None) -> tuple[Setup, Trace]:
    """The run in a bag. Damage and missing samples are logged to the `ocorg` logger.

    Args:
        path: A rosbag2 folder, or one .db3 or .mcap file, which may be compressed with zstd.
        settings: Those given replace the bag's own.
        run: Which of several runs in the bag, counted from 1; "all" joins them.
    """
    with open_bag(Path(path)) as bag:
        loop = find_loop(bag, settings, run)
        setup = recorded_setup(loop.info, settings, loop.namespace)
        sensors = Sensors(setup.plant, setup.settings["measured"])
        columns = applied_columns(setup.plant, sensors, _estimated_online(loop, setup))
        streams = read_streams(loop, setup.plant, sensors, columns)
    if len(streams[topics.APPLIED]):
        samples = applied_samples(setup, streams[topics.APPLIED], columns)
    else:
        samples = inferred_samples(setup, sensors, streams)
    cost = settings.given.get("cost", loop.info.get("settings", {}).get("cost"))
    scheduled = None if cost is None else cost != "external"
    return setup, _trace(path, setup, samples, streams, scheduled)


def _estimated_online(loop: Loop, setup: Setup) -> list[str]:
    """The parameters that the loop estimated. estimate:= may name others, to be fitted."""
    sent = loop.info.get("correction")
    if not isinstance(sent, list):
        return list(setup.settings["estimate"])
    names = (*setup.plant.model.parameters, *setup.plant.implicit)
    return [name for name in names if f"estimate.{name}" in sent]


def _trace(
    path: Path, setup: Setup, samples: Samples, streams: dict[str, Stream], scheduled: bool | None
) -> Trace:
    timeline = samples.timeline
    r, r_is_lost = signals.desired_references(samples, streams[topics.DESIRED_REFERENCE])
    p, notes = signals.cost_parameters(setup, timeline, streams, scheduled)
    truth = streams[topics.TRUE_STATE]
    x = np.where(np.isnan(samples.x), samples.estimated, samples.x)
    if len(truth):
        x[:, : setup.plant.declared] = truth.rows(timeline.match(truth))
    lacking = samples.lacking | {
        topics.DESIRED_REFERENCE: r_is_lost,
        topics.COST_PARAMETERS: np.isnan(p).any(axis=1),
        topics.TRUE_STATE: np.isnan(x).any(axis=1) & bool(len(truth)),
    }
    used = ~np.any(list(lacking.values()), axis=0)
    causes = ", ".join(f"{lost.sum()} lack {name}" for name, lost in lacking.items() if lost.any())
    if not used.any():
        raise InputError(
            f"{path} has no complete sample: of {len(used)}, {causes}. Record every topic of the "
            "loop, each with the stamp of its sample."
        )
    step = timeline.step[used]
    if causes:
        _log.warning("Of the %d samples in the bag, %s.", len(used), causes)
    if timeline.step[0] > 0:
        _log.warning("The recording starts at sample %d.", timeline.step[0])
    return Trace(
        step=step,
        time=step * setup.plant.sample_time,
        x=x[used],
        measured=samples.x[used],
        u=samples.u[used],
        r=r[used],
        v=samples.v[used],
        p=p[used],
        mode=np.array(MODES, dtype=object)[samples.mode[used]],
        clipped=samples.clipped[used],
        step_time=samples.latency[used],
        missing=int(step[-1] - step[0] + 1 - len(step)),
        notes=notes,
        set_aside=samples.set_aside[used],
        estimated=samples.estimated[used],
        outputs=samples.outputs[used],
        correction=_table(list(samples.correction), samples, used),
        correction_names=tuple(samples.correction),
        disturbances=_table(
            [f"disturbance.{n}" for n in setup.plant.disturbance_names], samples, used
        ),
        x_is_estimated=not len(truth) and bool(np.isnan(samples.x[used]).all(axis=0).any()),
    )


def _table(names: list[str], samples: Samples, used: Mask) -> Array:
    """These columns of the correction; NaN for one that the bag lacks."""
    columns = [samples.correction.get(name, np.full(len(used), np.nan)) for name in names]
    return np.reshape(columns, (len(names), len(used))).T[used]

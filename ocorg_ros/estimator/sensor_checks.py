"""Sets up the tests of the readings for a plant."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.observability import Linearised
from ocorg_ros.estimator.plausibility_kernels import Plausibility
from ocorg_ros.estimator.speed_kernels import Speeds
from ocorg_ros.plant.model_checks import limits_of

_BRISK_SHARE_OF_AUTHORITY, _LEAST_BRISK = 0.2, 1e-3


def new_plausibility(system: System, linear: Linearised) -> Plausibility:
    plant, sensors, scales = system.plant, system.sensors, linear.channel_scales
    count, estimated = len(scales), plant.n + len(sensors.estimated)
    options, outputs = system.design.options, np.zeros(len(plant.output_names))
    through_memory = np.abs(linear.c @ linear.a[..., plant.declared :]).sum(axis=2)
    authority = (np.abs(linear.c @ linear.b).sum(axis=2) + through_memory).max(axis=0) / 2
    brisk = np.where(
        authority > _LEAST_BRISK / 10, _BRISK_SHARE_OF_AUTHORITY * authority, _LEAST_BRISK
    )
    limits = {**plant.model.states, **plant.model.output_limits}
    low, high = limits_of({name: limits.get(name) for name in sensors.names[:count]})
    counts, unknown = np.zeros(count, dtype=np.int64), np.full(count, np.nan)
    return Plausibility(
        culprit=-1,
        commands_act=True,
        are_placeholders=False,
        were_real=False,
        are_blank=False,
        channels=sensors.channels,
        scales=scales,
        low=low,
        high=high,
        is_dead_at_zero=_undefined_at_zero(system, linear.z[0]),
        authority=authority * scales,
        brisk=brisk * scales,
        noise=np.append(options.noise, outputs)[sensors.channels],
        push=np.append(options.disturbance, outputs)[sensors.channels],
        redundancy=counts,
        last=unknown,
        resolution=np.full(count, np.inf),
        trusted=np.tile(system.neutral[:estimated], (count, 1)),
        neutral=system.neutral[:estimated],
        repeats=counts,
        plateaus=counts,
        doubted=counts,
        stuck=counts,
        wild=counts,
        leapt_to=unknown,
        set_aside=counts,
        w=system.neutral,
        readings=np.zeros(plant.n + len(plant.output_names)),
    )


def new_speeds(system: System) -> Speeds:
    channels = system.sensors.channels.tolist()
    pairs = [
        [channels.index(position), channels.index(speed) if speed in channels else -1, speed]
        for position, speed in system.position_speed_pairs
        if position in channels
    ]
    positions, speeds, states = np.array(pairs or [[0] * 3], np.int64).T  # C has no empty array
    return Speeds(
        count=len(pairs),
        sample_time=system.plant.sample_time,
        has_brakes=bool(system.plant.model.waits_for_target),
        positions=positions,
        speeds=speeds,
        states=states,
        values=np.full(len(speeds), np.nan),
        last_position=np.full(len(speeds), np.nan),
        last_speed=np.full(len(speeds), np.nan),
        jitter=np.zeros(len(speeds)),
        contradictions=0 * speeds,
        has_stopped=0 * speeds,
        has_leapt=False,
    )


def _undefined_at_zero(system: System, z: Array) -> Array:
    """A dead sensor may read 0, and compiled arithmetic divides by that without complaint."""
    plant, found = system.plant, []
    for place in system.sensors.channels.tolist():
        x = np.where(np.arange(plant.n) == place, 0.0, z[: plant.n])
        found.append(place < plant.n and not plant.dynamics.defined_at(x, z[plant.n :]))
    return np.array(found, dtype=np.int64)

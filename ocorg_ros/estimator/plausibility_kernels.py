"""Sensor validation: a gate on the innovation ν = y - ŷ, and the detection of a frozen sensor.

A reading is an outlier, and is not used, if

    |ν| > 0.2 scale + 2 (authority + noise bound) + disturbance bound.

If the next reading agrees with it, the state has really jumped, and that one is used.

A reading that repeats may be frozen, or come from a quantised sensor or a plant at rest. It is
suspect, and not used, while the model predicts a clear change: both the nominal model, and the one
estimated when that reading last moved. It is stuck while |ν| then exceeds several steps of its
resolution. Three outliers, or three stuck samples, are a fault.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.observability import Linearised
from ocorg_ros.plant.model_checks import limits_of
from ocorg_ros.symbolic.array_kernels import floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: So many bad readings are a fault.
FAULT_SAMPLES = 3
#: The |ν| at which a repeated reading is stuck: in steps of its resolution, but at least a share
#: of its scale; and the share while the resolution is unknown.
STEPS_OF_RESOLUTION, LEAST_LAG, UNKNOWN_LAG = 4.0, 0.01, 0.05
#: In scales: the |ν| of an outlier, and of one that no later reading can confirm.
OUTLIER_GATE, HARD_GATE = 0.2, 1e3
#: A clear change per sample, as a share of the inputs' authority; or else of the channel's scale.
SHARE_OF_AUTHORITY, LEAST_MOTION = 0.2, 1e-3
#: A sensor is quantised once it has repeated a value and moved on so many times.
PLATEAUS_OF_A_COARSE_SENSOR = 3
#: What a redundant sensor says of a repeated reading; see `speed_kernels.py`.
UNCHECKED, CONSISTENT, CONTRADICTED = 0, 1, 2


@dataclass(eq=False)
class Plausibility(Record):
    """The thresholds and counters of those tests. Arrays are per channel."""

    #: The channel with a fault, or -1.
    faulty: int
    #: Whether the commands are taken to act, so that the model can tell what must move.
    commands_act: bool
    #: Whether the readings so far may be a driver's placeholders: all zero, or out of range.
    are_placeholders: bool
    were_real: bool
    #: Whether they have all dropped to zero since, as when a driver restarts.
    are_zeroed: bool
    channels: Indices
    scales: Array
    #: The signal's limits, and 1 where the model is undefined at a reading of 0.
    low: Array
    high: Array
    is_undefined_at_zero: Indices
    #: The most that the inputs change a reading in one sample, and the least change that is clear.
    authority: Array
    least_change: Array
    #: A robust design's bounds, which widen the tests.
    noise: Array
    disturbance: Array
    #: UNCHECKED, CONSISTENT or CONTRADICTED.
    redundancy: Indices
    #: The last reading that was accepted, and the smallest step between two so far.
    last: Array
    resolution: Array
    #: 1 if the last reading was a repeat, and how often the sensor has moved on from one.
    repeats: Indices
    plateaus: Indices
    #: d and θ when the reading last changed, and in the nominal model.
    last_good: Array
    neutral: Array
    #: Consecutive samples in which it was suspect, and stuck.
    suspect: Indices
    stuck: Indices
    #: Outliers without two ordinary readings between them; the last reading if it was one, or NaN.
    outliers: Indices
    last_outlier: Array
    #: 1 if this sample's reading was rejected as an outlier.
    set_aside: Indices
    #: Working memory of `expected_change`.
    w: Array
    readings: Array

    @classmethod
    def of(cls, system: System, linear: Linearised) -> Plausibility:
        plant, sensors, scales = system.plant, system.sensors, linear.channel_scales
        count, estimated = len(scales), plant.n + len(sensors.estimated)
        options, outputs = system.design.options, np.zeros(len(plant.output_names))
        through_memory = np.abs(linear.c @ linear.a[..., plant.declared :]).sum(axis=2)
        authority = (np.abs(linear.c @ linear.b).sum(axis=2) + through_memory).max(axis=0) / 2
        least_change = np.where(
            authority > LEAST_MOTION / 10, SHARE_OF_AUTHORITY * authority, LEAST_MOTION
        )
        limits = {**plant.model.states, **plant.model.output_limits}
        low, high = limits_of({name: limits.get(name) for name in sensors.names[:count]})
        counts, unknown = np.zeros(count, dtype=np.int64), np.full(count, np.nan)
        return cls(
            faulty=-1,
            commands_act=True,
            are_placeholders=False,
            were_real=False,
            are_zeroed=False,
            channels=sensors.channels,
            scales=scales,
            low=low,
            high=high,
            is_undefined_at_zero=_undefined_at_zero(system, linear.z[0]),
            authority=authority * scales,
            least_change=least_change * scales,
            noise=np.append(options.noise, outputs)[sensors.channels],
            disturbance=np.append(options.disturbance, outputs)[sensors.channels],
            redundancy=counts,
            last=unknown,
            resolution=np.full(count, np.inf),
            last_good=np.tile(system.neutral[:estimated], (count, 1)),
            neutral=system.neutral[:estimated],
            repeats=counts,
            plateaus=counts,
            suspect=counts,
            stuck=counts,
            outliers=counts,
            last_outlier=unknown,
            set_aside=counts,
            w=system.neutral,
            readings=np.zeros(plant.n + len(plant.output_names)),
        )


def _undefined_at_zero(system: System, z: Array) -> Indices:
    """Per channel, 1 if f is undefined at a reading of 0, which a dead sensor may give."""
    plant, found = system.plant, []
    for place in system.sensors.channels.tolist():
        x = np.where(np.arange(plant.n) == place, 0.0, z[: plant.n])
        found.append(place < plant.n and not plant.dynamics.defined_at(x, z[plant.n :]))
    return np.array(found, dtype=np.int64)


@kernel
def is_in_range(model: Formulas, memory: Plausibility, k: int, reading: float) -> bool:
    """Whether a reading is within one range of its limits."""
    return memory.low[k] - memory.scales[k] <= reading <= memory.high[k] + memory.scales[k]


@kernel
def is_outlier(
    model: Formulas, memory: Plausibility, k: int, reading: float, innovation: float
) -> bool:
    """The gate on ν. A jump beyond the limits must also move on, since an error code repeats."""
    scale, earlier = memory.scales[k], memory.last_outlier[k]
    leap = (
        OUTLIER_GATE * scale + 2.0 * (memory.authority[k] + memory.noise[k]) + memory.disturbance[k]
    )
    is_invalid = abs(innovation) > HARD_GATE * scale or (
        reading == 0.0 and memory.is_undefined_at_zero[k] > 0
    )
    is_invalid = is_invalid or memory.are_zeroed
    is_first = memory.last[k] != memory.last[k]
    is_expected = is_first or (memory.are_placeholders and is_in_range(model, memory, k, reading))
    if not is_invalid and (abs(innovation) <= leap or is_expected):
        if earlier != earlier:
            memory.outliers[k] = 0
        memory.last_outlier[k] = nan
        return False
    memory.last_outlier[k], memory.stuck[k] = reading, 0
    memory.outliers[k] += FAULT_SAMPLES if is_first else 1
    is_inside = memory.low[k] < reading < memory.high[k] and abs(innovation) < scale
    is_confirmed = abs(reading - earlier) <= leap and (reading != earlier or is_inside)
    was_in_range = is_in_range(model, memory, k, memory.last[k])
    is_beyond = was_in_range and not is_in_range(model, memory, k, reading)
    return is_invalid or is_beyond or not is_confirmed


@kernel
def accept_reading(
    model: Formulas,
    memory: Plausibility,
    k: int,
    reading: float,
    innovation: float,
    before: Array,
    estimate: Array,
    u: Array,
) -> bool:
    """Whether the filter may use this reading. `before` is the estimate of one sample ago."""
    # While a reading is suspect the prediction drifts off, so the gate passes any within range.
    is_judged = (
        memory.suspect[k] == 0 or memory.are_zeroed or not is_in_range(model, memory, k, reading)
    )
    is_accepted, memory.set_aside[k] = False, 0
    if not abs(innovation) < inf:
        pass
    elif is_judged and is_outlier(model, memory, k, reading, innovation):
        memory.set_aside[k] = 1
    elif reading == memory.last[k]:
        is_accepted = accept_repeat(model, memory, k, innovation, before, estimate, u)
    else:
        step = abs(reading - memory.last[k])
        if step < memory.resolution[k]:
            memory.resolution[k] = step
        memory.plateaus[k] += memory.repeats[k]
        memory.last[k], memory.suspect[k], memory.stuck[k], memory.repeats[k] = reading, 0, 0, 0
        put(memory.last_good[k], estimate[model.STATES : model.STATES + memory.last_good.shape[1]])
        is_accepted = True
    if max(memory.stuck[k], memory.outliers[k]) >= FAULT_SAMPLES:
        memory.faulty = k
    return is_accepted


@kernel
def accept_repeat(
    model: Formulas,
    memory: Plausibility,
    k: int,
    innovation: float,
    before: Array,
    estimate: Array,
    u: Array,
) -> bool:
    """The test for a frozen sensor, on a reading that equals the last one."""
    scale, redundancy, memory.repeats[k] = memory.scales[k], memory.redundancy[k], 1
    if redundancy == CONSISTENT or (redundancy == UNCHECKED and not memory.commands_act):
        memory.suspect[k] = memory.stuck[k] = 0
        return True
    if memory.stuck[k] >= FAULT_SAMPLES:
        return False
    change = inf
    if redundancy == UNCHECKED:
        change = expected_change(model, memory, k, before, u, memory.last_good[k])
        if abs(change) > memory.least_change[k]:  # the estimate alone may be what is wrong
            plain = expected_change(model, memory, k, before, u, memory.neutral[:])
            change = min(abs(change), abs(plain)) if change * plain > 0.0 else 0.0
    lag = UNKNOWN_LAG * scale
    if memory.resolution[k] < inf:
        lag = max(LEAST_LAG * scale, STEPS_OF_RESOLUTION * memory.resolution[k])
    lag += 2.0 * memory.noise[k] + (1 + memory.suspect[k]) * memory.disturbance[k]
    is_lagging = memory.suspect[k] > 0 and abs(innovation) > lag
    if not (abs(change) > memory.least_change[k] or is_lagging):
        memory.suspect[k] = memory.stuck[k] = 0
        return True
    if not memory.suspect[k]:  # what the filter has learnt from this reading since is false
        put(estimate[model.STATES :], memory.last_good[k])
    memory.suspect[k] += 1
    memory.stuck[k] = memory.stuck[k] + 1 if is_lagging else 0
    return False


@kernel
def quantisation_error(model: Formulas, memory: Plausibility, k: int) -> float:
    """Half a step of a quantised sensor; 0 if it has not shown itself to be one."""
    return memory.resolution[k] / 2.0 if memory.plateaus[k] >= PLATEAUS_OF_A_COARSE_SENSOR else 0.0


@kernel
def expected_change(
    model: Formulas, memory: Plausibility, k: int, before: Array, u: Array, estimated: Array
) -> float:
    """Channel k's predicted change over the last sample, with `estimated` as d and θ."""
    n, place = model.STATES, memory.channels[k]
    put(memory.w, before[n:])
    put(memory.w, estimated)
    x, w = floats(before[:n]), floats(memory.w)
    put(memory.readings, model.readings(x, floats(u), w))
    earlier = memory.readings[place]
    put(memory.readings, model.readings(model.dynamics(x, floats(u), w), floats(u), w))
    return memory.readings[place] - earlier

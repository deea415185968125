"""Kernels that tell readings which no plant like the model could give.

A reading that leaps from the prediction is set aside. It is a real jump if the next one agrees.

A sensor that repeats its value may be at rest, or coarse. It is doubted only while the model
expects a brisk change, both as it is and as corrected when that sensor last moved. The filter then
runs on without it, and the reading is impossible once it lags by much more than its resolution.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.symbolic.array_kernels import floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

SAMPLES = 3
# Shares of a channel's scale: the least lag that counts, that while its resolution is unknown,
# a leap from the prediction, and one that is never followed.
LEAST_LAG, UNKNOWN_LAG, WILD, ABSURD = 0.01, 0.05, 0.2, 1e3
STEPS_OF_RESOLUTION = 4.0
PLATEAUS_OF_A_COARSE_SENSOR = 3
#: What another sensor says of a repeated reading.
UNCHECKED, CONSISTENT, CONTRADICTED = 0, 1, 2


@dataclass(eq=False)
class Plausibility(Record):
    """Arrays are per channel."""

    culprit: int
    #: Whether the commands are taken to act, so that the model can tell what must move.
    commands_act: bool
    #: Whether the readings so far may be a driver's placeholders: all zero, or impossible.
    are_placeholders: bool
    were_real: bool
    #: Whether they have all dropped to zero since, as when a driver restarts.
    are_blank: bool
    channels: Array
    scales: Array
    #: The signal's limits, and 1 where the model is undefined at a reading of 0.
    low: Array
    high: Array
    is_dead_at_zero: Array
    #: The most that the inputs change a reading in one sample, and what counts as brisk.
    authority: Array
    brisk: Array
    #: A robust design's bounds on noise and disturbance: what is within them is never impossible.
    noise: Array
    push: Array
    redundancy: Array
    last: Array
    resolution: Array
    #: Whether the last reading was a repeat, and how often the sensor has moved on from one.
    repeats: Array
    plateaus: Array
    #: The estimated part of the correction when the reading last changed.
    trusted: Array
    neutral: Array
    #: Consecutive samples that were doubted, and that lagged too far.
    doubted: Array
    stuck: Array
    #: Leaps without two ordinary readings between them; the last reading if it leapt, or NaN.
    wild: Array
    leapt_to: Array
    #: 1 if this sample's reading leapt and was not used.
    set_aside: Array
    w: Array
    readings: Array


@kernel
def is_possible(model: Formulas, memory: Plausibility, k: int, reading: float) -> bool:
    """Whether a reading is within one range of its limits."""
    return memory.low[k] - memory.scales[k] <= reading <= memory.high[k] + memory.scales[k]


@kernel
def is_outlier(
    model: Formulas, memory: Plausibility, k: int, reading: float, innovation: float
) -> bool:
    """Judge a reading by its distance from the prediction. An error code repeats; a plant moves."""
    scale, earlier = memory.scales[k], memory.leapt_to[k]
    leap = WILD * scale + 2.0 * (memory.authority[k] + memory.noise[k]) + memory.push[k]
    is_absurd = abs(innovation) > ABSURD * scale or (
        reading == 0.0 and memory.is_dead_at_zero[k] > 0
    )
    is_absurd = is_absurd or memory.are_blank
    is_first = memory.last[k] != memory.last[k]
    is_expected = is_first or (memory.are_placeholders and is_possible(model, memory, k, reading))
    if not is_absurd and (abs(innovation) <= leap or is_expected):
        if earlier != earlier:
            memory.wild[k] = 0
        memory.leapt_to[k] = nan
        return False
    memory.leapt_to[k], memory.stuck[k] = reading, 0
    memory.wild[k] += SAMPLES if is_first else 1
    is_inside = memory.low[k] < reading < memory.high[k] and abs(innovation) < scale
    is_confirmed = abs(reading - earlier) <= leap and (reading != earlier or is_inside)
    is_beyond = is_possible(model, memory, k, memory.last[k]) and not is_possible(
        model, memory, k, reading
    )
    return is_absurd or is_beyond or not is_confirmed


@kernel
def is_believed(
    model: Formulas,
    memory: Plausibility,
    k: int,
    reading: float,
    innovation: float,
    before: Array,
    estimate: Array,
    u: Array,
) -> bool:
    """Judge a channel's reading; `before` is the estimate of one sample ago."""
    # While a reading is doubted the prediction drifts off, so it cannot judge a possible one.
    is_judged = (
        memory.doubted[k] == 0 or memory.are_blank or not is_possible(model, memory, k, reading)
    )
    believed, memory.set_aside[k] = False, 0
    if not abs(innovation) < inf:
        pass
    elif is_judged and is_outlier(model, memory, k, reading, innovation):
        memory.set_aside[k] = 1
    elif reading == memory.last[k]:
        believed = may_repeat(model, memory, k, innovation, before, estimate, u)
    else:
        step = abs(reading - memory.last[k])
        if step < memory.resolution[k]:
            memory.resolution[k] = step
        memory.plateaus[k] += memory.repeats[k]
        memory.last[k], memory.doubted[k], memory.stuck[k], memory.repeats[k] = reading, 0, 0, 0
        put(memory.trusted[k], estimate[model.STATES : model.STATES + memory.trusted.shape[1]])
        believed = True
    if max(memory.stuck[k], memory.wild[k]) >= SAMPLES:
        memory.culprit = k
    return believed


@kernel
def may_repeat(
    model: Formulas,
    memory: Plausibility,
    k: int,
    innovation: float,
    before: Array,
    estimate: Array,
    u: Array,
) -> bool:
    scale, redundancy, memory.repeats[k] = memory.scales[k], memory.redundancy[k], 1
    if redundancy == CONSISTENT or (redundancy == UNCHECKED and not memory.commands_act):
        memory.doubted[k] = memory.stuck[k] = 0
        return True
    if memory.stuck[k] >= SAMPLES:
        return False
    change = inf
    if redundancy == UNCHECKED:
        change = expected_change(model, memory, k, before, u, memory.trusted[k])
        if abs(change) > memory.brisk[k]:  # the estimate alone may be what is wrong
            plain = expected_change(model, memory, k, before, u, memory.neutral[:])
            change = min(abs(change), abs(plain)) if change * plain > 0.0 else 0.0
    lag = UNKNOWN_LAG * scale
    if memory.resolution[k] < inf:
        lag = max(LEAST_LAG * scale, STEPS_OF_RESOLUTION * memory.resolution[k])
    lag += 2.0 * memory.noise[k] + (1 + memory.doubted[k]) * memory.push[k]
    is_lagging = memory.doubted[k] > 0 and abs(innovation) > lag
    if not (abs(change) > memory.brisk[k] or is_lagging):
        memory.doubted[k] = memory.stuck[k] = 0
        return True
    if not memory.doubted[k]:  # what the filter has learnt from this reading since is false
        put(estimate[model.STATES :], memory.trusted[k])
    memory.doubted[k] += 1
    memory.stuck[k] = memory.stuck[k] + 1 if is_lagging else 0
    return False


@kernel
def rounding_of(model: Formulas, memory: Plausibility, k: int) -> float:
    """The most by which a coarse sensor rounds; 0 if it has not shown itself to be one."""
    return memory.resolution[k] / 2.0 if memory.plateaus[k] >= PLATEAUS_OF_A_COARSE_SENSOR else 0.0


@kernel
def expected_change(
    model: Formulas, memory: Plausibility, k: int, before: Array, u: Array, estimated: Array
) -> float:
    n, place = model.STATES, memory.channels[k]
    put(memory.w, before[n:])
    put(memory.w, estimated)
    x, w = floats(before[:n]), floats(memory.w)
    put(memory.readings, model.readings(x, floats(u), w))
    earlier = memory.readings[place]
    put(memory.readings, model.readings(model.dynamics(x, floats(u), w), floats(u), w))
    return memory.readings[place] - earlier

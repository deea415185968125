"""One step of the extended Kalman filter that `filter.py` describes, and its resets.

A step is the time update, the checks of the readings, the measurement update, and the hand-over of
x, w and the constraint tightening to the loop.
"""

from __future__ import annotations

from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.angle_kernels import unwrap
from ocorg_ros.estimator.filter import STATE_NOISE, Filter
from ocorg_ros.estimator.measurement_update_kernels import correct
from ocorg_ros.estimator.plausibility_kernels import UNKNOWN_LAG
from ocorg_ros.estimator.speed_kernels import check_speeds
from ocorg_ros.estimator.tightening_kernels import set_tightening
from ocorg_ros.estimator.time_update_kernels import predict
from ocorg_ros.symbolic.array_kernels import fill, put
from ocorg_ros.symbolic.kernels import kernel

#: The most samples that are predicted across a gap in the readings.
LONGEST_GAP = 1000


@kernel
def update(model: Formulas, loop: Loop, memory: Filter, elapsed: int) -> int:
    """Take in y; set the loop's x, correction and tightening. Returns a faulty channel, or -1."""
    n, estimate, count = model.STATES, memory.estimate, len(memory.channels)
    for _ in range(min(elapsed, LONGEST_GAP) if memory.samples else 0):
        predict(model, memory)
    memory.plausibility.are_zeroed = are_zeroed(model, memory)
    unwrap(model, memory.angles, memory.plausibility, memory.y[:])
    if elapsed > 1 or memory.plausibility.are_zeroed:
        fill(memory.speeds.last_position, nan)
    memory.has_lost_speed = check_speeds(model, memory.speeds, memory.plausibility, memory.y[:])
    first = len(estimate) - (len(memory.y) - count)
    for k in range(count, len(memory.y)):
        if abs(memory.y[k]) < inf:
            estimate[first + k - count] = memory.y[k]
    correct(model, memory)
    if memory.has_restarted:
        reset_correction(model, loop, memory, memory.plausibility.neutral[:])
        reopen_parameters(model, memory)
    put(loop.x, estimate[:n])
    if not memory.filters and memory.plausibility.faulty < 0:
        take_readings(model, memory, loop.x[:])
    for k in range(n if memory.corrects else first, len(estimate)):
        loop.correction[k - n] = estimate[k]
    set_tightening(model, loop, memory)
    return memory.plausibility.faulty


@kernel
def take_readings(model: Formulas, memory: Filter, x: Array) -> None:
    """Overwrite the states that have a usable reading."""
    checks = memory.plausibility
    for k in range(len(memory.channels)):
        is_usable = abs(memory.y[k]) < inf and checks.set_aside[k] == 0 and checks.stuck[k] == 0
        if memory.channels[k] < model.STATES and is_usable:
            x[memory.channels[k]] = memory.y[k]


@kernel
def reset_correction(model: Formulas, loop: Loop, memory: Filter, w: Array) -> None:
    """Restart from the readings and this w: clear P's rows for d, θ's correlations and the bias."""
    n, estimate = model.STATES, memory.estimate
    for k in range(len(w)):
        estimate[n + k] = w[k]
        loop.correction[k] = w[k] if memory.corrects else loop.correction[k]
        variance = memory.covariance[n + k, n + k]
        fill(memory.covariance[n + k], 0.0)
        fill(memory.covariance[:, n + k], 0.0)
        memory.covariance[n + k, n + k] = variance if k >= n else 0.0  # as at the start
    speeds = memory.speeds
    for pair in range(speeds.count if memory.filters and not memory.has_restarted else 0):
        if speeds.speeds[pair] < 0 and abs(speeds.values[pair]) < inf:
            estimate[speeds.states[pair]] = loop.x[speeds.states[pair]] = speeds.values[pair]
    take_readings(model, memory, estimate[:n])
    take_readings(model, memory, loop.x[:])
    for k in range(len(memory.channels)):
        memory.bias[k] = memory.innovation[k] = 0.0
        memory.process_noise[k], memory.has_jumped[k] = STATE_NOISE**2 * memory.noise[k], 0
        put(
            memory.plausibility.last_good[k],
            estimate[n : n + memory.plausibility.last_good.shape[1]],
        )


@kernel
def reopen_parameters(model: Formulas, memory: Filter) -> None:
    """Covariance resetting: raise the parameters' variances to their priors."""
    for j in range(2 * model.STATES, len(memory.estimate)):
        memory.covariance[j, j] = max(memory.covariance[j, j], memory.first_variances[j])


@kernel
def are_zeroed(model: Formulas, memory: Filter) -> bool:
    """Whether all of several readings are exactly 0, and one that is no speed has jumped there."""
    checks, speeds, has_leapt = memory.plausibility, memory.speeds, False
    for k in range(len(memory.channels)):
        if memory.y[k] != 0.0:
            return False
        is_speed = False
        for pair in range(speeds.count):
            is_speed = is_speed or speeds.speeds[pair] == k
        leap = UNKNOWN_LAG * checks.scales[k] + 2.0 * checks.authority[k]
        has_leapt = has_leapt or (abs(checks.last[k]) > leap and not is_speed)
    return has_leapt and len(memory.channels) > 1

"""Kernels of the extended Kalman filter that `filter.py` describes.

    predict:  z = f(z, u),   P = F P F' + Q                    for z = (x, w)
    correct:  z += K ν,      P -= K S K',   K = P H' / S,   S = H P H' + R

At rest and on standby, the parameters' rows K_θ are zero (Schmidt's filter). On standby, ∂f/∂θ K_θ
is added to the rows of d, or the error that θ would have taken up would never be learnt.
"""

from __future__ import annotations

from math import inf, nan, sqrt

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.adaptation_kernels import learn, rests
from ocorg_ros.estimator.angle_kernels import unwrap
from ocorg_ros.estimator.doubt_kernels import set_doubt
from ocorg_ros.estimator.filter import STATE_NOISE, Filter
from ocorg_ros.estimator.plausibility_kernels import (
    UNKNOWN_LAG,
    is_believed,
    is_possible,
)
from ocorg_ros.estimator.speed_kernels import check_speeds
from ocorg_ros.symbolic.array_kernels import (
    add_outer,
    add_scaled,
    dot,
    fill,
    floats,
    multiply,
    product,
    put,
    symmetrise,
    transform,
    transpose,
)
from ocorg_ros.symbolic.kernels import kernel

DIFFERENCE, ROUNDING = 1e-5, 1e-13  # of each signal's scale
#: In samples: the deviation of each command's delay from δ, and from 0 where δ is not estimated.
#: Without this noise, a late command would be learnt as an error of the model.
JITTER, LATENESS = 0.1, 0.3
LONGEST_GAP = 1000  # samples that are predicted


@kernel
def update(model: Formulas, loop: Loop, memory: Filter, elapsed: int) -> int:
    """Take in y; set the loop's x, correction and doubt. Returns an implausible channel, or -1."""
    n, estimate, count = model.STATES, memory.estimate, len(memory.channels)
    for _ in range(min(elapsed, LONGEST_GAP) if memory.samples else 0):
        predict(model, memory)
    memory.plausibility.are_blank = are_blank(model, memory)
    unwrap(model, memory.angles, memory.plausibility, memory.y[:])
    if elapsed > 1 or memory.plausibility.are_blank:
        fill(memory.speeds.last_position, nan)
    memory.has_lost_speed = check_speeds(model, memory.speeds, memory.plausibility, memory.y[:])
    first = len(estimate) - (len(memory.y) - count)
    for k in range(count, len(memory.y)):
        if abs(memory.y[k]) < inf:
            estimate[first + k - count] = memory.y[k]
    correct(model, memory)
    if memory.has_restarted:
        forget(model, loop, memory, memory.plausibility.neutral[:])
        reopen_parameters(model, memory)
    put(loop.x, estimate[:n])
    if not memory.filters and memory.plausibility.culprit < 0:
        take_readings(model, memory, loop.x[:])
    for k in range(n if memory.corrects else first, len(estimate)):
        loop.correction[k - n] = estimate[k]
    set_doubt(model, loop, memory)
    return memory.plausibility.culprit


@kernel
def take_readings(model: Formulas, memory: Filter, x: Array) -> None:
    """Overwrite the states that have a usable reading."""
    checks = memory.plausibility
    for k in range(len(memory.channels)):
        is_usable = abs(memory.y[k]) < inf and checks.set_aside[k] == 0 and checks.stuck[k] == 0
        if memory.channels[k] < model.STATES and is_usable:
            x[memory.channels[k]] = memory.y[k]


@kernel
def forget(model: Formulas, loop: Loop, memory: Filter, w: Array) -> None:
    """Go on from the readings and this correction, and drop what recent innovations have shown."""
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
        memory.drive[k], memory.has_jumped[k] = STATE_NOISE**2 * memory.noise[k], 0
        put(memory.plausibility.trusted[k], estimate[n : n + memory.plausibility.trusted.shape[1]])


@kernel
def reopen_parameters(model: Formulas, memory: Filter) -> None:
    """Take the estimated parameters to be as uncertain as at the start."""
    for j in range(2 * model.STATES, len(memory.estimate)):
        memory.covariance[j, j] = max(memory.covariance[j, j], memory.first_variances[j])


@kernel
def advance(model: Formulas, memory: Filter, out: Array, z: Array) -> None:
    """f(x, ū, θ) + d at z = (x, w). Only the declared states of the result are valid."""
    n, u = model.STATES, floats(memory.acting)
    put(out, model.dynamics(model.with_input(floats(z[:n]), u), u, floats(z[n:])))


@kernel
def lead(model: Formulas, loop: Loop, memory: Filter) -> None:
    """Move the loop's x on by δ, to when the next command will act: a Smith predictor."""
    share = memory.estimate[memory.delay] if memory.delay >= 0 and memory.filters else 0.0
    if share > 0.0:
        put(memory.acting, memory.u_before)
        advance(model, memory, memory.moved[:], memory.estimate[:])
        add_scaled(memory.moved[: memory.declared], -1.0, loop.x)
        if abs(dot(memory.scales[: memory.declared], memory.moved)) < inf:
            add_scaled(loop.x[: memory.declared], share, memory.moved)


@kernel
def differentiate(model: Formulas, memory: Filter, row: Array, step: float) -> None:
    """A difference quotient of the next state, once `before` or `acting` has moved by `step`."""
    moved = memory.moved[: memory.declared]
    advance(model, memory, memory.moved[:], memory.before[:])
    add_scaled(moved, -1.0, memory.estimate)
    if abs(dot(moved, memory.scales)) < inf:
        fill(row, 0.0)
        add_scaled(row[: memory.declared], 1.0 / step, moved)


@kernel
def add_curvature(model: Formulas, memory: Filter, j: int) -> None:
    """The second-order term ½ (f'' σ²)² of one parameter, as in a divided-difference filter.

    Without it, a large error is taken to be known after one step along the tangent.
    """
    at, deviation = memory.before[j], sqrt(abs(memory.covariance[j, j]))
    step = min(deviation, memory.high[j] - at)
    if step > DIFFERENCE * memory.scales[j]:
        bend = memory.change[: model.STATES]
        put(bend, memory.backward[j])
        memory.before[j] = at + step
        differentiate(model, memory, bend, step)
        memory.before[j] = at
        add_scaled(bend, -1.0, memory.backward[j])
        add_outer(memory.covariance, 2.0 * step * step, bend)


@kernel
def predict(model: Formulas, memory: Filter) -> None:
    n, estimate, before, u = model.STATES, memory.estimate, memory.before, floats(memory.u)
    put(before, estimate)
    on_time = model.acting_input(floats(before[:n]), u)
    share = estimate[memory.delay] if memory.delay >= 0 else 0.0
    for i in range(model.INPUTS):
        memory.acting[i] = on_time[i] + share * (memory.u_before[i] - on_time[i])
    advance(model, memory, estimate[:n], before[:])
    put(estimate, model.remembered(floats(estimate[:n]), floats(before[:n]), u))
    if not abs(dot(memory.scales, estimate)) < inf:  # the model is undefined here
        put(estimate, before)
        return
    for j in memory.uncertain:
        if j != memory.delay:
            at, step = before[j], DIFFERENCE * memory.scales[j]
            before[j] = at + step
            differentiate(model, memory, memory.backward[j], step)
            before[j] = at
    for i in range(model.INPUTS):
        memory.acting[i] += DIFFERENCE * (memory.u_before[i] - on_time[i])
    put(memory.u_before, on_time)
    by_delay = memory.change[:n]
    fill(by_delay, 0.0)
    differentiate(model, memory, by_delay, DIFFERENCE)
    if memory.delay >= 0:
        put(memory.backward[memory.delay], by_delay)
    transpose(memory.forward, memory.backward)
    multiply(memory.product, memory.forward, memory.covariance)
    multiply(memory.covariance[:n, :n], memory.product, memory.backward)
    for j in range(n):  # w is constant, so only the states' rows and columns change
        put(memory.covariance[j, n:], memory.product[j, n:])
        put(memory.covariance[n:, j], memory.product[j, n:])
    # Readings do not damp an asymmetry, and an unstable plant swells it.
    symmetrise(memory.covariance[:n, :n])
    add_outer(memory.covariance, (JITTER if memory.delay >= 0 else LATENESS) ** 2, by_delay)
    for j in memory.uncertain:
        if j >= 2 * n and j != memory.delay and memory.is_held[j] == 0.0:
            add_curvature(model, memory, j)
    if memory.delay >= 0:  # its effect passes, so the bound on learning must not count it
        fill(memory.forward[:, memory.delay], 0.0)
    transform(memory.gain, memory.spread, memory.drive)
    add_scaled(memory.gain, 1.0, memory.drift)
    if not memory.learns:
        add_scaled(memory.gain[:n], 1.0, memory.reach)
        fill(memory.gain[n:], 0.0)
    for j in range(len(estimate)):
        variance = memory.covariance[j, j] + memory.gain[j]
        memory.covariance[j, j] = variance
        if not 0.0 <= variance < 100.0 * memory.scales[j] ** 2:  # unseen for long, or spoilt
            fill(memory.covariance[j], 0.0)
            fill(memory.covariance[:, j], 0.0)
            memory.covariance[j, j] = memory.scales[j] ** 2 if variance > 0.0 else 0.0


@kernel
def correct(model: Formulas, memory: Filter) -> None:
    """One channel after the other, which needs no inverse and skips absent readings."""
    n, estimate, change = model.STATES, memory.estimate, memory.change
    expect(model, memory)
    fill(change, 0.0)
    memory.plausibility.culprit = memory.bounded[0] = -1
    # On standby, brakes or a hand may act beside the input that is read.
    is_resting = rests(model, memory) or not memory.plausibility.commands_act
    is_surprised = memory.speeds.has_leapt
    for k in range(len(memory.channels)):
        reading, place, slopes = memory.y[k], memory.channels[k], memory.slopes[k]
        innovation = reading - memory.expected[place]
        if not is_believed(
            model, memory.plausibility, k, reading, innovation, memory.before, estimate, memory.u
        ):
            continue
        is_surprised = is_surprised or abs(innovation) > memory.surprising[k]
        is_exact = abs(innovation) < ROUNDING * memory.channel_scales[k]
        if place < n and (is_exact or not memory.heard[k]):
            estimate[place], innovation = reading, 0.0
        transform(memory.gain, memory.covariance, slopes)
        variance = dot(slopes, memory.gain) + memory.noise[k]
        if memory.learns and learn(model, memory, k, innovation, variance):
            absorb_jump(model, memory, k, innovation)
            if place < n:
                continue
            transform(memory.gain, memory.covariance, slopes)
            variance = dot(slopes, memory.gain) + memory.noise[k]
        memory.heard[k] = max(memory.heard[k], 1)
        weight = (innovation - dot(slopes, change)) / variance
        add_scaled(change, weight, memory.gain)
        add_outer(memory.covariance, -1.0 / variance, memory.gain)
        if is_resting or memory.plausibility.repeats[k]:  # it may be frozen, or the plant stuck
            product(memory.gain, memory.gain, memory.is_held)
            for j in range(0 if memory.plausibility.commands_act else n):
                memory.gain[n + j] = -dot(memory.forward[j], memory.gain)
            add_scaled(change, -weight, memory.gain)
            add_outer(memory.covariance[n:, n:], 1.0 / variance, memory.gain[n:])
    for j in memory.uncertain:  # what a parameter at its bound cannot explain falls to the others
        beyond = estimate[j] + change[j]
        beyond -= min(max(beyond, memory.low[j]), memory.high[j])
        if beyond != 0.0 and memory.covariance[j, j] > 0.0:
            add_scaled(change, -beyond / memory.covariance[j, j], memory.covariance[j])
    for j in range(len(estimate) if memory.learns else n):
        if abs(change[j]) < inf:
            wanted = estimate[j] + change[j]
            estimate[j] = min(max(wanted, memory.low[j]), memory.high[j])
            if n <= j < 2 * n and estimate[j] != wanted and memory.corrects:
                memory.bounded[0] = j - n
    memory.has_restarted = ends_placeholders(model, memory) and is_surprised
    memory.samples += 1


@kernel
def are_blank(model: Formulas, memory: Filter) -> bool:
    """Whether several readings are all exactly zero, and one that is no speed has leapt there."""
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


@kernel
def ends_placeholders(model: Formulas, memory: Filter) -> bool:
    """Whether the readings so far were all zero or impossible, and these are not."""
    checks, count, zeros, are_possible = memory.plausibility, 0, 0, True
    for k in range(len(memory.channels)):
        if abs(memory.y[k]) < inf:
            count, zeros = count + 1, zeros + (memory.y[k] == 0.0)
            are_possible = are_possible and is_possible(model, checks, k, memory.y[k])
    were_placeholders, are_real = checks.are_placeholders, are_possible and zeros < count
    checks.were_real = checks.were_real or are_real
    checks.are_placeholders = (count > 0 or were_placeholders) and not checks.were_real
    return were_placeholders and are_real


@kernel
def absorb_jump(model: Formulas, memory: Filter, k: int, innovation: float) -> None:
    """A state that has jumped says nothing of the model, so forget what was known of it."""
    for j in range(model.STATES):
        if memory.slopes[k, j] != 0.0:
            fill(memory.covariance[j], 0.0)
            fill(memory.covariance[:, j], 0.0)
            memory.covariance[j, j] = (
                innovation / memory.channel_scales[k] * memory.scales[j]
            ) ** 2
    place = memory.channels[k]
    if place < model.STATES:
        memory.estimate[place], memory.change[place] = memory.y[k], 0.0
        memory.covariance[place, place] = memory.noise[k]


@kernel
def expect(model: Formulas, memory: Filter) -> None:
    """What the sensors should read, and the outputs' slopes."""
    n, estimate, u = model.STATES, memory.estimate, floats(memory.u)
    put(memory.expected, model.readings(floats(estimate[:n]), u, floats(estimate[n:])))
    if memory.channels[-1] < n:
        return
    for j in memory.uncertain:
        at, step = estimate[j], DIFFERENCE * memory.scales[j]
        estimate[j] = at + step
        put(memory.moved, model.readings(floats(estimate[:n]), u, floats(estimate[n:])))
        estimate[j] = at
        for k in range(len(memory.channels)):
            place = memory.channels[k]
            slope = (memory.moved[place] - memory.expected[place]) / step
            if place >= n and abs(slope) < inf:
                memory.slopes[k, j] = slope

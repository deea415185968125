"""The extended Kalman filter's measurement update, one scalar channel after the other.

    ν = y - c(z),    S = H P H' + R,    K = P H' / S,    z += K ν,    P -= K S K'

That needs no matrix inverse, and an absent reading is simply skipped. The result is projected onto
the bounds of z, in the metric of P⁻¹. `filter.py` has the symbols.

At rest and on standby, the held parameters' rows K_θ are zero (the Schmidt-Kalman filter). On
standby, ∂f/∂θ K_θ is added to the rows of d, so that d takes up the error in their place.
"""

from __future__ import annotations

from math import inf

from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.estimator.adaptation_kernels import adapt_noise, is_at_rest
from ocorg_ros.estimator.filter import DIFFERENCE, Filter
from ocorg_ros.estimator.plausibility_kernels import accept_reading, is_in_range
from ocorg_ros.symbolic.array_kernels import (
    add_outer,
    add_scaled,
    dot,
    fill,
    floats,
    product,
    put,
    transform,
)
from ocorg_ros.symbolic.kernels import kernel

#: An innovation below this share of its channel's scale is rounding error.
ROUNDING = 1e-13


@kernel
def correct(model: Formulas, memory: Filter) -> None:
    """Update z and P with each reading that passes the plausibility checks."""
    n, estimate, change = model.STATES, memory.estimate, memory.change
    linearise_readings(model, memory)
    fill(change, 0.0)
    memory.plausibility.faulty = memory.at_bound[0] = -1
    # On standby, brakes or a hand may act beside the input that is read.
    is_resting = is_at_rest(model, memory) or not memory.plausibility.commands_act
    has_leapt = memory.speeds.has_leapt
    for k in range(len(memory.channels)):
        reading, place, slopes = memory.y[k], memory.channels[k], memory.slopes[k]
        innovation = reading - memory.expected[place]
        if not accept_reading(
            model, memory.plausibility, k, reading, innovation, memory.before, estimate, memory.u
        ):
            continue
        has_leapt = has_leapt or abs(innovation) > memory.restart_thresholds[k]
        is_exact = abs(innovation) < ROUNDING * memory.channel_scales[k]
        if place < n and (is_exact or not memory.counts[k]):
            estimate[place], innovation = reading, 0.0
        transform(memory.gain, memory.covariance, slopes)
        variance = dot(slopes, memory.gain) + memory.noise[k]
        if memory.learns and adapt_noise(model, memory, k, innovation, variance):
            accept_jump(model, memory, k, innovation)
            if place < n:
                continue
            transform(memory.gain, memory.covariance, slopes)
            variance = dot(slopes, memory.gain) + memory.noise[k]
        memory.counts[k] = max(memory.counts[k], 1)
        weight = (innovation - dot(slopes, change)) / variance
        add_scaled(change, weight, memory.gain)
        add_outer(memory.covariance, -1.0 / variance, memory.gain)
        if is_resting or memory.plausibility.repeats[k]:  # it may be frozen, or the plant stuck
            product(memory.gain, memory.gain, memory.is_held)
            for j in range(0 if memory.plausibility.commands_act else n):
                memory.gain[n + j] = -dot(memory.jacobian[j], memory.gain)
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
                memory.at_bound[0] = j - n
    memory.has_restarted = ends_placeholders(model, memory) and has_leapt
    memory.samples += 1


@kernel
def linearise_readings(model: Formulas, memory: Filter) -> None:
    """Set c(z), and the measured outputs' rows of H by forward differences."""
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


@kernel
def accept_jump(model: Formulas, memory: Filter, k: int, innovation: float) -> None:
    """A jump of the state says nothing of the model: reset those states' covariance."""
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
def ends_placeholders(model: Formulas, memory: Filter) -> bool:
    """Whether the readings so far were all zero or out of range, and these are not."""
    checks, count, zeros, are_in_range = memory.plausibility, 0, 0, True
    for k in range(len(memory.channels)):
        if abs(memory.y[k]) < inf:
            count, zeros = count + 1, zeros + (memory.y[k] == 0.0)
            are_in_range = are_in_range and is_in_range(model, checks, k, memory.y[k])
    were_placeholders, are_real = checks.are_placeholders, are_in_range and zeros < count
    checks.were_real = checks.were_real or are_real
    checks.are_placeholders = (count > 0 or were_placeholders) and not checks.were_real
    return were_placeholders and are_real

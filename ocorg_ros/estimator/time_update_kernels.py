"""The extended Kalman filter's time update, and its prediction across the commands' delay.

    x = f(x, ū, θ) + d,    P = F P F' + Q + σ² b b'

F = ∂z+/∂z is found by forward differences. b = ∂f/∂δ, and σ is the jitter of the delay δ.
`filter.py` has the other symbols.
"""

from __future__ import annotations

from math import inf, sqrt

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.filter import DIFFERENCE, Filter
from ocorg_ros.symbolic.array_kernels import (
    add_outer,
    add_scaled,
    dot,
    fill,
    floats,
    multiply,
    put,
    symmetrise,
    transform,
    transpose,
)
from ocorg_ros.symbolic.kernels import kernel

#: σ in samples, if δ is estimated and if it is not. Without this noise, a late command would be
#: learnt as an error of the model.
JITTER, LATENESS = 0.1, 0.3


@kernel
def predict(model: Formulas, memory: Filter) -> None:
    """Advance z and P by one sample. Where the model is undefined, both stay."""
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
            differentiate(model, memory, memory.jacobian_t[j], step)
            before[j] = at
    for i in range(model.INPUTS):
        memory.acting[i] += DIFFERENCE * (memory.u_before[i] - on_time[i])
    put(memory.u_before, on_time)
    by_delay = memory.change[:n]
    fill(by_delay, 0.0)
    differentiate(model, memory, by_delay, DIFFERENCE)
    if memory.delay >= 0:
        put(memory.jacobian_t[memory.delay], by_delay)
    transpose(memory.jacobian, memory.jacobian_t)
    multiply(memory.product, memory.jacobian, memory.covariance)
    multiply(memory.covariance[:n, :n], memory.product, memory.jacobian_t)
    for j in range(n):  # w is constant, so only the states' rows and columns change
        put(memory.covariance[j, n:], memory.product[j, n:])
        put(memory.covariance[n:, j], memory.product[j, n:])
    # The measurement update does not damp an asymmetry, and an unstable F amplifies it.
    symmetrise(memory.covariance[:n, :n])
    add_outer(memory.covariance, (JITTER if memory.delay >= 0 else LATENESS) ** 2, by_delay)
    for j in memory.uncertain:
        if j >= 2 * n and j != memory.delay and memory.is_held[j] == 0.0:
            add_curvature(model, memory, j)
    if memory.delay >= 0:  # δ has no lasting effect, so the anti-windup must not count it
        fill(memory.jacobian[:, memory.delay], 0.0)
    transform(memory.gain, memory.noise_map, memory.process_noise)
    add_scaled(memory.gain, 1.0, memory.drift)
    if not memory.learns:
        add_scaled(memory.gain[:n], 1.0, memory.input_variance)
        fill(memory.gain[n:], 0.0)
    for j in range(len(estimate)):
        variance = memory.covariance[j, j] + memory.gain[j]
        memory.covariance[j, j] = variance
        if not 0.0 <= variance < 100.0 * memory.scales[j] ** 2:  # diverged, or not a variance
            fill(memory.covariance[j], 0.0)
            fill(memory.covariance[:, j], 0.0)
            memory.covariance[j, j] = memory.scales[j] ** 2 if variance > 0.0 else 0.0


@kernel
def advance(model: Formulas, memory: Filter, out: Array, z: Array) -> None:
    """f(x, ū, θ) + d at z = (x, w). Only the declared states of the result are valid."""
    n, u = model.STATES, floats(memory.acting)
    put(out, model.dynamics(model.with_input(floats(z[:n]), u), u, floats(z[n:])))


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
        curvature = memory.change[: model.STATES]
        put(curvature, memory.jacobian_t[j])
        memory.before[j] = at + step
        differentiate(model, memory, curvature, step)
        memory.before[j] = at
        add_scaled(curvature, -1.0, memory.jacobian_t[j])
        add_outer(memory.covariance, 2.0 * step * step, curvature)


@kernel
def compensate_delay(model: Formulas, loop: Loop, memory: Filter) -> None:
    """A Smith predictor: x += δ (f(x, u_before) - x), the state when the next command acts."""
    share = memory.estimate[memory.delay] if memory.delay >= 0 and memory.filters else 0.0
    if share > 0.0:
        put(memory.acting, memory.u_before)
        advance(model, memory, memory.moved[:], memory.estimate[:])
        add_scaled(memory.moved[: memory.declared], -1.0, loop.x)
        if abs(dot(memory.scales[: memory.declared], memory.moved)) < inf:
            add_scaled(loop.x[: memory.declared], share, memory.moved)

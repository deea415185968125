"""Kernels that solve the Riccati equation online, at the steady state in question."""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.design.design import Design
from ocorg_ros.steady.state_kernels import DIFFERENCE, Steady
from ocorg_ros.symbolic.array_kernels import (
    add_matrix,
    add_outer,
    add_scaled,
    dot,
    fill,
    floats,
    invert,
    multiply,
    put,
    transform,
    transpose,
)
from ocorg_ros.symbolic.kernels import Record, kernel

MOST_DOUBLINGS = 40


@dataclass(eq=False)
class Riccati(Record):
    """All matrices are in units of the signals' scales, and square ones on (x, u) end in `_xu`."""

    weights_xu: Array
    change_weight: Array
    share: float
    cap: float
    #: With a model's own feedback, K is its linearisation and P its cost-to-go.
    has_own_feedback: bool
    #: [A B], and the constraints' gradients.
    slopes: Array
    gradients: Array
    stage_xu: Array
    #: The three matrices of the doubling algorithm; `h` converges to P.
    a: Array
    g: Array
    h: Array
    square: Array
    inputs: Array
    wide: Array
    tall: Array
    slopes_t: Array
    product: Array
    total_xu: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, design: Design) -> Riccati:
        n, m, scales = design.plant.n, design.plant.m, design.steady_states.scales
        (q, r, cross), count = design.weights, len(design.plant.constraints.names)
        share, cap = design.on_demand or (1.0, np.inf)
        return cls(
            weights_xu=np.block([[q, cross], [cross.T, r]]) * np.outer(scales, scales),
            change_weight=design.change_weight * scales[:n] ** 2,
            share=share,
            cap=cap,
            has_own_feedback=design.plant.model.feedback is not None,
            slopes=np.zeros((n, n + m)),
            gradients=np.zeros((count, n + m)),
            stage_xu=np.zeros((n + m, n + m)),
            a=np.zeros((n, n)),
            g=np.zeros((n, n)),
            h=np.zeros((n, n)),
            square=np.zeros((5, n, n)),
            inputs=np.zeros((2, m, m)),
            wide=np.zeros((3, m, n)),
            tall=np.zeros((n, m)),
            slopes_t=np.zeros((n + m, n)),
            product=np.zeros((n, n + m)),
            total_xu=np.zeros((n + m, n + m)),
            values=np.zeros((2, count)),
            vectors=np.zeros((3, n + m)),
        )


@kernel
def design_here(
    model: Formulas,
    work: Riccati,
    z: Array,
    steady: Steady,
    v: Array,
    w: Array,
    gain: Array,
    metric: Array,
    level: Array,
) -> None:
    """K, P and the level's cap and slopes at z, the steady state of v under w."""
    n, m, scales = model.STATES, model.INPUTS, steady.scales
    linearise(model, work, z, scales[:], w)
    weigh(model, work)
    eliminate_input(model, work, work.stage_xu)
    if work.has_own_feedback:
        linearise_feedback(model, work, z, steady, v, w, gain)
    double(model, work)
    if not work.has_own_feedback:
        multiply(work.product, work.h, work.slopes)
        multiply(work.total_xu, work.slopes_t, work.product)
        add_matrix(work.total_xu, 1.0, work.stage_xu)
        eliminate_input(model, work, work.total_xu)
    for j in range(n):
        for i in range(m):
            gain[i * n + j] = -work.wide[1, i, j] * scales[n + i] / scales[j]
        for i in range(n):
            metric[i * n + j] = work.h[i, j] / (scales[i] * scales[j])
    invert(work.a, work.h)
    closed, reach = work.square[0, 0], work.square[1, 0]
    level[0] = work.cap
    for k in range(len(work.gradients)):
        put(closed, work.gradients[k, :n])
        for i in range(m):
            add_scaled(closed, -work.gradients[k, n + i], work.wide[1, i])
        transform(reach, work.a, closed)
        level[1 + k] = sqrt(abs(dot(closed, reach))) / work.share


@kernel
def linearise(model: Formulas, work: Riccati, rest: Array, scales: Array, w: Array) -> None:
    z, following = work.vectors[0], work.vectors[1]
    put(z, rest)
    for j in range(-1, len(z)):  # the first round is at the steady state itself
        if j >= 0:
            z[j] += DIFFERENCE * scales[j]
        x, u = model.state_of(floats(z)), model.input_of(floats(z))
        put(following, model.dynamics(x, u, floats(w)))
        put(work.values[min(j + 1, 1)], model.constraints(x, u, floats(w)))
        if j < 0:
            put(work.vectors[2], following)
            continue
        z[j] = rest[j]
        for i in range(model.STATES):
            work.slopes[i, j] = (following[i] - work.vectors[2, i]) / scales[i] / DIFFERENCE
        for k in range(len(work.gradients)):
            slope = (work.values[1, k] - work.values[0, k]) / DIFFERENCE
            work.gradients[k, j] = slope if slope == slope else 0.0
    transpose(work.slopes_t, work.slopes)


@kernel
def linearise_feedback(
    model: Formulas, work: Riccati, z: Array, steady: Steady, v: Array, w: Array, gain: Array
) -> None:
    """Put F = -K in `wide[1]`. `gain` is working memory."""
    n, x, u, nominal = model.STATES, work.vectors[0], work.vectors[1], floats(steady.nominal)
    put(gain, model.resting_input(floats(v), nominal, floats(w)))
    for j in range(n):
        put(x, z)
        x[j] += DIFFERENCE * steady.scales[j]
        at = model.state_of(floats(x))
        put(u, model.control(at, floats(v), floats(z), nominal, floats(gain), floats(w)))
        for i in range(model.INPUTS):
            work.wide[1, i, j] = (z[n + i] - u[i]) / (DIFFERENCE * steady.scales[n + i])


@kernel
def weigh(model: Formulas, work: Riccati) -> None:
    """The stage cost, which also charges for each state's change."""
    change = work.vectors[0]
    transpose(work.stage_xu, work.weights_xu)
    for i in range(model.STATES):
        put(change, work.slopes[i])
        change[i] -= 1.0
        add_outer(work.stage_xu, work.change_weight[i], change)


@kernel
def eliminate_input(model: Formulas, work: Riccati, form: Array) -> None:
    """Of [[Q, N], [N', R]]: `inputs[1]` becomes R⁻¹, `wide[0]` N' and `wide[1]` R⁻¹N'."""
    n = model.STATES
    for i in range(model.INPUTS):
        put(work.inputs[0, i], form[n + i, n:])
        put(work.wide[0, i], form[n + i, :n])
    invert(work.inputs[1], work.inputs[0])
    multiply(work.wide[1], work.inputs[1], work.wide[0])


@kernel
def double(model: Formulas, work: Riccati) -> None:
    """The structure-preserving doubling algorithm: each round doubles the horizon."""
    n, a, g, h = model.STATES, work.a[:], work.g[:], work.h[:]
    inverse, a_t, first, second = work.square[0], work.square[1], work.square[2], work.square[3]
    third, tall = work.square[4], work.tall[:]
    for i in range(n):
        put(a[i], work.slopes[i, :n])
        put(h[i], work.stage_xu[i, :n])
    transpose(tall, work.wide[0])
    multiply(first, tall, work.wide[1])
    add_matrix(h, -1.0, first)
    transpose(tall, work.slopes_t[n:])
    multiply(first, tall, work.wide[1])
    add_matrix(a, -1.0, first)
    multiply(work.wide[2], work.inputs[1], work.slopes_t[n:])
    multiply(g, tall, work.wide[2])
    if work.has_own_feedback:  # h gains F'(RF - N'), and no input is left to choose
        multiply(work.wide[2], work.stage_xu[n:, n:], work.wide[1])
        add_matrix(work.wide[2], -1.0, work.wide[0])
        transpose(tall, work.wide[1])
        multiply(first, tall, work.wide[2])
        add_matrix(h, 1.0, first)
        for i in range(n):
            fill(g[i], 0.0)
    for _ in range(MOST_DOUBLINGS):
        multiply(first, g, h)
        for i in range(n):
            first[i, i] += 1.0
        invert(inverse, first)
        transpose(a_t, a)
        multiply(first, inverse, a)
        multiply(second, h, first)
        multiply(third, a_t, second)
        add_matrix(h, 1.0, third)
        multiply(second, a, inverse)
        transpose(third, a_t)
        multiply(a, second, third)
        multiply(first, second, g)
        multiply(third, first, a_t)
        add_matrix(g, 1.0, third)
        left = 0.0
        for i in range(n):
            left += dot(a[i], a[i])
        if not left > 1e-12:  # h is off by about this share
            break

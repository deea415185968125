"""The linear-quadratic regulator at one steady state, computed online.

A, B and the constraints' gradients come from forward differences, and K and P from
`design/riccati.py`. With g the gradient of a constraint under u = Kx, that constraint changes by
at most sqrt(g'P⁻¹g) per unit of sqrt V; this is its slope.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.design.design import Design
from ocorg_ros.design.riccati import Lqr, solve_lqr
from ocorg_ros.steady.state_kernels import DIFFERENCE, Steady
from ocorg_ros.symbolic.array_kernels import (
    add_outer,
    add_scaled,
    dot,
    floats,
    invert,
    put,
    transform,
    transpose,
)
from ocorg_ros.symbolic.kernels import Record, kernel


@dataclass(eq=False)
class Riccati(Lqr, Record):
    """All matrices are in units of the signals' scales."""

    #: [[Q, N], [N', R]], and the weight on each state's change in one sample.
    weights: Array
    change_weight: Array
    #: See `OnDemand`.
    share: float
    cap: float
    #: With a model's own feedback, K is its linearisation and P its cost-to-go.
    has_own_feedback: bool
    #: The constraints' gradients by (x, u), and their values at the steady state and beside it.
    gradients: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, design: Design) -> Riccati:
        n, m, scales = design.plant.n, design.plant.m, design.steady_states.scales
        (q, r, cross), count = design.weights, len(design.plant.constraints.names)
        share, cap = design.on_demand or (1.0, np.inf)
        return cls(
            **vars(Lqr.zeros(n, m)),
            weights=np.block([[q, cross], [cross.T, r]]) * np.outer(scales, scales),
            change_weight=design.change_weight * scales[:n] ** 2,
            share=share,
            cap=cap,
            has_own_feedback=design.plant.model.feedback is not None,
            gradients=np.zeros((count, n + m)),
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
    """K, P and `level` = (cap, slopes) at z, the steady state of v under w. `a` becomes P⁻¹."""
    n, m, scales = model.STATES, model.INPUTS, steady.scales
    linearise(model, work, z, scales[:], w)
    set_stage_cost(model, work)
    if work.has_own_feedback:
        linearise_feedback(model, work, z, steady, v, w, gain)
    solve_lqr(work, work.has_own_feedback)
    for j in range(n):
        for i in range(m):
            gain[i * n + j] = -work.feedback[i, j] * scales[n + i] / scales[j]
        for i in range(n):
            metric[i * n + j] = work.h[i, j] / (scales[i] * scales[j])
    invert(work.a, work.h)
    closed, reach = work.square[0, 0], work.square[1, 0]
    level[0] = work.cap
    for k in range(len(work.gradients)):
        put(closed, work.gradients[k, :n])
        for i in range(m):
            add_scaled(closed, -work.gradients[k, n + i], work.feedback[i])
        transform(reach, work.a, closed)
        level[1 + k] = sqrt(abs(dot(closed, reach))) / work.share


@kernel
def linearise(model: Formulas, work: Riccati, rest: Array, scales: Array, w: Array) -> None:
    """Set [A B], and the constraints with their gradients, at the steady state `rest`."""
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


@kernel
def linearise_feedback(
    model: Formulas, work: Riccati, z: Array, steady: Steady, v: Array, w: Array, gain: Array
) -> None:
    """Set F = -∂g/∂x of the model's own feedback. `gain` is working memory."""
    n, x, u, nominal = model.STATES, work.vectors[0], work.vectors[1], floats(steady.nominal)
    put(gain, model.resting_input(floats(v), nominal, floats(w)))
    for j in range(n):
        put(x, z)
        x[j] += DIFFERENCE * steady.scales[j]
        at = model.state_of(floats(x))
        put(u, model.control(at, floats(v), floats(z), nominal, floats(gain), floats(w)))
        for i in range(model.INPUTS):
            work.feedback[i, j] = (z[n + i] - u[i]) / (DIFFERENCE * steady.scales[n + i])


@kernel
def set_stage_cost(model: Formulas, work: Riccati) -> None:
    """The weights, with sum_i change_i (x+_i - x_i)² added."""
    change = work.vectors[0]
    transpose(work.stage, work.weights)
    for i in range(model.STATES):
        put(change, work.slopes[i])
        change[i] -= 1.0
        add_outer(work.stage, work.change_weight[i], change)

"""The discrete algebraic Riccati equation, by the structure-preserving doubling algorithm.

For x+ = Ax + Bu and the stage cost x'Qx + u'Ru + 2x'Nu, the cost-to-go x'Px of u = -Fx has

    P = A'PA + Q - (A'PB + N) F,    F = (R + B'PB)⁻¹ (B'PA + N').

From A₀ = A - BR⁻¹N', G₀ = BR⁻¹B' and H₀ = Q - NR⁻¹N', each step doubles the horizon:

    W = (I + GH)⁻¹,    A+ = AWA,    G+ = G + AWGA',    H+ = H + A'HWA.

H tends to P, and A to 0 if (A, B) is stabilizable. For a given F, the same steps with G = 0 solve
the Lyapunov equation (Smith's method). The kernels serve the running loop one problem at a time,
and the design in batches.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.arrays import transpose as transposed
from ocorg_ros.symbolic.array_kernels import (
    add_matrix,
    fill,
    invert,
    largest_norm,
    multiply,
    put,
    transpose,
)
from ocorg_ros.symbolic.kernels import kernel

#: Enough for a closed-loop mode that decays by 1e-7 per sample.
MOST_DOUBLINGS = 28
#: On the Frobenius norm of A. The relative error of H is about its square.
TOLERANCE = 1e-6
#: A larger P, in units of Q, stabilizes only through the rounding errors of B.
_LARGEST_COST = 1e60


class Weights(NamedTuple):
    """Q, R and N of the stage cost."""

    q: Array
    r: Array
    cross: Array


@dataclass(eq=False)
class Lqr:
    """The matrices of one problem, or of a batch along a last axis."""

    #: Given: [A B] and [[Q, N], [N', R]].
    slopes: Array
    stage: Array
    #: F, and the iterates A, G and H.
    feedback: Array
    a: Array
    g: Array
    h: Array
    #: Working memory.
    square: Array
    inputs: Array
    wide: Array
    tall: Array
    slopes_t: Array
    product: Array
    total: Array

    @staticmethod
    def zeros(n: int, m: int, *batch: int) -> Lqr:
        def zeros(*shape: int) -> Array:  # each matrix is contiguous, as BLAS needs it
            array = np.zeros((*batch, *shape))
            return np.moveaxis(array, 0, -1) if batch else array

        return Lqr(
            slopes=zeros(n, n + m),
            stage=zeros(n + m, n + m),
            feedback=zeros(m, n),
            a=zeros(n, n),
            g=zeros(n, n),
            h=zeros(n, n),
            square=zeros(5, n, n),
            inputs=zeros(2, m, m),
            wide=zeros(2, m, n),
            tall=zeros(n, m),
            slopes_t=zeros(n + m, n),
            product=zeros(n, n + m),
            total=zeros(n + m, n + m),
        )


def stage_weights(weights: Weights, change: Array, a: Array, b: Array) -> Weights:
    """Per linearisation, the weights with sum_i change_i (x+_i - x_i)² added."""
    drift, weighted = a - np.eye(len(change)), change[:, None] * b
    return Weights(
        weights.q + transposed(drift) @ (change[:, None] * drift),
        weights.r + transposed(b) @ weighted,
        weights.cross + transposed(drift) @ weighted,
    )


def solve_riccati(a: Array, b: Array, weights: Weights) -> tuple[Array, Array]:
    """(K, P) of u = Kx for a batch of (A, B); NaN where no gain stabilizes."""
    return _solve_batch(a, b, weights, None)


def cost_to_go(closed: Array, gain: Array, weights: Weights) -> Array:
    """P of u = Kx for a batch of A + BK; NaN where that is not stable."""
    return _solve_batch(closed, np.zeros_like(transposed(gain)), weights, gain)[1]


def _solve_batch(a: Array, b: Array, weights: Weights, gain: Array | None) -> tuple[Array, Array]:
    count, n, m = b.shape
    work = Lqr.zeros(n, m, count)
    slopes, stage, feedback, power, metric = (
        np.moveaxis(item, -1, 0)
        for item in (work.slopes, work.stage, work.feedback, work.a, work.h)
    )
    # With Q's diagonal scaled to 1, pivoting and the tolerance do not depend on the states' units.
    columns = np.diagonal(weights.q, axis1=-2, axis2=-1)[..., None, :] ** -0.5
    rows = transposed(columns)
    with np.errstate(all="ignore"):
        slopes[..., :n], slopes[..., n:] = a * columns / rows, b / rows
        stage[:, :n, :n], stage[:, n:, n:] = weights.q * columns * rows, weights.r
        stage[:, :n, n:] = weights.cross * rows
        stage[:, n:, :n] = transposed(stage[:, :n, n:])
        if gain is not None:
            feedback[...] = -gain * columns
        solve_lqr(work, gain is not None)
        is_solved = np.linalg.norm(power, axis=(1, 2)) <= TOLERANCE
        is_solved &= np.abs(metric).max(axis=(1, 2)) < _LARGEST_COST
        feedback[~is_solved], metric[~is_solved] = np.nan, np.nan
    return -feedback / columns, (metric + transposed(metric)) / 2 / columns / rows


@kernel
def solve_lqr(work: Lqr, is_feedback_given: bool) -> None:
    """Set `h` to P, and `feedback` to the optimal F unless it is given."""
    n, a, g, h, feedback = len(work.a), work.a[:], work.g[:], work.h[:], work.feedback[:]
    square, wide, tall = work.square[2], work.wide[1], work.tall[:]
    transpose(work.slopes_t, work.slopes)
    minimise_over_input(work, work.stage, is_feedback_given)
    for i in range(n):
        put(a[i], work.slopes[i, :n])
        put(h[i], work.stage[i, :n])
    transpose(tall, work.wide[0])
    multiply(square, tall, feedback)
    add_matrix(h, -1.0, square)
    transpose(tall, work.slopes_t[n:])
    multiply(square, tall, feedback)
    add_matrix(a, -1.0, square)
    multiply(wide, work.inputs[1], work.slopes_t[n:])
    multiply(g, tall, wide)
    if is_feedback_given:  # H₀ = Q - NF + F'(RF - N'), and G₀ = 0
        multiply(wide, work.stage[n:, n:], feedback)
        add_matrix(wide, -1.0, work.wide[0])
        transpose(tall, feedback)
        multiply(square, tall, wide)
        add_matrix(h, 1.0, square)
        for i in range(n):
            fill(g[i], 0.0)
    double(work)
    if not is_feedback_given:
        multiply(work.product, work.h, work.slopes)
        multiply(work.total, work.slopes_t, work.product)
        add_matrix(work.total, 1.0, work.stage)
        minimise_over_input(work, work.total, False)


@kernel
def minimise_over_input(work: Lqr, form: Array, is_feedback_given: bool) -> None:
    """Of a form [[Q, N], [N', R]]: set `inputs[1]` to R⁻¹, `wide[0]` to N', and F to R⁻¹N'."""
    n = len(work.a)
    for i in range(len(work.feedback)):
        put(work.inputs[0, i], form[n + i, n:])
        put(work.wide[0, i], form[n + i, :n])
    invert(work.inputs[1], work.inputs[0])
    if not is_feedback_given:
        multiply(work.feedback[:], work.inputs[1], work.wide[0])


@kernel
def double(work: Lqr) -> None:
    """Iterate on A, G and H until A has vanished or diverged."""
    a, g, h = work.a[:], work.g[:], work.h[:]
    inverse, a_t, first, second = work.square[0], work.square[1], work.square[2], work.square[3]
    third = work.square[4]
    for _ in range(MOST_DOUBLINGS):
        multiply(first, g, h)
        for i in range(len(work.a)):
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
        if not largest_norm(a) > TOLERANCE:
            break

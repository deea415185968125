"""Kernels that design K, P and the level anew, for parameters beyond the design's checked range.

K and P solve the design's Riccati equation at the corrected steady state. The level starts as the
largest within the linearised constraints. It shrinks until, at sampled states on its boundary,
V falls and every constraint holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan, sqrt

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.riccati_kernels import Riccati, design_here
from ocorg_ros.design.design import Design
from ocorg_ros.steady.state_kernels import Steady
from ocorg_ros.symbolic.array_kernels import dot, fill, floats, put, same, transform
from ocorg_ros.symbolic.kernels import Record, kernel

#: The radius shrinks by this factor, at most so often. This share of the result is used, to allow
#: for the states between the sampled ones.
SHRINK, MOST_SHRINKS, RESERVE = 0.7, 20, 0.9
_DIRECTIONS_PER_STATE = 4


@dataclass(eq=False)
class Redesign(Record):
    #: The matrices G of `checked_range`; the last w that was tested, and the verdict.
    forms: Array
    tested: Array
    is_outside: Indices
    change: Array
    #: Unit vectors, each with its opposite.
    directions: Array
    #: L with LL' = P⁻¹, in units of the scales.
    root: Array
    point: Array
    gain: Array
    metric: Array
    level: Array

    @classmethod
    def of(cls, design: Design, neutral: Array, forms: Array) -> Redesign:
        n, m = design.plant.n, design.plant.m
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS_PER_STATE * n, n))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(
            forms=forms,
            tested=neutral,
            is_outside=np.zeros(1, dtype=np.int64),
            change=np.zeros(forms.shape[1]),
            directions=np.hstack([directions, -directions]).reshape(-1, n),
            root=np.zeros((n, n)),
            point=np.zeros(n),
            gain=np.zeros(m * n),
            metric=np.zeros(n * n),
            level=np.zeros(1 + len(design.plant.constraints.names)),
        )


@kernel
def is_beyond_range(model: Formulas, work: Redesign, w: Array, neutral: Array) -> bool:
    """Whether δ'Gδ > 1 for some G, where δ is the change of the parameters."""
    n, count = model.STATES, len(work.change)
    if not same(w[n:], work.tested[n:]):
        put(work.tested, w)
        for j in range(count):
            work.change[j] = w[n + j] - neutral[n + j]
        work.is_outside[0] = 0
        for first in range(0, len(work.forms), count):
            square = 0.0
            for j in range(count):
                square += work.change[j] * dot(work.change, work.forms[first + j])
            work.is_outside[0] = max(work.is_outside[0], 1 * (square > 1.0))
    return work.is_outside[0] > 0


@kernel
def redesign(
    model: Formulas,
    work: Redesign,
    riccati: Riccati,
    steady: Steady,
    v: Array,
    w: Array,
    cap: float,
) -> bool:
    """Set gain, metric and level, with a radius of at most `cap`. False if there are none."""
    design_here(model, riccati, steady.z[:], steady, v, w, work.gain, work.metric, work.level)
    factorise(model, work.root[:], riccati.a[:])
    if not dot(work.root[-1], work.root[-1]) < inf:
        return False
    if riccati.has_own_feedback:
        put(work.gain, model.resting_input(floats(v), floats(steady.nominal), floats(w)))
    radius = cap
    for k in range(len(work.level) - 1):
        radius = min(radius, max(-riccati.values[0, k], 0.0) / max(work.level[1 + k], 1e-150))
    for _ in range(MOST_SHRINKS):
        if holds_on_boundary(model, work, steady, v, w, radius * (1.0 - 1e-6)):
            break
        radius *= SHRINK
    work.level[0] = RESERVE * radius
    return True


@kernel
def holds_on_boundary(
    model: Formulas, work: Redesign, steady: Steady, v: Array, w: Array, radius: float
) -> bool:
    """Whether V falls and the constraints hold, in each direction at sqrt V = radius."""
    z, nominal, point = floats(steady.z), floats(steady.nominal), work.point[:]
    gain, metric = floats(work.gain), floats(work.metric)
    for row in range(len(work.directions)):
        transform(point, work.root, work.directions[row])
        for j in range(model.STATES):
            point[j] = z[j] + radius * steady.scales[j] * point[j]
        if model.HAS_OWN_LYAPUNOV:  # its level sets are not those of P
            share = radius / model.norm(floats(point), floats(v), z, nominal, metric)[0]
            for j in range(model.STATES):
                point[j] = z[j] + share * (point[j] - z[j])
        x = floats(point)
        u = model.control(x, floats(v), z, nominal, gain, floats(w))
        values, following = model.constraints(x, u, floats(w)), model.dynamics(x, u, floats(w))
        for k in range(len(values)):
            if not values[k] <= 0.0:
                return False
        before = model.norm(x, floats(v), z, nominal, metric)[0]
        if not model.norm(following, floats(v), z, nominal, metric)[0] <= before:
            return False
    return True


@kernel
def factorise(model: Formulas, root: Array, matrix: Array) -> None:
    """Cholesky's lower triangle. It is NaN unless the matrix is positive definite."""
    for i in range(len(root)):
        fill(root[i], 0.0)
        for j in range(i + 1):
            rest = matrix[i, j] - dot(root[i], root[j])
            root[i, j] = rest / root[j, j] if j < i else (sqrt(rest) if rest > 0.0 else nan)

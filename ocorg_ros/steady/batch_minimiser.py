"""Minimises many steady-state costs at once, by the projected Newton method on a box.

    v+ = clip(v - H⁻¹g),

with g and H by central differences, and without the axes on which g presses v against a bound.
It is the quick path for a trace's regret, which has an optimum per sample and may have no compiler.
It has no line search and knows no other constraint; `optimum_kernels.descend` has both.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, Indices, apply
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.steady.optimum_kernels import DIFFERENCE_STEP

#: cost(points, rows): the costs of these rows, at points of shape (..., len(rows), references).
Costs = Callable[[Array, Indices], Array]

_NEWTON_STEPS = 12
#: Of the reference set's width: a step that has converged, and one that is too long to trust.
_CONVERGED, _TOO_LONG = 1e-7, 0.25


def descend(cost: Costs, v: Array, references: Polytope) -> Array:
    """The local minimiser from each row of v; NaN where plain Newton steps do not find one."""
    v, found = v.copy(), np.full(v.shape, np.nan)
    rows = np.arange(len(v))
    identity = np.eye(references.size)
    for _ in range(_NEWTON_STEPS):
        gradient, hessian = _derivatives(cost, v[rows], rows, references)
        pinned = np.where(gradient > 0, v[rows] <= references.least, v[rows] >= references.most)
        hessian = np.where(pinned[:, None] | pinned[..., None], identity, hessian)
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(hessian))
        convex = eigenvalues[:, 0] > 1e-9 * np.abs(eigenvalues[:, -1])
        step = apply(np.linalg.inv(hessian[convex]), np.where(pinned, 0, gradient)[convex])
        rows, length = rows[convex], np.abs(step / references.width).max(axis=1, initial=0)
        v[rows] = np.clip(v[rows] - step, references.least, references.most)
        settled = rows[(length < _CONVERGED) & references.contains(v[rows])]
        found[settled] = v[settled]
        rows = rows[(length >= _CONVERGED) & (length < _TOO_LONG)]
        if not len(rows):
            break
    return found


def _derivatives(cost: Costs, v: Array, rows: Indices, references: Polytope) -> tuple[Array, Array]:
    """The gradients and Hessians, by differences that stay inside the box."""
    steps = DIFFERENCE_STEP * references.width
    centre = np.clip(v, references.least + steps, references.most - steps)
    units = np.diag(steps)
    first, second = np.tril_indices(len(steps), -1)
    moves = np.vstack([units, units[first] + units[second]])[:, None]
    above, below = cost(centre + moves, rows).T, cost(centre - moves, rows).T
    bends = above + below - 2 * cost(centre, rows)[:, None]
    hessian = bends[:, : len(steps), None] * np.eye(len(steps))
    mixed = (bends[:, len(steps) :] - bends[:, first] - bends[:, second]) / 2
    hessian[:, first, second] = hessian[:, second, first] = mixed
    hessian /= np.outer(steps, steps)
    gradient = (above - below)[:, : len(steps)] / (2 * steps)
    return gradient + apply(hessian, v - centre), hessian

"""Many steady-state optima at once, for long traces."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.steady.optimum_kernels import DIFFERENCE_STEP

_NEWTON_STEPS = 12


def descend(cost: Callable[[Array, Array], Array], v: Array, references: Polytope) -> Array:
    """Plain Newton steps in the box from each row of v; NaN where they do not do the job.

    `cost(points, rows)` rates points of shape (..., len(rows), references). The careful, slower
    kernel takes over the rows that are NaN.
    """
    v, found = v.copy(), np.full(v.shape, np.nan)
    rows = np.arange(len(v))
    identity = np.eye(references.size)
    for _ in range(_NEWTON_STEPS):
        gradient, hessian = _derivatives(cost, v[rows], rows, references)
        pinned = np.where(gradient > 0, v[rows] <= references.least, v[rows] >= references.most)
        hessian = np.where(pinned[:, None] | pinned[..., None], identity, hessian)
        strengths = np.linalg.eigvalsh(np.nan_to_num(hessian))
        convex = strengths[:, 0] > 1e-9 * np.abs(strengths[:, -1])
        step = apply(np.linalg.inv(hessian[convex]), np.where(pinned, 0, gradient)[convex])
        rows, length = rows[convex], np.abs(step / references.width).max(axis=1, initial=0)
        v[rows] = np.clip(v[rows] - step, references.least, references.most)
        settled = rows[(length < 1e-7) & references.contains(v[rows])]
        found[settled] = v[settled]
        rows = rows[(length >= 1e-7) & (length < 0.25)]
        if not len(rows):
            break
    return found


def _derivatives(
    cost: Callable[[Array, Array], Array], v: Array, rows: Array, references: Polytope
) -> tuple[Array, Array]:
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

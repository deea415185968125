"""The scalar reference governor and the command governor, for any safe set.

Each returns `previous` itself, or a point that it found in the set.
"""

from __future__ import annotations

import warnings

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.errors import InputError
from ocorg_ros.governor.safe_sets import margins_of
from ocorg_ros.interfaces.protocols import SafeSet

#: The search for β divides it by 4 until it is safe or below the smallest, and then bisects.
_SHRINK = 0.25
_SMALLEST_SHARE = 1e-8
_BISECTIONS = 8


def farthest_safe(safe_set: SafeSet, x: Array, start: Array, goal: Array) -> Array:
    """A safe point as far along the line from `start` to `goal` as found, or else `start`.

    The bracket shrinks geometrically before it is bisected, so the precision is relative: a
    tiny safe step is found as well as a large one, and the reference cannot stall.
    """
    if safe_set.contains(x, goal):
        return goal
    move = goal - start
    unsafe = 1.0
    while not safe_set.contains(x, best := start + (safe := _SHRINK * unsafe) * move):
        unsafe = safe
        if unsafe < _SMALLEST_SHARE:
            return start
    for _ in range(_BISECTIONS):
        share = (safe + unsafe) / 2
        if safe_set.contains(x, trial := start + share * move):
            safe, best = share, trial
        else:
            unsafe = share
    return best


class ScalarGovernor:
    """v_t = v_{t-1} + β (r_t - v_{t-1}), with the largest safe β in [0, 1]."""

    def __init__(self, system: System, safe_set: SafeSet) -> None:
        self._safe_set = safe_set

    def step(self, x: Array, desired: Array, previous: Array) -> Array:
        return farthest_safe(self._safe_set, x, previous, desired)


class CommandGovernor:
    """v_t = argmin (v - r_t)ᵀ W (v - r_t) over the safe references.

    The set need not be convex, so this is a local solution. It starts from the scalar
    governor's, and replaces that only with a closer point that passes the membership test.
    """

    _ITERATIONS = 8  # of SLSQP, for several references
    _SCAN = 8  # intervals, for one reference

    def __init__(self, system: System, safe_set: SafeSet, weight: Array | None = None) -> None:
        self._safe_set, self._references = safe_set, system.references
        self._margins = margins_of(safe_set)
        self._weight = _checked_weight(weight, system.plant.o)
        if system.plant.o > 1 and self._margins is None:
            raise InputError(
                "governor:=command needs a safe set with a margins(x, v) method when there are "
                "several references. Add one, or use governor:=scalar."
            )
        from scipy.optimize import minimize

        self._minimize = minimize

    def step(self, x: Array, desired: Array, previous: Array) -> Array:
        start = farthest_safe(self._safe_set, x, previous, desired)
        if start is desired or not self._distance(start, desired) > 0:
            return start
        answer = (
            self._scan(x, desired, start) if len(desired) == 1 else self._solve(x, desired, start)
        )
        if not np.isfinite(answer).all():
            return start
        checked = farthest_safe(self._safe_set, x, start, self._references.project(answer))
        return (
            checked if self._distance(checked, desired) < self._distance(start, desired) else start
        )

    def _distance(self, v: Array, desired: Array) -> float:
        return float((v - desired) @ self._weight @ (v - desired))

    def _scan(self, x: Array, desired: Array, start: Array) -> Array:
        """On a line, only a safe stretch beyond a gap can beat the scalar governor."""
        for trial in np.linspace(desired, start, self._SCAN + 1)[1:-1]:
            if self._safe_set.contains(x, trial):
                return farthest_safe(self._safe_set, x, trial, desired)
        return np.full(1, np.nan)

    def _solve(self, x: Array, desired: Array, start: Array) -> Array:
        references, margins, scale = self._references, self._margins, self._distance(start, desired)
        assert margins is not None

        def slack(v: Array) -> Array:
            inside = references.offsets - references.normals @ v
            return np.concatenate([margins(x, v) - 1e-5, inside])

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # whatever comes back is checked
            return self._minimize(
                lambda v: self._distance(v, desired) / scale,
                start,
                jac=lambda v: 2 * self._weight @ (v - desired) / scale,
                method="SLSQP",
                bounds=list(zip(references.least, references.most, strict=True)),
                constraints={"type": "ineq", "fun": slack},
                options={"maxiter": self._ITERATIONS, "ftol": 1e-7},
            ).x


def _checked_weight(weight: Array | None, size: int) -> Array:
    if weight is None or not np.size(weight):
        return np.eye(size)
    entries = np.ravel(weight).astype(float)
    if len(entries) not in (size, size * size):
        raise InputError(
            f"governor_weight has {len(entries)} entries. Give {size} (the diagonal) or "
            f"{size * size} (the matrix, row by row)."
        )
    matrix = np.diag(entries) if len(entries) == size else entries.reshape(size, size)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError("governor_weight must be symmetric and positive definite.")
    return matrix

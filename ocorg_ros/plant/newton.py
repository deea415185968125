"""Newton's method for a root of r(z), with a Jacobian J that is kept while it works (chord method).

    z+ = z - λ J⁻¹ r(z),    λ = min(1, longest step / |J⁻¹ r(z)|),

where |.| is the maximum norm in units of the scales of z. J is evaluated anew whenever a step is
not much shorter than the one before. `newton_step` is that iteration, for the running loop
(`steady/state_kernels.py`) and for the design (`BatchNewton`), which each bring their r and J.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar, cast

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.symbolic.array_kernels import add_scaled, larger, largest, transform
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import kernel

MOST_STEPS = 30
#: A step this short is the last: with a kept J, and with a new one, which converges quadratically.
TOLERANCE, FRESH_TOLERANCE = 1e-10, 1e-8
#: J is kept while each step is at most this share of the last.
CONTRACTION = 0.1
_HALVINGS = 8
#: A batch also keeps a J that cuts |r| to this share: a new one may be singular, in a dead zone.
_QUICK_FALL = 0.05
# In units of the scales.
_LARGEST_RESIDUAL, _LARGEST_INVERSE, _SHORTEST_STEP, _UNLIMITED = 1e-9, 1e11, 1e-15, 1e100


@dataclass(eq=False)
class Iteration:
    """Of one problem, or of a batch along a last axis."""

    scales: Array
    longest_step: float
    #: r(z), and J⁻¹ r(z).
    error: Array
    step: Array


Work = TypeVar("Work", bound=Iteration)


class Equation(Protocol[Work]):
    """The `model` of `newton_step`. Its members are kernels, so they take a model too."""

    def find_error(self, model: Equation[Work], work: Work, z: Array) -> None:
        """Set `work.error` to r(z)."""

    def renew_inverse(
        self, model: Equation[Work], work: Work, z: Array, inverse: Array, is_kept: bool
    ) -> bool:
        """Set `inverse` to J⁻¹ at z, unless it is kept. Returns whether any has changed."""


@kernel
def newton_step(
    model: Equation[Work], work: Work, z: Array, inverse: Array, last_length: float
) -> tuple[float, bool]:
    """Move z. Returns the length of the undamped step, and whether z has converged."""
    model.find_error(model, work, z)
    transform(work.step, inverse, work.error)
    length = largest(work.step, work.scales)
    is_kept = (length <= CONTRACTION * last_length) | (length < TOLERANCE)
    if model.renew_inverse(model, work, z, inverse, is_kept):
        transform(work.step, inverse, work.error)
        length = largest(work.step, work.scales)
    add_scaled(z, -work.longest_step / larger(length, work.longest_step), work.step)
    return length, (length < TOLERANCE) | ((length < FRESH_TOLERANCE) & (is_kept == 0))


@dataclass(eq=False)
class _Batch(Iteration):
    """The problems that are still open."""

    v: Array
    #: |r(z)| in units of the scales, and whether the latest step uses a kept J.
    size: Array
    is_kept: Mask

    def only(self, columns: Indices) -> _Batch:
        error, step, v = (item.take(columns, 1) for item in (self.error, self.step, self.v))
        size, is_kept = self.size[columns], self.is_kept[columns]
        return _Batch(self.scales, self.longest_step, error, step, v, size, is_kept)


#: For a batch, each number and truth value of `newton_step` is an array.
_step_of_batch = cast(
    "Callable[[BatchNewton, _Batch, Array, Array, Array], tuple[Array, Mask]]", newton_step
)


class BatchNewton:
    """Solves r(z, v) = 0 for rows of v, with the exact Jacobian.

    A start may be far from the root, and the scales only a guess. So a step has no longest length,
    and is halved instead until |r| does not grow (backtracking).

    Args:
        residual: r(z, v).
        scales: Of z.
        row_scales: Of r.
    """

    def __init__(self, residual: Formula, scales: Array, row_scales: Array) -> None:
        self._residual, self._scales, self._row_scales = residual, scales, row_scales

    def __call__(self, start: Array, v: Array, inverse: Array | None = None) -> Array:
        """The roots; NaN where there is none nearby. `inverse` may hold a guess of each J⁻¹."""
        found, rows, z = np.full(start.shape, np.nan), np.arange(len(start)), start.T.copy()
        if inverse is None:
            inverse = np.full((*start.shape, len(z)), np.nan)
        inverse = inverse.transpose(1, 2, 0).copy()
        length: Array = np.full(len(rows), np.inf)
        zeros, is_kept = np.zeros((2, *z.shape)), np.zeros(len(rows), bool)
        work = _Batch(self._scales[:, None], _UNLIMITED, zeros[0], zeros[1], v.T, length, is_kept)
        with np.errstate(all="ignore"):
            for _ in range(MOST_STEPS if len(rows) else 0):
                length, is_solved = _step_of_batch(self, work, z, inverse, length)
                # With a singular J, the steps also vanish where there is no root.
                is_solved &= work.size <= _LARGEST_RESIDUAL
                is_open = ~is_solved & (length > _SHORTEST_STEP) & (length < np.inf)
                if is_open.all():
                    continue
                found[rows[is_solved]] = z.T[is_solved]
                if not len(left := np.flatnonzero(is_open)):
                    break
                rows, length, work = rows[left], length[left], work.only(left)
                z, inverse = z.take(left, -1), inverse.take(left, -1)
        return found

    def inverse(self, z: Array, v: Array) -> Array:
        """J⁻¹ for rows of z and v; the pseudo-inverse where J is singular."""
        slope = self._residual.jacobian(0, z, v)
        slope = np.nan_to_num(slope, posinf=0, neginf=0) * self._scales / self._row_scales[:, None]
        inverse, regular = np.zeros_like(slope), np.linalg.slogdet(slope)[0] != 0
        inverse[regular] = np.linalg.inv(slope[regular])
        regular &= np.abs(inverse).max(axis=(1, 2)) < _LARGEST_INVERSE
        if not regular.all():
            inverse[~regular] = np.linalg.pinv(slope[~regular], 1 / _LARGEST_INVERSE)
        return inverse * self._scales[:, None] / self._row_scales

    def find_error(self, model: object, work: _Batch, z: Array) -> None:
        """Where |r| has grown, z first goes back. r is NaN if that does not help with a new J."""
        allowed = work.size + 1e-13
        work.error, work.size = self._evaluate(z, work.v)
        worse = np.flatnonzero(~(work.size <= allowed) & (allowed < np.inf))
        for _ in range(_HALVINGS):
            if not len(worse):
                break
            work.step[:, worse] /= 2
            z[:, worse] += work.step[:, worse]
            work.error[:, worse], work.size[worse] = self._evaluate(z[:, worse], work.v[:, worse])
            worse = worse[~(work.size[worse] <= allowed[worse])]
        work.error[:, worse[~work.is_kept[worse]]] = np.nan
        work.is_kept = (work.size <= _QUICK_FALL * allowed) & (allowed < np.inf)

    def renew_inverse(
        self, model: object, work: _Batch, z: Array, inverse: Array, is_kept: Mask
    ) -> bool:
        """With the exact J, for the problems that keep theirs by neither rule."""
        work.is_kept |= is_kept
        if work.is_kept.all():
            return False
        stale = np.flatnonzero(~work.is_kept & np.isfinite(work.error).all(axis=0))
        if len(stale):
            inverse[..., stale] = self.inverse(z.T[stale], work.v.T[stale]).transpose(1, 2, 0)
        return len(stale) > 0

    def _evaluate(self, z: Array, v: Array) -> tuple[Array, Array]:
        error = self._residual(z.T, v.T)
        return error.T, np.sqrt(np.square(error / self._row_scales).sum(axis=1))

"""The level sets {x : V(x, v) <= Γ(v)} of a batch of references, and the closed loop on them.

With P = Wᵀ W, the coordinates W (x - h(v)) turn V = |x - h(v)|²_P into a sum of squares. So the
searches work on points p of the unit ball, which stand for the states

    x = h(v) + R W⁻¹ p,    where R = sqrt Γ(v) is the set's radius, and sqrt V = R |p|.

With a model's own V, x is moved along that ray until sqrt V = R |p| holds too.
"""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask, transpose
from ocorg_ros.design.design import Design, constraint_gradients, radius_within

Sets = TypeVar("Sets", bound="LevelSets")


def length(vectors: Array) -> Array:
    """The Euclidean norm over the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def times(matrices: Array, vectors: Array) -> Array:
    """Each reference's matrix times all of its vectors: (B, i, j) and (B, ..., j)."""
    if vectors.ndim == 3:
        return vectors @ transpose(matrices)
    count = math.prod(vectors.shape[1:-1])
    flat = vectors.reshape(len(vectors), count, vectors.shape[-1]) @ transpose(matrices)
    return flat.reshape(*vectors.shape[:-1], matrices.shape[1])


def along(values: Array, like: Array) -> Array:
    """A value per reference, shaped to broadcast against an array of samples."""
    return values.reshape(len(values), *[1] * (like.ndim - values.ndim), *values.shape[1:])


class LevelSets:
    """The design at B references `v`. Points and states have shape (B, ..., n).

    Every array that it holds has a row per reference: the steady states `x` and `u`, the
    linearisation `a` and `b`, `gain` K, `closed` A + B K, `metric` P, `whiten` W, `unwhiten` W⁻¹
    and `radius` R, which is NaN where there is no steady state or P is not positive definite.
    """

    #: Per reference, the one constraint that a search maximises.
    column: Indices

    def __init__(self, design: Design, v: Array) -> None:
        self.design, self.plant = design, design.plant
        self._feedback = self.plant.own_function("feedback") if self.plant.model.feedback else None
        self._lyapunov = self.plant.own_function("lyapunov") if design.own_lyapunov else None
        self.v = v
        self.x, self.u = design.steady_states(v)
        self.a, self.b = self.plant.linearise(self.x, self.u)
        self.gain, metric = design.feedback_at(v, self.x, self.u, (self.a, self.b))
        self.closed = self.a + self.b @ self.gain
        #: Of each constraint, at the steady state.
        self.slack = -self.plant.constraints.values(self.x, self.u)
        usable = _is_definite(metric) & np.isfinite(self.x).all(axis=1)
        metric[~usable] = np.eye(self.plant.n)
        radius = design.radius_at(v, self.x, self.u, self.gain, metric)
        self._set_metric(metric)
        self.radius = np.where(usable, radius, np.nan)

    def _set_metric(self, metric: Array) -> None:
        self.metric = metric
        self.whiten = transpose(np.linalg.cholesky(metric))
        self.unwhiten = np.linalg.inv(self.whiten)
        for cached in ("gradients", "slopes", "linear_step"):
            vars(self).pop(cached, None)

    def _set_radius(self, radius: Array) -> None:
        self.radius = radius

    def __len__(self) -> int:
        return len(self.v)

    def __getitem__(self: Sets, chosen: Indices | Mask | slice) -> Sets:
        part = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(part, name, value[chosen])
        return part

    def with_radius(self: Sets, radius: Array) -> Sets:
        other = copy.copy(self)
        other._set_radius(radius)
        return other

    @cached_property
    def state_gradients(self) -> Array:
        """dc/dx of each constraint c under the feedback, as (B, constraints, n)."""
        return constraint_gradients(self.plant, self.x, self.u, self.gain)

    @cached_property
    def gradients(self) -> Array:
        """dc/dx W⁻¹, which points to where each linearised constraint is largest."""
        return self.state_gradients @ self.unwhiten

    @cached_property
    def slopes(self) -> Array:
        """The most that each linearised constraint rises per unit of sqrt V."""
        return np.linalg.norm(self.gradients, axis=-1)

    @cached_property
    def linear_step(self) -> Array:
        """W (A + B K) W⁻¹: the linearised loop, on points."""
        return np.nan_to_num(self.whiten @ self.closed @ self.unwhiten, nan=2, posinf=2, neginf=2)

    def states(self, points: Array, radius: Array | None = None) -> Array:
        """The states that points stand for, in these sets or in ones of another radius."""
        radius = self.radius if radius is None else radius
        offsets, steady = (
            times(self.unwhiten, points * along(radius, points)),
            along(self.x, points),
        )
        if self._lyapunov is None:
            return steady + offsets
        wanted = np.linalg.norm(points, axis=-1) * along(radius, points[..., 0])
        below, above = np.zeros(offsets.shape[:-1]), np.full(offsets.shape[:-1], np.inf)
        stretch = np.ones(offsets.shape[:-1])
        for attempt in range(64):
            with np.errstate(all="ignore"):
                share = self.distance(steady + offsets * stretch[..., None]) / wanted
                found = np.abs(share - 1) <= 1e-9
                below = np.where(found | (share < 1), stretch, below)
                above = np.where(share < 1, above, stretch)
                if found.all():
                    break
                # One proportional step is exact for a quadratic V; bisection serves any other.
                halfway = np.minimum((below + above) / 2, 2 * stretch)
                guess = stretch / share
                useful = (attempt < 6) & (below < guess) & (guess < above)
                stretch = np.where(found, stretch, np.where(useful, guess, halfway))
        return steady + offsets * below[..., None]

    def distance(self, x: Array) -> Array:
        """sqrt V."""
        if self._lyapunov is not None:
            return np.sqrt(np.abs(self._lyapunov(x, along(self.v, x))[..., 0]))
        return self.norm(x - along(self.x, x))

    def norm(self, offsets: Array) -> Array:
        """Length in the norm of P."""
        return length(times(self.whiten, offsets))

    def control(self, x: Array) -> Array:
        """The feedback g(x, v), before it saturates."""
        if self._feedback is not None:
            return self._feedback(x, along(self.v, x))
        return along(self.u, x) + times(self.gain, x - along(self.x, x))

    def step(self, x: Array) -> Array:
        """f(x, g(x, v))."""
        return self.plant.dynamics(x, self.control(x))

    def constraints(self, x: Array) -> Array:
        """c(x, g(x, v)), scaled; above zero is broken."""
        values, u = self.plant.constraints.values, self.control(x)
        if self.plant.rests_on_a_limit:  # so it saturates within the level
            return np.maximum(values(x, u), values(x, self.plant.clip_input(u)))
        return values(x, u)

    def linear_rate(self) -> Array:
        """The linearised loop's contraction factor of sqrt V, which is |W (A + B K) W⁻¹|."""
        squares = transpose(self.linear_step) @ self.linear_step
        return np.sqrt(np.linalg.eigvalsh(squares)[:, -1])

    def closed_form_radius(self, columns: Mask | slice = slice(None)) -> Array:
        """The paper's sqrt Γ: the largest ellipsoid within these constraints, linearised."""
        return radius_within(self.slack[:, columns], self.slopes[:, columns])

    def extreme_directions(self) -> Array:
        """For each state and input, the direction of the point at which it is highest."""
        return np.hstack([self.unwhiten, self.gain @ self.unwhiten])


def _is_definite(metric: Array) -> Mask:
    definite = np.asarray(np.isfinite(metric).all(axis=(1, 2)))
    try:
        np.linalg.cholesky(metric[definite])
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(metric[definite])
        definite[definite] = values[:, 0] > 1e-14 * values[:, -1]
    return definite

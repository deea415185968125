"""The closed loop at a batch of references, as the offline searches see it."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.design import Design, constraint_gradients, radius_within


class LevelSets:
    """The design's values at B references. States have shape (B, samples, n).

    A state is addressed by a point of the unit ball and a radius: its sqrt V is the radius
    times the point's length.
    """

    #: Per reference, the one constraint that a search is after.
    column: Array

    def __init__(self, design: Design, v: Array) -> None:
        self.design, self.plant = design, design.plant
        self._feedback = self.plant.own_function("feedback") if self.plant.model.feedback else None
        self._lyapunov = self.plant.own_function("lyapunov") if design.own_lyapunov else None
        self.v = v
        self.x, self.u = design.steady_states(v)
        self.gain, self.metric = design.feedback_at(v, self.x, self.u)
        usable = _is_definite(self.metric) & np.isfinite(self.x).all(axis=1)
        self.metric[~usable] = np.eye(self.plant.n)
        radius = design.radius_at(v, self.x, self.u, self.gain, self.metric)
        self.radius = np.where(usable, radius, np.nan)
        self.whiten = transpose(np.linalg.cholesky(self.metric))
        self.unwhiten = np.linalg.inv(self.whiten)
        a, self.b = self.plant.linearise(self.x, self.u)
        self.closed = a + self.b @ self.gain

    def __len__(self) -> int:
        return len(self.v)

    def __getitem__(self, chosen: Array | slice) -> LevelSets:
        part = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(part, name, value[chosen])
        return part

    def with_radius(self, radius: Array) -> LevelSets:
        other = copy.copy(self)
        other.radius = radius
        return other

    @cached_property
    def slack(self) -> Array:
        """Of each constraint at the steady state."""
        return -self.plant.constraints.values(self.x, self.u)

    @cached_property
    def gradients(self) -> Array:
        """Of each constraint, in coordinates in which a level set is a ball."""
        return constraint_gradients(self.plant, self.x, self.u, self.gain) @ self.unwhiten

    @cached_property
    def slopes(self) -> Array:
        """The most that each linearised constraint rises per unit of sqrt V."""
        return np.linalg.norm(self.gradients, axis=-1)

    @cached_property
    def linear_step(self) -> Array:
        """The linearised loop, in coordinates in which a level set is a ball."""
        return np.nan_to_num(self.whiten @ self.closed @ self.unwhiten, nan=2, posinf=2, neginf=2)

    def states(self, points: Array, radius: Array) -> Array:
        offsets = (points * radius[:, None, None]) @ transpose(self.unwhiten)
        if self._lyapunov is None:
            return self.x[:, None] + offsets
        wanted = np.linalg.norm(points, axis=-1) * radius[:, None]
        below, above = np.zeros(offsets.shape[:-1]), np.full(offsets.shape[:-1], np.inf)
        stretch = np.ones(offsets.shape[:-1])
        for attempt in range(64):
            with np.errstate(all="ignore"):
                share = self.distance(self.x[:, None] + offsets * stretch[..., None]) / wanted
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
        return self.x[:, None] + offsets * below[..., None]

    def distance(self, x: Array) -> Array:
        """sqrt V."""
        if self._lyapunov is not None:
            return np.sqrt(np.abs(self._lyapunov(x, self.v[:, None])[..., 0]))
        return self.norm(x - self.x[:, None])

    def norm(self, offsets: Array) -> Array:
        """Length in the norm of P."""
        white = offsets @ transpose(self.whiten)
        return np.sqrt(np.einsum("...i,...i->...", white, white))

    def control(self, x: Array) -> Array:
        if self._feedback is not None:
            return self._feedback(x, self.v[:, None])
        return self.u[:, None] + (x - self.x[:, None]) @ transpose(self.gain)

    def step(self, x: Array) -> Array:
        return self.plant.dynamics(x, self.control(x))

    def constraints(self, x: Array) -> Array:
        values, u = self.plant.constraints.values, self.control(x)
        if self.plant.rests_on_a_limit:  # so it saturates within the level
            return np.maximum(values(x, u), values(x, self.plant.clip_input(u)))
        return values(x, u)

    def linear_rate(self) -> Array:
        """The most of sqrt V that the linearised loop keeps over one sample."""
        squares = transpose(self.linear_step) @ self.linear_step
        return np.sqrt(np.linalg.eigvalsh(squares)[:, -1])

    def closed_form_radius(self) -> Array:
        """The paper's sqrt Γ: the largest ellipsoid within the linearised constraints."""
        return radius_within(self.slack, self.slopes)


def _is_definite(metric: Array) -> Array:
    definite = np.isfinite(metric).all(axis=(1, 2))
    try:
        np.linalg.cholesky(metric[definite])
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(metric[definite])
        definite[definite] = values[:, 0] > 1e-14 * values[:, -1]
    return definite

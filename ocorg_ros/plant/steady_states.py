"""The steady-state map v -> (h(v), u_s(v))."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.plant.grid import Columns, Grid
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.scales import signal_scales
from ocorg_ros.symbolic.formula import Formula

DEFAULT_MARGIN = 0.005
_MOST_PAIRS, _PAIRS_AT_ONCE = 50_000_000, 50_000
CHORD_STEPS = 40
NEWTON_STEPS = 30
HALVINGS = 8
#: An iteration has settled once no step exceeds this share of scale + |value|.
STEP_TOLERANCE = 1e-11
_QUICK_FALL = 0.05
_POINTS_FOR_A_PERIOD = 16


def closed_form(plant: Plant) -> Formula:
    """v -> (x, u) by the model's own `steady_state`."""
    return plant.formula("closed_form", plant.steady_state_of, [plant.declared_references.centre])


def residual(plant: Plant, z: Array, v: Array) -> Array:
    """Zero where z = (x, u) is the steady state of v."""
    x, u = z[: plant.n], z[plant.n :]
    return np.concatenate([plant.drift(x, u), plant.reference_of(x, u) - v])


class Newton:
    """Damped Newton's method on `residual`, for a batch, in units of the signals' scales."""

    def __init__(self, plant: Plant, formula: Formula, scales: Array) -> None:
        self._residual, self._scales = formula, scales
        self._row_scales = np.concatenate([scales[: plant.n], plant.declared_references.width])

    def __call__(self, start: Array, v: Array) -> Array:
        """The solutions; NaN where there is none nearby."""
        z, found = start.copy(), np.full(start.shape, np.nan)
        active = np.flatnonzero(np.isfinite(z).all(axis=1))
        inverse, last_size = np.zeros((*z.shape, z.shape[1])), np.full(len(z), -1.0)
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                if not len(active):
                    break
                here, wanted = z[active], v[active]
                error = self._residual(here, wanted)
                size = self._size(error)
                # A Jacobian costs many residuals, so one that works well is kept.
                stale = active[~(size <= _QUICK_FALL * last_size[active])]
                if len(stale):
                    inverse[stale] = self.inverse(z[stale], v[stale])
                last_size[active] = np.maximum(size, 1e-12)
                step = apply(inverse[active], error)
                settled = is_settled(step, here, self._scales)
                solved = settled & (size <= 1e-9)
                found[active[solved]] = (here - step)[solved]
                worse = np.flatnonzero(~settled)
                for _ in range(HALVINGS if len(worse) else 0):
                    after = self._size(self._residual(here[worse] - step[worse], wanted[worse]))
                    worse = worse[~(after <= size[worse] + 1e-13)]
                    if not len(worse):
                        break
                    step[worse] /= 2
                z[active] = here - step
                settled[worse] = np.isin(active[worse], stale)  # not even a fresh step helps
                active = active[~settled]
        return found

    def inverse(self, z: Array, v: Array) -> Array:
        """The inverse of the residual's Jacobian; the least-norm one if it has none."""
        slope = self._residual.jacobian(0, z, v)
        slope = np.nan_to_num(slope, posinf=0, neginf=0) * self._scales / self._row_scales[:, None]
        inverse, regular = np.zeros_like(slope), np.linalg.slogdet(slope)[0] != 0
        inverse[regular] = np.linalg.inv(slope[regular])
        regular &= np.abs(inverse).max(axis=(1, 2)) < 1e11
        if not regular.all():
            inverse[~regular] = np.linalg.pinv(slope[~regular], 1e-11)
        return inverse * self._scales[:, None] / self._row_scales

    def _size(self, error: Array) -> Array:
        return np.linalg.norm(error / self._row_scales, axis=1)


def is_settled(step: Array, z: Array, scales: Array) -> Array:
    return (np.abs(step) <= STEP_TOLERANCE * (scales + np.abs(z))).all(axis=-1)


def nearest(anchors: Array, v: Array, width: Array) -> Array:
    """For each reference, the index of the closest anchor, in shares of the ranges."""
    from scipy.spatial import cKDTree

    return cKDTree(anchors / width).query(np.nan_to_num(v) / width)[1]


def nearest_of_few(anchors: Array, v: Array, width: Array) -> Array:
    """As `nearest`, but by trying every pair while that is quick: SciPy costs a node 30 MB."""
    if len(anchors) * len(v) > _MOST_PAIRS:
        return nearest(anchors, v, width)
    points, anchors = (np.nan_to_num(v) - anchors[0]) / width, (anchors - anchors[0]) / width
    halves = (anchors * anchors).sum(axis=1) / 2
    batches = np.array_split(points, 1 + len(anchors) * len(v) // _PAIRS_AT_ONCE)
    return np.concatenate([(halves - batch @ anchors.T).argmin(axis=1) for batch in batches])


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """The references and their steady states, exact to rounding.

    `references` is convex and holds every reference whose steady state keeps `margin` of each
    constraint's scale. With `has_holes` it also holds some that `admits` refuses, and with
    `is_convex` none of those lies between two that it admits. A robust design may ask for more
    `clearance` to some constraints.

    Without a closed form, `guide` holds the solution and the inverse Jacobian of `residual` at
    each node. Their interpolation starts a chord iteration, and Newton's method takes over if
    that does not settle. Without a grid, `guide` holds some references with their solutions, and
    Newton's method starts from the nearest.
    """

    plant: Plant
    references: Polytope
    grid: Grid | None
    guide: dict[str, Array]
    margin: float = DEFAULT_MARGIN
    has_holes: bool = False
    clearance: Array | None = None
    may_be_endless: bool = True
    is_convex: bool = False

    @cached_property
    def reachable(self) -> Polytope:
        """`references`, endless where the model says so and its constraints repeat every turn."""
        plant, box, endless = self.plant, self.references, []
        for axis, name in enumerate(plant.reference_names if self.may_be_endless else []):
            if name in plant.model.endless and not box.normals[:, axis].any():
                v = box.random(np.random.default_rng(0), _POINTS_FOR_A_PERIOD)
                turned = v + math.tau * np.eye(box.size)[axis]
                here, there = (plant.constraints.values(*self(at)) for at in (v, turned))
                if box.width[axis] >= math.tau - 1e-9 and np.allclose(here, there, equal_nan=True):
                    endless.append(axis)
        return Polytope(box.low, box.high, box.normals, box.offsets, endless) if endless else box

    def __call__(self, v: Array) -> tuple[Array, Array]:
        """(h(v), u_s(v)) of one reference or a batch."""
        z = self.stacked(v)
        return z[..., : self.plant.n], z[..., self.plant.n :]

    def stacked(self, v: Array) -> Array:
        """The same as one vector; NaN where the iteration fails."""
        if not self.guide:
            return self.formula(v)
        rows = np.reshape(v, (-1, self.plant.o))
        if self.grid is None:
            closest = nearest_of_few(self.guide["reference"], rows, self.references.width)
            z = self._newton(self.guide["solution"][closest], rows)
        else:
            z = self._chord(self.grid, rows)
        return z.reshape(*np.shape(v)[:-1], len(self.scales))

    def admits(self, v: Array) -> Array:
        """Whether a steady state exists and keeps half the margin."""
        return (self.plant.constraints.values(*self(v)) + self.margins / 2).max(axis=-1) <= 0

    @cached_property
    def margins(self) -> Array:
        """The margin to each constraint."""
        least = np.full(len(self.plant.constraints.names), self.margin)
        return least if self.clearance is None else np.maximum(least, self.clearance)

    def admitted(self, v: Array) -> Array:
        """Those of a batch of members that the loop may use."""
        return v[self.admits(v)] if self.has_holes else v

    @cached_property
    def scales(self) -> Array:
        """The range of each state and input, or a stand-in where it has none."""
        plant = self.plant
        if self.guide:
            z = self.guide["solution"]
        else:
            z = self.formula(plant.declared_references.samples(5))
        return signal_scales(plant, typical_points(plant, z))

    @cached_property
    def formula(self) -> Formula:
        """The closed form, or else the residual."""
        if not self.guide:
            return closed_form(self.plant)
        example = (self.guide["solution"][0], self.references.centre)
        return self.plant.formula("residual", lambda z, v: residual(self.plant, z, v), example)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.guide or {"unused": np.zeros((1, 1))})

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self.plant, self.formula, self.scales)

    def _chord(self, grid: Grid, v: Array) -> Array:
        start = grid.interpolate(self.guide["solution"], v)
        inverse = grid.interpolate(self.guide["inverse"], v)
        z, active = start.copy(), np.arange(len(v))
        with np.errstate(all="ignore"):
            for _ in range(CHORD_STEPS):
                step = apply(inverse[active], self.formula(z[active], v[active]))
                z[active] -= step
                active = active[~is_settled(step, z[active], self.scales)]
                if not len(active):
                    break
        active = np.union1d(active, np.flatnonzero(~np.isfinite(z).all(axis=1)))
        z[active] = self._newton(start[active], v[active])
        return z


def typical_points(plant: Plant, z: Array) -> Array:
    """The admissible ones among these points (x, u), or else the initial one."""
    values = plant.constraints.values(z[:, : plant.n], z[:, plant.n :])
    good = np.isfinite(z).all(axis=1) & (values.max(axis=1) <= 0)
    return z[good] if good.any() else np.concatenate([plant.initial_state, plant.input_guess])[None]

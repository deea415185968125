"""The steady-state map v -> (h(v), u_s(v)): f(x, u) = x, with the reference output equal to v."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.plant.grid import Columns, Grid
from ocorg_ros.plant.newton import BatchNewton
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.scales import signal_scales
from ocorg_ros.symbolic.formula import Formula

DEFAULT_MARGIN = 0.005  # of a constraint's scale
_MOST_PAIRS, _PAIRS_AT_ONCE = 50_000_000, 50_000
_POINTS_FOR_A_PERIOD = 16


def closed_form(plant: Plant) -> Formula:
    """v -> (x, u) by the model's own `steady_state`."""
    return plant.formula("closed_form", plant.steady_state_of, [plant.declared_references.centre])


def residual(plant: Plant, z: Array, v: Array) -> Formula:
    """(z, v) -> r, which is 0 where z = (x, u) is the steady state of v. It takes an example."""

    def function(z: Array, v: Array) -> Array:
        x, u = z[: plant.n], z[plant.n :]
        drift, reference = plant.drift(x, u), plant.reference_of(x, u)
        assert reference is not None  # a model without it has a closed form
        return np.concatenate([drift, reference - v])

    return plant.formula("residual", function, (z, v))


def steady_newton(plant: Plant, residual: Formula, scales: Array) -> BatchNewton:
    """The solver for that residual."""
    row_scales = np.concatenate([scales[: plant.n], plant.declared_references.width])
    return BatchNewton(residual, scales, row_scales)


def nearest(anchors: Array, v: Array, width: Array) -> Indices:
    """For each reference, the index of the closest anchor, in shares of the ranges."""
    from scipy.spatial import cKDTree

    return cKDTree(anchors / width).query(np.nan_to_num(v) / width)[1]


def nearest_of_few(anchors: Array, v: Array, width: Array) -> Indices:
    """As `nearest`, but by trying every pair while that is quick: SciPy costs a node 30 MB."""
    if len(anchors) * len(v) > _MOST_PAIRS:
        return nearest(anchors, v, width)
    points, anchors = (np.nan_to_num(v) - anchors[0]) / width, (anchors - anchors[0]) / width
    halves = (anchors * anchors).sum(axis=1) / 2
    batches = np.array_split(points, 1 + len(anchors) * len(v) // _PAIRS_AT_ONCE)
    return np.concatenate([(halves - batch @ anchors.T).argmin(axis=1) for batch in batches])


@dataclass(frozen=True, eq=False)
class SteadyStates:
    """The references and their steady states, to about 1e-11 of the scales.

    `references` is convex and holds every reference whose steady state keeps `margin` of each
    constraint's scale. With `has_holes` it also holds some that `admits` refuses, and with
    `is_convex` none of those lies between two that it admits. A robust design may ask for more
    `clearance` to some constraints.

    Without a closed form, `guide` holds the solution and the inverse Jacobian of `residual` at
    each node, and Newton's method starts from their interpolation. Without a grid, `guide` holds
    some references with their solutions, and it starts from the nearest.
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
            start, inverse = (
                self.grid.interpolate(self.guide[name], rows) for name in ("solution", "inverse")
            )
            z = self._newton(start, rows, inverse)
        return z.reshape(*np.shape(v)[:-1], len(self.scales))

    def admits(self, v: Array) -> Mask:
        """Whether a steady state exists and keeps half the margin."""
        return (self.plant.constraints.values(*self(v)) + self.margins / 2).max(axis=-1) <= 0

    @cached_property
    def margins(self) -> Array:
        """The margin to each constraint."""
        least = np.full(len(self.plant.constraints.names), self.margin)
        return least if self.clearance is None else np.maximum(least, self.clearance)

    def admitted(self, v: Array) -> Array:
        """Those of a batch of references in the polytope that the loop may use."""
        return v[self.admits(v)] if self.has_holes else v

    @cached_property
    def scales(self) -> Array:
        """The range of each state and input, or a typical size where it has no limits."""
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
        return residual(self.plant, self.guide["solution"][0], self.references.centre)

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.guide or {"unused": np.zeros((1, 1))})

    @cached_property
    def _newton(self) -> BatchNewton:
        return steady_newton(self.plant, self.formula, self.scales)


def typical_points(plant: Plant, z: Array) -> Array:
    """The admissible ones among these points (x, u), or else the initial one."""
    values = plant.constraints.values(z[:, : plant.n], z[:, plant.n :])
    good = np.isfinite(z).all(axis=1) & (values.max(axis=1) <= 0)
    return z[good] if good.any() else np.concatenate([plant.initial_state, plant.input_guess])[None]

"""Level sets of the saturated loop under bounded disturbance w and noise e:

    x+ = f(x, sat g(x + e, v)) + w.

The symbols are those of docs/robust.md: ρ = sqrt V, R is a set's radius, ε is the most that noise
changes ρ, and S = 0.99 R - 2 ε is the radius within which the state must settle.
"""

from __future__ import annotations

import copy
import functools
import itertools
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets, along, length, times
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.scales import constraint_slopes
from ocorg_ros.symbolic.formula import Formula

#: The share of R that is left for the governor to move in, once the state has settled.
_ROOM_TO_MOVE = 0.01
#: A box with more dimensions has too many corners to try them all.
_MOST_DIMENSIONS = 10


class Bounds(NamedTuple):
    """The largest |w| and |e|, per state."""

    disturbance: Array
    noise: Array


class RobustSets(LevelSets):
    """On points, the linearised loop is p+ = linear_step p + error_input s.

    There s is w and then e, as shares of their bounds. Per reference, `to_points` is W / R,
    `to_states` is its inverse, `noise_share` is ε / R and `settled` is S / R.

    Args:
        headroom: A factor on the declared bounds.
    """

    def __init__(self, design: Design, v: Array, headroom: float = 1.0) -> None:
        super().__init__(design, v)
        plant, options = self.plant, design.options
        self.saturate = _saturation(plant)
        self.bounds = Bounds(*headroom * np.array([options.disturbance, options.noise]))
        at_rest = constraint_slopes(plant, self.x[:1], self.u[:1])[0]
        #: Per constraint: whether it is affine in x alone, so that its worst state is known.
        self.is_plane = tuple(plant.constraints.values.is_affine & ~at_rest[:, plant.n :].any(1))
        # Between nodes, the running loop's ε exceeds the true one by this much.
        exact = box_radius(self.whiten, np.array(options.noise))
        self._noise_excess = interpolated_noise(design, noise_radii(design), v) - exact
        _ = self.state_gradients  # once, for all the sets that are derived from these
        self._set_radius(self.radius)

    def with_metric(self, metric: Array, radius: Array) -> RobustSets:
        """The same references with other ellipsoids."""
        other = copy.copy(self)
        other._set_metric(metric)
        other._set_radius(radius)
        return other

    def _set_radius(self, radius: Array) -> None:
        self.radius = np.maximum(radius, 1e-100)
        self.to_points = self.whiten / self.radius[:, None, None]
        self.to_states = self.unwhiten * self.radius[:, None, None]
        self.error_input = self.to_points @ self.errors_through(self.b @ self.gain)
        self.noise_share = box_radius(self.to_points, self.bounds.noise)
        self.settled = 1 - _ROOM_TO_MOVE - 2 * self.noise_share - self._noise_excess / self.radius

    def errors_through(self, feedback: Array) -> Array:
        """What each disturbance and each noise at its bound adds to x+, given dx+/de."""
        direct = np.broadcast_to(np.diag(self.bounds.disturbance), feedback.shape)
        return np.concatenate([direct, feedback * self.bounds.noise], axis=-1)

    def control_slope(self, y: Array) -> Array:
        """dg/dy."""
        if self._feedback is not None:
            return self._feedback.jacobian(0, y, along(self.v, y))
        return along(self.gain, y[..., None])

    def command(self, y: Array) -> Array:
        """sat g(y, v): the input that the measurement y leads to."""
        return self.saturate(y, self.control(y))

    def disturbed_length(self, offsets: Array) -> Array:
        """|offsets + w|_P / R, for the corner w that two steps of ascent find to be the worst."""
        moved = points = times(self.to_points, offsets)
        edges = self.error_input[..., : self.plant.n]
        for _ in range(2 if self.bounds.disturbance.any() else 0):
            moved = points + times(edges, signs_of(times(transpose(edges), moved)))
        return length(moved)


@functools.lru_cache(maxsize=1)
def _saturation(plant: Plant) -> Formula:
    """(x, u) -> sat u. Tracing it costs more than most searches, so the last is kept."""
    return plant.formula("saturate", plant.saturate, (plant.initial_state, plant.input_guess))


def signs_of(values: Array) -> Array:
    """±1, and never 0."""
    return 1.0 - 2.0 * (values < 0)


def box_radius(whiten: Array, half_widths: Array) -> Array:
    """The largest |whiten d| for d in a box around zero; a bound, if it has too many corners."""
    edges = (whiten * half_widths)[..., half_widths > 0]
    size = edges.shape[-1]
    if not 0 < size <= _MOST_DIMENSIONS:
        return np.sqrt(np.abs(transpose(edges) @ edges).sum(axis=(1, 2)))
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
    return length(corners[: len(corners) // 2] @ transpose(edges)).max(axis=1)


def noise_radii(design: Design) -> Array:
    """ε at each node."""
    assert design.metric is not None
    return box_radius(transpose(np.linalg.cholesky(design.metric)), np.array(design.options.noise))


def interpolated_noise(design: Design, radii: Array, v: Array) -> Array:
    """At least ε at v, since its square is convex in P."""
    return np.sqrt(design.grid.interpolate(radii**2, v))

"""The reference set: a box, cut by any number of half-spaces."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, Mask, indexed_limits, lattice

_TOLERANCE = 1e-12  # relative
#: With more axes and more points than these, `samples` are random and no lattice.
_MOST_LATTICE_AXES, _MOST_SAMPLES = 4, 1024
#: With more combinations of faces, Qhull finds the vertices.
_MOST_COMBINATIONS = 5000


class Polytope:
    """{v : low <= v <= high, normals v <= offsets}.

    Along an `endless` axis, such as an angle's, the set is unbounded, and the box is only the part
    that a design covers. `least` and `most` are `low` and `high`, but infinite along such an axis.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        normals: Array | None = None,
        offsets: Array | None = None,
        endless: Sequence[int] = (),
    ) -> None:
        self.low, self.high = np.array(low, dtype=float), np.array(high, dtype=float)
        self.size = len(self.low)
        self.normals = np.reshape([] if normals is None else normals, (-1, self.size)).astype(float)
        self.offsets = np.array([] if offsets is None else offsets, dtype=float)
        self.width = self.high - self.low
        self.is_endless = np.isin(np.arange(self.size), endless)
        self.least, self.most = np.where(self.is_endless, [[-np.inf], [np.inf]], [low, high])
        self._limits, self._is_box = indexed_limits(self.least, self.most), not len(self.offsets)

    @cached_property
    def halfspaces(self) -> tuple[Array, Array]:
        """(A, b) of A v <= b, the box included."""
        identity = np.eye(self.size)
        return (
            np.vstack([identity, -identity, self.normals]),
            np.concatenate([self.high, -self.low, self.offsets]),
        )

    @cached_property
    def faces(self) -> Array:
        """The b of `halfspaces`, infinite where the set is endless."""
        return np.concatenate([self.most, -self.least, self.offsets])

    @cached_property
    def _sizes(self) -> Array:
        """Per half-space, the magnitude against which a difference is rounding."""
        normals, offsets = self.halfspaces
        return np.abs(normals) @ self.width + np.abs(offsets)

    @cached_property
    def vertices(self) -> Array:
        """The corners, one per row; none if the set is empty."""
        if self._is_box and (self.width > 0).all():
            return self.grid(2)
        if (self.width <= 0).any():
            return np.zeros((0, self.size))
        # In the unit box, tolerances mean the same in any units.
        normals, offsets = self.halfspaces
        normals, offsets = normals * self.width, offsets - normals @ self.low
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        points = _corners(normals / lengths[:, None], offsets / lengths)
        points = points[np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1]]
        return np.clip(self.low + points * self.width, self.low, self.high)

    @cached_property
    def centre(self) -> Array:
        return self.vertices.mean(axis=0)

    @property
    def is_empty(self) -> bool:
        """Whether the set has no interior."""
        if (self.width <= 0).any() or len(self.vertices) <= self.size:
            return True
        spread = (self.vertices - self.centre) / self.width
        return bool(np.linalg.matrix_rank(spread, tol=1e-9) < self.size)

    def contains(self, v: Array) -> Mask:
        """Membership of one point or of a batch."""
        inside = v @ self.halfspaces[0].T <= self.faces + _TOLERANCE * self._sizes
        return np.asarray(inside.all(axis=-1))

    def holds(self, v: Array) -> bool:
        """`contains` for one point, quick enough for every sample."""
        values = v.tolist()
        for index, low, high in self._limits:
            if not low <= values[index] <= high:
                return False
        return self._is_box or bool(self.contains(v))

    def project(self, v: Array) -> Array:
        """The Euclidean projection onto the set; `v` itself if it is a member."""
        if self.holds(v):
            return v
        clipped = np.clip(v, self.least, self.most)
        if self.contains(clipped):
            return clipped
        from scipy.optimize import nnls

        # Least-distance programming (Lawson and Hanson): exact, in finitely many steps.
        normals, offsets = self.halfspaces
        system = np.vstack([-normals.T, normals @ v - offsets])
        target = np.eye(self.size + 1)[-1]
        residual = system @ nnls(system, target)[0] - target
        return np.where(self.is_endless, v, self.pull_inside(v - residual[:-1] / residual[-1]))

    def pull_inside(self, v: Array) -> Array:
        """Move each outside point along the line to the centre, up to the boundary."""
        normals, offsets = self.halfspaces
        reach = ((v - self.centre) @ normals.T / (offsets - normals @ self.centre)).max(axis=-1)
        pulled = self.centre + (v - self.centre) / np.maximum(reach, 1.0)[..., None]
        return np.clip(np.where(reach[..., None] > 1.0, pulled, v), self.low, self.high)

    def cut(self, normal: Array, offset: float) -> Polytope:
        """The part with normal v <= offset, in its own tight box."""
        normal_size = np.abs(normal * self.width)
        axis = int(normal_size.argmax())
        if np.delete(normal_size, axis).sum() > 1e-12 * normal_size[axis]:
            normals, offsets = np.vstack([self.normals, normal]), np.append(self.offsets, offset)
            return Polytope(self.low, self.high, normals, offsets).tightened()
        low, high = self.low.copy(), self.high.copy()
        if normal[axis] > 0:
            high[axis] = min(high[axis], offset / normal[axis])
        else:
            low[axis] = max(low[axis], offset / normal[axis])
        return Polytope(low, high, self.normals, self.offsets).tightened()

    def tightened(self) -> Polytope:
        """The same set in its bounding box, without the half-spaces that cut nothing."""
        if not len(self.offsets) or self.is_empty:
            return self
        box = Polytope(self.vertices.min(axis=0), self.vertices.max(axis=0))
        sizes = self._sizes[2 * self.size :]
        touches = (self.vertices @ self.normals.T).max(axis=0) > self.offsets - 1e-9 * sizes
        cuts = (box.vertices @ self.normals.T).max(axis=0) > self.offsets + _TOLERANCE * sizes
        return Polytope(
            box.low, box.high, self.normals[touches & cuts], self.offsets[touches & cuts]
        )

    def grid(self, count: int) -> Array:
        """`count` points per axis over the box, members or not."""
        return lattice(np.linspace(self.low, self.high, count).T)

    def samples(self, count: int) -> Array:
        """Members that cover the set and its boundary, `count` per axis unless that is too many."""
        if self.size > _MOST_LATTICE_AXES and count**self.size > _MOST_SAMPLES:
            rng = np.random.default_rng(0)
            corners = rng.permutation(self.vertices)[: _MOST_SAMPLES // 4]
            return np.vstack([corners, self.random(rng, _MOST_SAMPLES - len(corners))])
        points = self.pull_inside(self.grid(count))
        return np.vstack([points, self.vertices]) if len(self.offsets) else points

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """Random members, about a tenth of them on the boundary."""
        overhang = 0.05 * self.width / self.size
        box = rng.uniform(self.low - overhang, self.high + overhang, (count, self.size))
        return self.pull_inside(np.clip(box, self.low, self.high))

    def describe(self, names: list[str]) -> str:
        """The ranges, for a message."""
        ranges = ", ".join(
            f"{name} in [{low:.6g}, {high:.6g}]"
            for name, low, high in zip(names, self.low, self.high, strict=True)
        )
        return ranges + (f", cut by {len(self.offsets)} half-space(s)" if len(self.offsets) else "")


def _corners(normals: Array, offsets: Array) -> Array:
    """The vertices of {v : normals v <= offsets}, some more than once; normals have length 1."""
    count, size = normals.shape
    if math.comb(count, size) <= _MOST_COMBINATIONS:
        rows = np.array(list(itertools.combinations(range(count), size)))
        rows = rows[np.abs(np.linalg.det(normals[rows])) > 1e-12]
        points = np.linalg.solve(normals[rows], offsets[rows][..., None])[..., 0]
        return points[(points @ normals.T <= offsets + 1e-9).all(axis=1)]
    from scipy.optimize import linprog
    from scipy.spatial import HalfspaceIntersection

    with_radius = np.column_stack([normals, np.ones(count)])
    ball = linprog(-np.eye(size + 1)[-1], with_radius, offsets, bounds=(None, None), method="highs")
    if not ball.success or ball.x[-1] < 1e-9:
        return np.zeros((0, size))
    return HalfspaceIntersection(np.column_stack([normals, -offsets]), ball.x[:-1]).intersections

"""Leads the reference around the holes in the reference set."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ocorg_ros.arrays import Array
from ocorg_ros.system.system import System

_POINTS_PER_AXIS = {1: 201, 2: 41, 3: 13, 4: 7}
_SCATTERED_POINTS = 2000
_CHECKS_PER_WIDTH = 100
_SAME_GOAL = 0.01  # of the width
_SAMPLES_PER_LOOK = 10
_CANDIDATES = 8


class Route:
    """Shortest paths on a map of admitted references; they prefer room to the constraints."""

    def __init__(self, system: System) -> None:
        self._steady, references = system.design.steady_states, system.references
        self._width, size = references.width, references.size
        if size in _POINTS_PER_AXIS:
            points = references.samples(_POINTS_PER_AXIS[size])
        else:
            points = references.random(np.random.default_rng(0), _SCATTERED_POINTS)
        points = np.unique(points, axis=0)
        is_free = self._slack(points) >= self._steady.margin / 2
        self._points = points[is_free]
        self._tree = cKDTree(self._points / self._width)
        count = min(max(3**size if size < 4 else 8 * size, 3), len(self._points))
        lengths, ends = (item[:, 1:].ravel() for item in self._tree.query(self._tree.data, count))
        starts = np.repeat(np.arange(len(self._points)), count - 1)
        is_open = self._slack((self._points[starts] + self._points[ends]) / 2) > 0
        slack = self._slack(self._points)
        self._room = float(np.quantile(slack, 0.25))
        toll = 1 + self._room / (slack[starts] + slack[ends])
        edges = ((lengths * toll)[is_open], (starts[is_open], ends[is_open]))
        self._map = csr_matrix(edges, shape=(len(self._points),) * 2)
        self._goal = self._next = self._turns = np.full(size, np.nan)
        self._waypoint: Array | None = None
        self._age, self._is_disturbed = 0, bool(system.plant.disturbance_names)

    def toward(self, previous: Array, desired: Array) -> Array:
        """`desired` itself if the way is free, or else the farthest point of a path in sight."""
        self._age += 1
        is_new = not np.abs((desired - self._goal) / self._width).max() <= _SAME_GOAL
        if is_new:
            self._goal, self._next = desired.copy(), np.empty(0)
        if is_new or self._age >= _SAMPLES_PER_LOOK:
            self._age, self._waypoint = 0, self._look(previous, desired)
        return desired if self._waypoint is None else self._waypoint

    def _look(self, previous: Array, desired: Array) -> Array | None:
        is_off_the_map = (
            self._is_disturbed and (self._slack(np.array([previous, desired])) < 0).any()
        )
        if is_off_the_map or self._in_sight(previous, desired[None])[0]:
            return None
        if not len(self._next):  # the map covers the box, which an endless reference may have left
            away = (previous + desired) / 2 - self._steady.references.centre
            self._turns = self._steady.reachable.is_endless * math.tau * np.round(away / math.tau)
        previous, desired = previous - self._turns, desired - self._turns
        if not len(self._next):
            last = self._tree.query(desired / self._width)[1]
            self._next = dijkstra(self._map, False, last, return_predecessors=True)[1]
        path = [int(self._tree.query(previous / self._width)[1])]
        while self._next[path[-1]] >= 0:
            path.append(int(self._next[path[-1]]))
        if len(path) == 1:  # at the end of the path, or on an island
            return None
        spread = np.unique(np.geomspace(1, len(path) - 1, _CANDIDATES).round().astype(int))
        candidates = self._points[path][spread]
        farthest = np.flatnonzero(self._in_sight(previous, candidates)).max(initial=0)
        return candidates[farthest] + self._turns

    def _in_sight(self, start: Array, ends: Array) -> Array:
        """Whether the line to each end keeps most of the slack that the two ends have."""
        count = 3 + int(_CHECKS_PER_WIDTH * np.abs((ends - start) / self._width).max())
        slack = self._slack(start + np.linspace(0, 1, count)[:, None, None] * (ends - start))
        return slack.min(axis=0) >= 0.5 * np.minimum(np.minimum(slack[0], slack[-1]), self._room)

    def _slack(self, v: Array) -> Array:
        values = self._steady.plant.constraints.values(*self._steady(v))
        return np.nan_to_num(-(values + self._steady.margins / 2).max(axis=-1), nan=-1.0)

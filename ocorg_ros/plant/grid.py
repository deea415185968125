"""Gain scheduling: a regular grid over the references, with multilinear interpolation."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, Indices, lattice

#: With more references, a design has no grid unless it needs one or is told to.
MOST_DEFAULT_AXES = 4


def default_count(references: int) -> int:
    """Nodes per axis."""
    return {1: 451, 2: 21, 3: 9, 4: 5}.get(references, 3)


@dataclass(frozen=True, eq=False)
class Grid:
    """`count` evenly spaced nodes per axis between `low` and `high`."""

    low: Array
    high: Array
    count: int

    @cached_property
    def nodes(self) -> Array:
        return lattice(np.linspace(self.low, self.high, self.count).T)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count,) * len(self.low)

    @cached_property
    def geometry(self) -> Array:
        """Rows: first node, nodes per unit, node count. Kernels take the grid in this form."""
        density = (self.count - 1) / (self.high - self.low)
        return np.array([self.low, density, np.full(len(self.low), float(self.count))])

    def corners(self, v: Array) -> Iterator[tuple[Indices, Array]]:
        """For a batch of references: each corner of their cells, as node index and weight."""
        position = np.clip((v - self.low) * self.geometry[1], 0, self.count - 1)
        cell = np.minimum(position.astype(int), self.count - 2)
        fraction = position - cell
        for corner in itertools.product((0, 1), repeat=len(self.low)):
            index = np.ravel_multi_index(tuple(np.moveaxis(cell + corner, -1, 0)), self.shape)
            yield np.asarray(index), np.where(corner, fraction, 1 - fraction).prod(axis=-1)

    def interpolate(self, values: Array, v: Array) -> Array:
        """Multilinear interpolation of one value (of any shape) per node."""
        padding = (..., *[None] * (values.ndim - 1))
        terms = (np.asarray(weight)[padding] * values[index] for index, weight in self.corners(v))
        return np.asarray(sum(terms))


class Columns:
    """Packs named per-node arrays into one table, and finds them again in a row of it."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.table = np.ascontiguousarray(
            np.hstack([array.reshape(len(array), -1) for array in arrays.values()]), dtype=float
        )
        self._shapes = {name: array.shape[1:] for name, array in arrays.items()}
        sizes = [array[0].size for array in arrays.values()]
        self.start = dict(zip(arrays, itertools.accumulate([0, *sizes[:-1]]), strict=True))

    def read(self, row: Array, name: str) -> Array:
        shape, start = self._shapes[name], self.start[name]
        return row[start : start + int(np.prod(shape))].reshape(shape)

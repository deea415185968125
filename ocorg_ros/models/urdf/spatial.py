"""Vectors and inertias as tuples, so that they hold numbers, batches or symbols alike.

The tracer drops products with a constant 0 or 1, so a sparse robot gives a short formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ocorg_ros.arrays import Array

X, Z = 0, 2
#: A number, or a batch of them. A symbol acts as a number.
Scalar = float | Array
Vector = tuple[Scalar, ...]
ZERO: Vector = (0.0, 0.0, 0.0)


class Turn(NamedTuple):
    """An elementary rotation, about one coordinate axis, from an outer frame to an inner one."""

    axis: int
    cos: Scalar
    sin: Scalar


class Inertia(NamedTuple):
    """A mass, its first moment and its inertia tensor, both about the frame's origin."""

    mass: Scalar
    moment: Vector
    tensor: tuple[Vector, ...]


def add(first: Vector, *others: Vector) -> Vector:
    x, y, z = first
    for other in others:
        x, y, z = x + other[0], y + other[1], z + other[2]
    return x, y, z


def scaled(factor: Scalar, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


def dot(a: Vector, b: Vector) -> Scalar:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def times(matrix: Sequence[Vector], vector: Vector) -> Vector:
    return dot(matrix[0], vector), dot(matrix[1], vector), dot(matrix[2], vector)


def inward(turns: Sequence[Turn], vector: Vector) -> Vector:
    """A vector of the outer frame, in the inner one's coordinates."""
    items = list(vector)
    for axis, cos, sin in turns:
        i, j = (axis + 1) % 3, (axis + 2) % 3
        items[i], items[j] = cos * items[i] + sin * items[j], cos * items[j] - sin * items[i]
    return tuple(items)


def outward(turns: Sequence[Turn], vector: Vector) -> Vector:
    """A vector of the inner frame, in the outer one's coordinates."""
    items = list(vector)
    for axis, cos, sin in reversed(turns):
        i, j = (axis + 1) % 3, (axis + 2) % 3
        items[i], items[j] = cos * items[i] - sin * items[j], cos * items[j] + sin * items[i]
    return tuple(items)


def combined(first: Inertia, second: Inertia) -> Inertia:
    tensor = tuple(map(add, first.tensor, second.tensor))
    return Inertia(first.mass + second.mass, add(first.moment, second.moment), _symmetric(tensor))


def point_mass(mass: Scalar, position: Vector) -> Inertia:
    return moved(Inertia(mass, ZERO, (ZERO,) * 3), (), position)


def moved(inertia: Inertia, turns: Sequence[Turn], offset: Vector) -> Inertia:
    """An inertia of the inner frame, in the outer one, where the inner origin is at `offset`.

    The tensor is rotated, and then shifted by the parallel axis theorem.
    """
    tensor = inertia.tensor
    for turn in reversed(turns):
        tensor = _turned(tensor, turn)
    before = outward(turns, inertia.moment)
    after = add(before, scaled(inertia.mass, offset))
    rows = [list(row) for row in tensor]
    squares = [offset[i] * (before[i] + after[i]) for i in range(3)]
    for i in range(3):
        rows[i][i] = rows[i][i] + (squares[i - 1] + squares[i - 2])
        for j in range(i):
            rows[i][j] = rows[i][j] - (offset[i] * after[j] + before[i] * offset[j])
    return Inertia(inertia.mass, after, _symmetric(rows))


def _turned(tensor: tuple[Vector, ...], turn: Turn) -> tuple[Vector, ...]:
    """R I Rᵀ."""
    k, cos, sin = turn
    i, j = (k + 1) % 3, (k + 2) % 3
    rows = [list(row) for row in tensor]
    rows[k] = list(outward([turn], tensor[k]))
    rows[i][k], rows[j][k] = rows[k][i], rows[k][j]
    if isinstance(cos, float) and cos == 0:
        rows[i][i], rows[j][j] = tensor[j][j], tensor[i][i]
        rows[i][j] = rows[j][i] = -tensor[i][j]
    else:
        gap, square, product = tensor[i][i] - tensor[j][j], sin * sin, sin * cos
        shift = square * gap + 2 * product * tensor[i][j]
        rows[i][i], rows[j][j] = tensor[i][i] - shift, tensor[j][j] + shift
        rows[i][j] = rows[j][i] = product * gap + (1 - 2 * square) * tensor[i][j]
    return tuple(map(tuple, rows))


def _symmetric(rows: Sequence[Sequence[Scalar]]) -> tuple[Vector, ...]:
    """From the lower triangle."""
    (xx, _, _), (yx, yy, _), (zx, zy, zz) = rows
    return (xx, yx, zx), (yx, yy, zy), (zx, zy, zz)

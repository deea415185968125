"""Vector and matrix operations for kernels: loops when compiled, and numpy in Python.

Both forms round alike, so they give the same bits. A governor may magnify any difference.

In Python, the operations that `design/riccati.py` and `plant/newton.py` use also take a batch of
problems along a last axis, so that indexing reads the same. A batch may round differently.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import sqrt

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.symbolic.c.source import floats as floats
from ocorg_ros.symbolic.kernels import kernel, with_numpy_form

#: What a formula takes or gives: a tuple, or the result of `floats`.
Values = Sequence[float]


def _put(out: Array, values: Values | Array) -> None:
    # numpy overlooks that two vectors overlap if their strides differ.
    out[: len(values)] = values.copy() if type(values) is np.ndarray else values


@with_numpy_form(_put)
def put(out: Array, values: Values | Array) -> None:
    """Write the values to the start of `out`."""
    for index in range(len(values)):
        out[index] = values[index]


@with_numpy_form(lambda out, value: out.fill(value))
def fill(out: Array, value: float) -> None:
    for index in range(len(out)):
        out[index] = value


@kernel
def exchange(one: Array, other: Array) -> None:
    for index in range(len(one)):
        one[index], other[index] = other[index], one[index]


@with_numpy_form(lambda one, other: one.tolist() == other.tolist())
def same(one: Array, other: Array) -> bool:
    equal = True
    for index in range(len(one)):
        equal &= one[index] == other[index]
    return equal


@with_numpy_form(lambda out, weight, values: np.add(out, weight * values[: len(out)], out=out))
def add_scaled(out: Array, weight: float, values: Array) -> None:
    for index in range(len(out)):
        out[index] += weight * values[index]


def _dot(one: Array, other: Array) -> np.float64:
    total = 0.0
    for first, second in zip(one.tolist(), other.tolist(), strict=False):
        total += first * second
    return np.float64(total)  # which may be divided by when it is 0


def _sum_of_products(out: Array, one: Array, other: Array) -> None:
    """Over the first axis, in order. numpy keeps to that unless it is the only long one."""
    products = np.multiply(one, other, order="C")
    if out.size > 1 or len(products) < 3:
        np.add.reduce(products, out=out)
    else:
        out[...] = np.add.accumulate(products)[-1]


@with_numpy_form(_dot)
def dot(one: Array, other: Array) -> float:
    """The scalar product, over the length of the first vector."""
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


def _transform(out: Array, matrix: Array, vector: Array) -> None:
    if out.ndim == 1:
        _sum_of_products(out, matrix.T, vector[:, None])
    else:
        np.einsum("ijk,jk->ik", matrix, vector, out=out)


@with_numpy_form(_transform)
def transform(out: Array, matrix: Array, vector: Array) -> None:
    """out = matrix @ vector."""
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] = total


def _multiply(out: Array, left: Array, right: Array) -> None:
    if out.ndim == 2:
        _sum_of_products(out, left.T[..., None], right[:, None])
    else:
        np.matmul(left.transpose(2, 0, 1), right.transpose(2, 0, 1), out=out.transpose(2, 0, 1))


@with_numpy_form(_multiply)
def multiply(out: Array, left: Array, right: Array) -> None:
    """out = left @ right."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            for j in range(out.shape[1]):
                out[i, j] += factor * right[k, j]


def _invert_batch(out: Array, matrices: Array) -> None:
    try:
        out[...] = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # numpy refuses the whole batch for one singular matrix
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        out[regular], out[~regular] = np.linalg.inv(matrices[regular]), np.nan


def _invert(out: Array, matrix: Array) -> None:
    if out.ndim > 2:
        _invert_batch(out.transpose(2, 0, 1), matrix.transpose(2, 0, 1))
        return
    size = len(matrix)
    both = np.concatenate([matrix, np.eye(size)], axis=1)
    for k in range(size):
        sizes = list(map(abs, both[k:, k].tolist()))
        best = k + sizes.index(max(sizes))
        row = both[best] * (1.0 / both[best, k])
        both[best] = both[k]
        both -= both[:, k, None] * row
        both[k] = row
    out[...] = both[:, size:]


@with_numpy_form(_invert)
def invert(out: Array, matrix: Array) -> None:
    """By Gauss-Jordan with row pivoting, which overwrites `matrix`. Not finite if singular."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        scale = 1.0 / matrix[best, k]
        for j in range(size):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] * scale
            out[best, j], out[k, j] = out[k, j], out[best, j] * scale
        for i in range(size):
            factor = matrix[i, k]
            if i != k and factor != 0.0:
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
                    out[i, j] -= factor * out[k, j]


@with_numpy_form(lambda out, matrix: np.copyto(out, matrix.swapaxes(0, 1)))
def transpose(out: Array, matrix: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = matrix[j, i]


@with_numpy_form(lambda matrix: np.copyto(matrix, 0.5 * (matrix + matrix.T)))
def symmetrise(matrix: Array) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])


@with_numpy_form(lambda out, weight, matrix: np.add(out, weight * matrix, out=out))
def add_matrix(out: Array, weight: float, matrix: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] += weight * matrix[i, j]


def _add_outer(out: Array, weight: float, vector: Array) -> None:
    out[: len(vector), : len(vector)] += weight * (vector[:, None] * vector)


@with_numpy_form(_add_outer)
def add_outer(out: Array, weight: float, vector: Array) -> None:
    for i in range(len(vector)):
        for j in range(len(vector)):
            out[i, j] += weight * (vector[i] * vector[j])


@with_numpy_form(
    lambda out, table, rows, weights: _sum_of_products(out, weights[:, None], table.take(rows, 0))
)
def blend(out: Array, table: Array, rows: Indices, weights: Array) -> None:
    """The weighted sum of some rows of a table."""
    for index in range(len(out)):
        out[index] = 0.0
    for k in range(len(rows)):
        for index in range(len(out)):
            out[index] += weights[k] * table[rows[k], index]


def _larger(one: float | Array, other: float) -> float | Array:
    return np.maximum(one, other) if isinstance(one, np.ndarray) else max(one, other)


@with_numpy_form(_larger)
def larger(one: float, other: float) -> float:
    """max, whose first argument may be a batch."""
    return max(one, other)


def _largest(values: Array, scales: Array) -> float | Array:
    most = np.abs(values / scales).max(axis=0)
    return most if values.ndim > 1 else float(most)


@with_numpy_form(_largest)
def largest(values: Array, scales: Array) -> float:
    """max |values / scales|; NaN if an entry is NaN."""
    most = 0.0
    for index in range(len(values)):
        size = abs(values[index] / scales[index])
        if size > most or size != size:
            most = size
    return most


def _largest_norm(matrix: Array) -> float:
    if matrix.ndim == 2:
        return sqrt(sum(_dot(row, row) for row in matrix))
    return sqrt(np.fmax.reduce(np.einsum("ijk,ijk->k", matrix, matrix), initial=0.0))


@with_numpy_form(_largest_norm)
def largest_norm(matrix: Array) -> float:
    """The Frobenius norm. Of a batch, the largest one that is not NaN."""
    total = 0.0
    for i in range(len(matrix)):
        total += dot(matrix[i], matrix[i])
    return sqrt(total)


def _distance(one: Array, other: Array, scales: Array) -> float:
    gaps = (one[: len(scales)] - other) / scales
    return sqrt(_dot(gaps, gaps))


@with_numpy_form(_distance)
def distance(one: Array, other: Array, scales: Array) -> float:
    """|(one - other) / scales|, the Euclidean norm. The first vector may be longer."""
    total = 0.0
    for index in range(len(scales)):
        gap = (one[index] - other[index]) / scales[index]
        total += gap * gap
    return sqrt(total)


@with_numpy_form(lambda values: int(values.argmin()))
def least(values: Array) -> int:
    """The index of the first NaN, or else of the smallest."""
    best = 0
    for index in range(len(values)):
        if values[index] != values[index]:
            return index
        if values[index] < values[best]:
            best = index
    return best


@with_numpy_form(lambda out, one, other: np.multiply(one, other, out=out))
def product(out: Array, one: Array, other: Array) -> None:
    for index in range(len(out)):
        out[index] = one[index] * other[index]

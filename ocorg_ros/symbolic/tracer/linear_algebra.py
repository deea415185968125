"""Linear algebra on symbols: Gaussian elimination, Cholesky's method, determinants and norms.

Pivoting exchanges rows with `where`, so the graph does not depend on the values.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.symbolic.elementwise import less, where
from ocorg_ros.symbolic.graph import Untraceable, Value, apply, is_constant
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.symbol import USE_NUMPY, SymbolArray, has_symbols, lowered, symbols

#: The functions here that replace numpy's and scipy's.
NAMES = "solve inv pinv lstsq det cholesky cho_factor cho_solve norm cross einsum".split()


def solve(matrix: ArrayLike, right: ArrayLike, **_scipy_options: object) -> Array:
    right = symbols(right)
    rows, _ = _eliminated(np.column_stack([_matrix(matrix), right]).tolist())
    columns = range(len(rows), len(rows[0]))
    solutions = [_back_substituted(rows, [row[column] for row in rows]) for column in columns]
    return symbols(solutions).T.reshape(right.shape)


def inv(matrix: Array, **_scipy_options: object) -> Array:
    return solve(matrix, np.eye(len(matrix)))


def pinv(matrix: ArrayLike) -> Array:
    """For a matrix of full rank."""
    matrix = _matrix(matrix)
    if matrix.shape[0] == matrix.shape[1]:
        return inv(matrix)
    is_wide = matrix.shape[0] < matrix.shape[1]
    return pinv(matrix.T).T if is_wide else solve(matrix.T @ matrix, matrix.T)


def lstsq(
    matrix: ArrayLike, right: ArrayLike, **_options: object
) -> tuple[Array, None, None, None]:
    inverse = pinv(matrix) if has_symbols(matrix) else np.linalg.pinv(lowered(matrix))
    return inverse @ symbols(right), None, None, None


def det(matrix: ArrayLike, **_scipy_options: object) -> Value:
    """Small ones by cofactors, which also have a derivative where the matrix is singular."""
    matrix = _matrix(matrix)
    if len(matrix) > 4:
        rows, sign = _eliminated(matrix.tolist())
        return sign * symbols(rows).diagonal().prod()
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = [det(np.delete(matrix[1:], column, 1)) for column in range(len(matrix))]
    return sum((-1) ** column * matrix[0, column] * minor for column, minor in enumerate(minors))


def cholesky(matrix: ArrayLike) -> Array:
    matrix = _matrix(matrix)
    lower = symbols(np.zeros(matrix.shape))
    for row, column in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[row, column] - sum(lower[row, :column] * lower[column, :column])
        is_diagonal = row == column
        lower[row, column] = apply("sqrt", rest) if is_diagonal else rest / lower[column, column]
    return lower


def cho_factor(matrix: ArrayLike, **_options: object) -> tuple[Array, bool]:
    return cholesky(matrix), True


def cho_solve(factor: tuple[Array, bool], right: ArrayLike, **_options: object) -> Array:
    lower = np.tril(factor[0] if factor[1] else factor[0].T)
    return solve(lower @ lower.T, right)


def einsum(subscripts: str, *operands: ArrayLike) -> Array:
    """numpy's own takes objects only from version 1.25."""
    terms, arrow, kept = subscripts.replace(" ", "").partition("->")
    arrays = list(zip(terms.split(","), map(symbols, operands), strict=True))
    sizes = {k: size for term, array in arrays for k, size in zip(term, array.shape, strict=True)}
    kept = kept if arrow else "".join(sorted(k for k in sizes if terms.count(k) == 1))
    result = np.zeros([sizes[k] for k in kept], dtype=object)
    for position in np.ndindex(*sizes.values()):
        at = dict(zip(sizes, position, strict=True))
        factors = [array[tuple(at[k] for k in term)] for term, array in arrays]
        result[tuple(at[k] for k in kept)] += math.prod(factors)
    return result


def norm(
    x: ArrayLike,
    ord: Dynamic = None,
    axis: int | tuple[int, ...] | None = None,
    keepdims: bool = False,
) -> object:
    x = symbols(x)
    if ord in (None, "fro") or (ord == 2 and (x.ndim == 1 or isinstance(axis, int))):
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if x.ndim != 1 and not isinstance(axis, int):
        raise Untraceable("this norm of a matrix needs plain numbers", USE_NUMPY)
    if abs(ord) == np.inf:
        return (
            abs(x).max(axis, keepdims=keepdims) if ord > 0 else abs(x).min(axis, keepdims=keepdims)
        )
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def cross(a: ArrayLike, b: ArrayLike) -> Array:
    a, b = symbols(a), symbols(b)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def solver(matrix: ArrayLike) -> Callable[[Array], Array]:
    """Solves for many right sides with one LU factorisation. It does not pivot, to keep zeros."""
    rows = _matrix(matrix).tolist()
    steps = [(k, i, _reduce(rows, k, i)) for k in range(len(rows)) for i in range(k + 1, len(rows))]

    def solved(right: Array) -> Array:
        values = list(right)
        for pivot, index, factor in steps:
            values[index] = values[index] - factor * values[pivot]
        return symbols(_back_substituted(rows, values))

    return solved


def _matrix(matrix: ArrayLike) -> SymbolArray:
    matrix = symbols(matrix)
    if matrix.ndim != 2:
        raise Untraceable("it treats a stack of matrices at once", "Loop over the matrices.")
    return matrix


def _eliminated(rows: list[list[Value]]) -> tuple[list[list[Value]], Value]:
    """The upper triangle by partial pivoting, and the sign of the exchanges."""
    sign: Value = 1.0
    for k in range(len(rows)):
        below = [i for i in range(k + 1, len(rows)) if not is_constant(rows[i][k], 0)]
        for i in below:
            swap = less(abs(rows[k][k]), abs(rows[i][k]))
            pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
            rows[k][k:] = [where(swap, lower, upper) for upper, lower in pairs]
            rows[i][k:] = [where(swap, upper, lower) for upper, lower in pairs]
            sign = where(swap, -sign, sign)
        for i in below:
            _reduce(rows, k, i)
    return rows, sign


def _reduce(rows: list[list[Value]], k: int, i: int) -> Value:
    """Clear column k of row i with row k, and return the multiple that does it."""
    if is_constant(rows[i][k], 0):
        return 0.0
    factor = apply("divide", rows[i][k], rows[k][k])
    pairs = zip(rows[k][k + 1 :], rows[i][k + 1 :], strict=True)
    rows[i][k:] = [0.0, *(lower - factor * upper for upper, lower in pairs)]
    return factor


def _back_substituted(rows: list[list[Value]], right: list[Value]) -> list[Value]:
    for k in reversed(range(len(rows))):
        known = sum(rows[k][j] * right[j] for j in range(k + 1, len(rows)))
        right[k] = apply("divide", right[k] - known, rows[k][k])
    return right

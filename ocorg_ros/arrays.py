"""Array helpers shared by the control and design code."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

#: Numbers; indices or counts; and truth values. A name's docstring or comment gives the shape.
Array = NDArray[np.floating]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
Number = TypeVar("Number", bound=np.generic)
#: What a model's function may raise outside its domain. Humble's LinAlgError is no ValueError.
DOMAIN_ERRORS = (ArithmeticError, ValueError, AssertionError, RuntimeError, np.linalg.LinAlgError)


def jacobian(
    function: Callable[[Array], Array], at: Array, step: Array | float | None = None
) -> Array:
    """Central differences of a batched function: (..., n) -> (..., outputs, n)."""
    steps = np.broadcast_to(1e-6 * np.maximum(np.abs(at), 1.0) if step is None else step, at.shape)
    columns = []
    for axis, unit in enumerate(np.eye(at.shape[-1])):
        offset = steps * unit
        rise = function(at + offset) - function(at - offset)
        columns.append(rise / (2 * steps[..., axis, None]))
    return np.stack(columns, axis=-1)


def apply(matrix: Array, vector: Array) -> Array:
    """Batched matrix times vector."""
    return np.matmul(matrix, vector[..., None])[..., 0]


def transpose(matrix: Array) -> Array:
    """Batched transpose."""
    return np.swapaxes(matrix, -1, -2)


def lattice(axes: Iterable[NDArray[Number]]) -> NDArray[Number]:
    """Every combination of the axes' values, one per row; the last axis varies fastest."""
    mesh = np.meshgrid(*axes, indexing="ij")
    return np.stack([coordinate.ravel() for coordinate in mesh], axis=-1)


def labelled(names: Iterable[str], values: Iterable[float]) -> str:
    """Format a vector for a message: 'temperature = 0.65, ...'."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def indexed_limits(low: Array, high: Array) -> list[tuple[int, float, float]]:
    """(index, low, high) per entry. On short vectors a loop over these beats numpy and zip."""
    return list(zip(range(len(low)), low.tolist(), high.tolist(), strict=True))

"""Look-ups and interpolation at a symbolic position, as a chain of `where` over the intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.symbolic.elementwise import either, is_nan, less, where
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, apply
from ocorg_ros.symbolic.tracer.exceptions import refuse_if_caught
from ocorg_ros.symbolic.tracer.number_types import INTEGER, selected, typed
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.paths import ACTIVE
from ocorg_ros.symbolic.tracer.symbol import (
    USE_NUMPY,
    SymbolArray,
    decided,
    has_symbols,
    is_scalar,
    mapped,
    promoted,
    symbols,
)

if TYPE_CHECKING:
    from scipy import interpolate


def item(container: Dynamic, key: object) -> Dynamic:
    """`container[key]`, where the key may be a symbol, or a mask of symbols."""
    if isinstance(key, Node):
        refuse_if_caught("a failed look-up")
        if isinstance(container, dict):
            return container[next(known for known in container if key == known)]
        index = where(less(key, 0), apply("add", key, len(container)), key)
        return _entry(container, index)
    if isinstance(key, SymbolArray):
        return container[decided(key)]
    if (
        type(key) is tuple
        and not isinstance(container, dict)
        and any(isinstance(part, Node) for part in key)
    ):
        axis = next(axis for axis, part in enumerate(key) if isinstance(part, Node))
        rows = [container[(*key[:axis], index)] for index in range(container.shape[axis])]
        rest = tuple(slice(None) for part in key[:axis] if isinstance(part, slice))
        return item(symbols(item(rows, key[axis])), rest + key[axis + 1 :])
    return container[key]


def _entry(container: Iterable[object], index: Value) -> object:
    """An entry that is no number may be changed in place, so it cannot always be a copy."""
    paths, entries = ACTIVE.get(), list(container)
    others = [entry for entry in entries if not is_scalar(entry)]
    if others and paths and not paths.local and isinstance(container, (list, tuple)):
        return next((entry for at, entry in enumerate(entries[:-1]) if index < at + 1), entries[-1])
    chosen = _piece(index, range(1, len(entries)), list(map(symbols, entries)))
    if others and paths:
        paths.copies.add(chosen, others, are_shared=True)
    return promoted(chosen) if isinstance(container, np.ndarray) else chosen


def interp(
    x: ArrayLike,
    xp: ArrayLike,
    fp: ArrayLike,
    left: Value | None = None,
    right: Value | None = None,
    period: float | None = None,
) -> object:
    xp, fp = symbols(xp), symbols(fp)
    if period is not None:
        order = np.argsort(np.array(xp % period, dtype=float))
        around = [order[-1], *order, order[0]]
        x, xp, fp = symbols(x) % period, xp[around] % period, fp[around]
        xp[[0, -1]] += [-period, period]
    rows = list(np.column_stack([xp[:-1], np.diff(fp) / np.diff(xp), fp[:-1]]))

    def one(at: Value) -> Value:
        start, slope, value = _piece(at, xp[1:-1], rows) if rows else (xp[0], 0.0, fp[0])
        inside = slope * (at - start) + value
        inside = where(less(xp[-1], at), fp[-1] if right is None else right, inside)
        return where(less(at, xp[0]), fp[0] if left is None else left, inside)

    return mapped(one, x)


def searchsorted(edges: Iterable[Value], values: object, side: str = "left") -> object:
    passed = "less" if side == "left" else "less_equal"
    return mapped(lambda value: sum(apply(passed, edge, value) for edge in edges), values)


def interpolator(spline: object, x: object) -> object:
    """One of scipy's interpolators at x."""
    from scipy import interpolate

    if isinstance(spline, interpolate.RegularGridInterpolator) and spline.method == "linear":
        return _multilinear(spline, x)
    if isinstance(spline, interpolate.interp1d):
        return _interp1d(spline, x)
    if isinstance(spline, interpolate.UnivariateSpline) and spline.ext == 0:
        spline = interpolate.PPoly.from_spline(spline._eval_args)
    elif isinstance(spline, interpolate.BSpline):
        spline = interpolate.PPoly.from_spline(spline, spline.extrapolate)
    if not isinstance(spline, interpolate.PPoly) or spline.c.ndim != 2 or has_symbols(spline.c):
        raise Untraceable(f"{type(spline).__name__} needs plain numbers", USE_NUMPY)
    low, high = spline.x[0], spline.x[-1]
    wide = np.flatnonzero(np.diff(spline.x) > 0)
    rows = list(symbols(np.column_stack([spline.x[wide], spline.c.T[wide]])))

    def one(at: Value) -> Value:
        if spline.extrapolate == "periodic":
            at = low + (at - low) % (high - low)
        start, value, *others = _piece(at, spline.x[wide[1:]], rows)
        for coefficient in others:
            value = value * (at - start) + coefficient
        outside = False if spline.extrapolate else either(less(at, low), less(high, at))
        return where(outside, np.nan, value)

    return mapped(one, x)


def _interp1d(table: interpolate.interp1d, x: object) -> object:
    from scipy import interpolate

    order = {"linear": 1, "spline": getattr(getattr(table, "_spline", None), "k", 3)}
    if table._kind not in order:
        raise Untraceable(f"interp1d of kind {table._kind} needs plain numbers", USE_NUMPY)
    value = interpolator(interpolate.make_interp_spline(table.x, table.y, order[table._kind]), x)
    if isinstance(table.fill_value, str):
        return value
    below, above = np.broadcast_to(np.nan if table.bounds_error else table.fill_value, 2)
    value = mapped(where, symbols(x) > table.x[-1], above, value)
    return mapped(where, symbols(x) < table.x[0], below, value)


def _multilinear(table: interpolate.RegularGridInterpolator, points: object) -> object:
    def one(*point: Value) -> Value:
        values: Dynamic = symbols(table.values)  # it loses an axis per coordinate
        outside: Value = False
        for at, knots in zip(point, table.grid, strict=True):
            cell = searchsorted(knots[1:-1], at, "right")
            start, end = item(knots[:-1], cell), item(knots[1:], cell)
            low, high = item(values[:-1], cell), item(values[1:], cell)
            values = low + (high - low) * ((at - start) / (end - start))
            outside = either(outside, either(less(at, knots[0]), less(knots[-1], at)))
        fill = np.nan if table.bounds_error else table.fill_value
        return values if fill is None else where(outside, fill, values)

    if isinstance(points, tuple):
        return mapped(one, *points)
    return mapped(one, *np.moveaxis(np.atleast_2d(symbols(points)), -1, 0))


def _piece(at: Value, edges: Iterable[Value], rows: Sequence[object]) -> Dynamic:
    """The row whose interval holds `at`: row k starts at edge k - 1."""
    chosen = rows[0]
    for edge, row in zip(edges, rows[1:], strict=True):
        chosen = mapped(selected, apply("less_equal", edge, at), row, chosen)
    return chosen


def position_of(better: Callable[[Value, Value], Value]) -> Callable[..., Value]:
    """Makes argmin and argmax."""

    def position(values: ArrayLike) -> Value:
        best, *others = symbols(values).flat
        found: Value = 0
        for index, value in enumerate(others, 1):
            wins = where(is_nan(best), False, either(better(value, best), is_nan(value)))
            best, found = where(wins, value, best), where(wins, index, found)
        return typed(found, INTEGER)

    return position

"""The symbolic forms of the functions of numpy and scipy."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.symbolic.elementwise import ELEMENTWISE, less
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, truth
from ocorg_ros.symbolic.tracer import linear_algebra, tables
from ocorg_ros.symbolic.tracer.builtin import in_order, to_float
from ocorg_ros.symbolic.tracer.exceptions import refuse_if_caught
from ocorg_ros.symbolic.tracer.number_types import (
    BOOLEANS,
    OF_DTYPE,
    Types,
    common_type,
    selected,
    types_of,
)
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.symbol import (
    FUNCTIONS,
    USE_NUMPY,
    SymbolArray,
    decided,
    has_symbols,
    lifted,
    lowered,
    mapped,
    promoted,
    symbols,
)


def call_numpy(function: Callable[..., object], *arguments: Dynamic, **options: object) -> object:
    """Call a function of numpy or scipy. Arrays of floats come back able to hold symbols."""
    name = getattr(function, "__name__", type(function).__name__)
    owner: Dynamic = getattr(function, "__self__", None)
    arguments = tuple(float if item is to_float else item for item in arguments)
    if options.get("dtype") is to_float:
        options["dtype"] = float
    if name == "fromiter":
        function, name, arguments = np.array, "array", (list(arguments[0]), *arguments[1:2])
        options.pop("count", None)
    if not has_symbols([arguments, list(options.values()), owner]):
        if "out" in options:
            return lifted(function(*arguments, **options))
        copies = lowered(arguments)
        result = function(*copies, **{key: lowered(item) for key, item in options.items()})
        if not _needs_originals(arguments, copies, result):
            return lifted(result)
    if hasattr(owner, "toarray"):
        return lifted(getattr(owner.toarray(), name)(*arguments, **options))
    if isinstance(owner, np.ndarray):
        return lifted(function(*arguments, **options))
    module = getattr(function, "__module__", None) or type(function).__module__
    if name != "norm" and module.startswith(("numpy.linalg", "scipy.linalg", "scipy.interpolate")):
        refuse_if_caught(f"an error of {name}")
    if type(function).__module__.startswith("scipy.interpolate"):
        return tables.interpolator(function, *arguments, **options)
    if isinstance(function, np.ufunc):
        return function(*map(symbols, arguments), **options)
    return _on_symbols(name, FUNCTIONS.get(name, function), arguments, options)


def _needs_originals(arguments: Sequence[object], copies: Sequence[Array], result: object) -> bool:
    """Whether a function has written into the copy of an argument, or given a view of it."""
    results = result if isinstance(result, (list, tuple)) else [result]
    return any(
        lowered(original).tobytes() != copy.tobytes()
        or any(isinstance(item, np.ndarray) and np.may_share_memory(item, copy) for item in results)
        for original, copy in zip(arguments, copies, strict=True)
        if isinstance(original, SymbolArray)
    )


def _on_symbols(
    name: str,
    function: Callable[..., object],
    arguments: Sequence[object],
    options: dict[str, Dynamic],
) -> object:
    """Symbols need arrays of objects, so a requested dtype is applied to the result."""
    asked: Dynamic = [options.get("dtype"), *filter(_is_type, arguments)][-1]
    dtype = None if asked is None else OF_DTYPE.get(np.dtype(asked).kind)
    if dtype and "dtype" in options:
        options["dtype"] = object
    arguments = tuple(
        object if dtype and item is asked else symbols(item) if _is_mask(item) else lifted(item)
        for item in arguments
    )
    try:
        result = lifted(function(*arguments, **options))
    except (TypeError, ValueError, AttributeError, Untraceable) as error:
        raise Untraceable(f"{name} needs plain numbers", USE_NUMPY) from error
    return promoted(result, dtype)


def _is_type(item: object) -> bool:
    if isinstance(item, str):
        return item in ("float", "float64", "f8", "double", "int", "int64", "bool")
    return isinstance(item, (type, np.dtype))


def _is_mask(item: object) -> bool:
    """A list of comparisons, which numpy must see as booleans and not as any objects."""
    if not isinstance(item, (list, tuple)):
        return False
    return bool(item) and all(types_of(part) <= BOOLEANS or _is_mask(part) for part in item)


def _clip(
    a: ArrayLike,
    a_min: ArrayLike | None = None,
    a_max: ArrayLike | None = None,
    out: Array | None = None,
    **named: ArrayLike | None,
) -> object:
    low, high = named.get("min", a_min), named.get("max", a_max)
    a = np.maximum(symbols(a), -np.inf if low is None else low)
    return np.minimum(symbols(a), np.inf if high is None else high, out=out)


def _select(conditions: Iterable[object], choices: Iterable[object], default: object = 0) -> object:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = mapped(selected, condition, choice, default)
    return default


def _piecewise(x: ArrayLike, conditions: Sequence[object], pieces: Iterable[object]) -> object:
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    count = len(conditions)
    chosen = _select(conditions[::-1], values[:count][::-1], [*values, 0.0][count])
    return promoted(chosen, common_type(symbols(x).flat))


def _nan_to_num(
    x: ArrayLike, nan: float = 0.0, posinf: float | None = None, neginf: float | None = None
) -> object:
    x, most = symbols(x), np.finfo(float).max
    replacements = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select([np.isnan(x), x == np.inf, x == -np.inf], replacements, x)


def _isclose(a: ArrayLike, b: ArrayLike, rtol: float = 1e-5, atol: float = 1e-8) -> object:
    return abs(symbols(a) - b) <= atol + rtol * abs(symbols(b))


def _median(values: ArrayLike) -> Value:
    ordered = in_order(symbols(values).flat)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _variance(values: ArrayLike, axis: int | None = None, ddof: int = 0) -> Array:
    values = symbols(values)
    count = values.size if axis is None else values.shape[axis]
    offsets = values - values.sum(axis, keepdims=True) / count
    return (offsets * offsets).sum(axis) / (count - ddof)


def _converted(dtype: Types, value: object) -> object:
    return promoted(symbols(value), dtype)


def _on_array(method: str) -> Callable[..., object]:
    """numpy would make a plain array of a list, and then compare its entries by branching."""
    return lambda values, *arguments, **options: getattr(symbols(values), method)(
        *arguments, **options
    )


FUNCTIONS.update(
    {name: getattr(linear_algebra, name) for name in linear_algebra.NAMES},
    **{name: _on_array(name) for name in ("max", "min", "any", "all")},
    amax=_on_array("max"),
    amin=_on_array("min"),
    where=lambda mask, *sides: mapped(selected, mask, *sides) if sides else decided(mask).nonzero(),
    logsumexp=lambda values: functools.reduce(np.logaddexp, symbols(values).flat),
    softmax=lambda values: np.exp(symbols(values) - FUNCTIONS["logsumexp"](values)),
    clip=_clip,
    select=_select,
    piecewise=_piecewise,
    interp=tables.interp,
    searchsorted=tables.searchsorted,
    digitize=lambda x, bins, right=False: tables.searchsorted(
        bins, x, "left" if right else "right"
    ),
    argmin=tables.position_of(less),
    argmax=tables.position_of(lambda a, b: less(b, a)),
    sort=lambda values: symbols(in_order(values)),
    median=_median,
    var=_variance,
    std=lambda *arguments, **options: np.sqrt(_variance(*arguments, **options)),
    count_nonzero=lambda values: sum(map(truth, symbols(values).flat)),
    nan_to_num=_nan_to_num,
    isclose=_isclose,
    allclose=lambda *arguments, **options: symbols(_isclose(*arguments, **options)).all(),
    **dict.fromkeys(
        ("round", "round_", "around"), lambda a, decimals=0: mapped(round, a, decimals)
    ),
    fix=functools.partial(mapped, ELEMENTWISE["trunc"]),
    sinc=lambda x: mapped(selected, x, np.sin(np.pi * symbols(x)) / (np.pi * symbols(x)), 1.0),
    real=lambda value: value,
    isscalar=lambda value: isinstance(value, Node),
    **{
        name: functools.partial(_converted, OF_DTYPE[np.dtype(name).kind])
        for name in ("float64", "double", "int64", "int32", "bool", "bool_")
    },
)

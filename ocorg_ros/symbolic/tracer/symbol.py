"""Arrays of symbols, which intercept numpy's functions, and conversions to and from plain ones."""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import TypeGuard

import numpy as np
from numpy.typing import DTypeLike

from ocorg_ros.arrays import Mask
from ocorg_ros.symbolic.elementwise import ELEMENTWISE, where
from ocorg_ros.symbolic.graph import Node, Untraceable, Value
from ocorg_ros.symbolic.tracer import number_types as types
from ocorg_ros.symbolic.tracer.exceptions import refuse_if_numpy_raises
from ocorg_ros.symbolic.tracer.number_types import cast, operated
from ocorg_ros.symbolic.tracer.origins import Dynamic

#: By name, the symbolic forms of numpy's and scipy's other functions. `library` fills it.
FUNCTIONS: dict[str, Callable[..., Dynamic]] = {}
USE_NUMPY = "Write this step with arithmetic and numpy, or as a table for np.interp."
_SCALARS = (Node, float, int, numbers.Real, np.bool_)


def is_scalar(value: object) -> TypeGuard[Value]:
    """Whether it is a symbol, or a real number of any type."""
    return isinstance(value, _SCALARS)


def has_symbols(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Node) for item in value.flat)
    if isinstance(value, (list, tuple)):
        return any(map(has_symbols, value))
    return isinstance(value, Node)


def symbols(value: object) -> SymbolArray:
    """A nesting of numbers and symbols as a `SymbolArray`."""
    return np.asarray(value, dtype=object).view(SymbolArray)


def lifted(value: object) -> Dynamic:
    """A result of numpy's with its float arrays as `SymbolArray`s, which can take symbols."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fO":
        return symbols(value) if value.ndim else value[()]
    if type(value) is list or type(value) is tuple:
        return type(value)(map(lifted, value))
    return value


def lowered(value: object) -> Dynamic:
    """The reverse of `lifted`, for a value without symbols."""
    if isinstance(value, SymbolArray):
        entries = list(value.flat)
        (kind,) = types.common_type(entries)
        return np.array(entries, dtype=kind).reshape(value.shape)
    if type(value) is list or type(value) is tuple:
        return type(value)(map(lowered, value))
    return value


def promoted(value: object, dtype: types.Types | None = None) -> Dynamic:
    """Type promotion: all entries get one dtype, as in an array. It copies only if one changes."""
    if isinstance(value, Node):
        return cast(value, dtype or types.common_type([value]))
    if not isinstance(value, SymbolArray) or value.dtype != object:
        return value
    old = list(value.flat)
    dtype = dtype or types.common_type(old)
    new = [cast(item, dtype) if is_scalar(item) else item for item in old]
    if not all(map(operator.is_, old, new)):
        value = value.copy()
        value.flat = new  # type: ignore[misc, assignment]
    return value if dtype == types.FLOAT or has_symbols(value) else lowered(value)


def mapped(function: Callable[..., object], *arguments: object) -> Dynamic:
    """A function of single values, broadcast over arrays."""
    plain = [np.asarray(item, dtype=object) for item in arguments]
    return lifted(_as_ufunc(function, len(arguments))(*plain))


@functools.lru_cache(maxsize=256)
def _as_ufunc(function: Callable[..., object], count: int) -> np.ufunc:
    return np.frompyfunc(function, count, 1, identity=None)


@functools.cache
def _on_entries(ufunc: np.ufunc) -> np.ufunc:
    return _as_ufunc(functools.partial(operated, ufunc.__name__, ufunc), ufunc.nin)


def call_ufunc(
    _self: object, ufunc: np.ufunc, method: str, *inputs: Dynamic, **options: Dynamic
) -> object:
    """numpy's `__array_ufunc__` protocol."""
    if method == "at":
        target, positions, values = inputs
        for position, value in np.broadcast(positions, symbols(values)):
            target[position] = ufunc(target[position], value)
        return None
    refuse_if_numpy_raises()
    name, (out,), mask = ufunc.__name__, options.pop("out", (None,)), options.pop("where", True)
    options = {key: options[key] for key in ("axis", "keepdims", "initial") if key in options}
    plain = [np.asarray(item, dtype=object) for item in inputs]
    if not has_symbols(plain):
        result = getattr(ufunc, method)(*lowered(inputs), **options)
    elif name == "matmul":
        result = np.matmul(*plain)
    elif name in ELEMENTWISE and (method == "__call__" or mask is True):
        counts = name == "add" and method in ("reduce", "accumulate")
        if counts and types.common_type(plain[0].flat) == types.BOOL:
            plain[0] = np.asarray(promoted(symbols(plain[0]), types.INTEGER))
        result = getattr(_on_entries(ufunc), method)(*plain, **options)
    else:
        raise Untraceable(f"{name} needs plain numbers", USE_NUMPY)
    if mask is not True:
        result = mapped(where, mask, result, np.nan if out is None else out)
    if out is None or (out.dtype != object and has_symbols(result) and out is inputs[0]):
        return lifted(result)  # the second case is `floats += symbols`
    out[...] = result
    return out


def call_function(
    _self: object,
    function: Callable[..., object],
    _types: object,
    arguments: Iterable[object],
    options: Mapping[str, object],
) -> object:
    """numpy's `__array_function__` protocol."""
    if function.__name__ in FUNCTIONS:
        return lifted(FUNCTIONS[function.__name__](*arguments, **options))
    numpys_own = np.ndarray.__array_function__
    return lifted(numpys_own(np.empty(0), function, (np.ndarray,), arguments, options))


class SymbolArray(np.ndarray):
    """An array of symbols and constants that behaves like one of numbers."""

    __array_ufunc__: Dynamic = call_ufunc
    __array_function__: Dynamic = call_function

    def astype(self, dtype: DTypeLike, *_order: object, **_options: object) -> Dynamic:  # type: ignore[override]
        if not has_symbols(self):
            return lifted(lowered(self).astype(dtype))
        return promoted(self.copy(), types.OF_DTYPE.get(np.dtype(dtype).kind))

    def tolist(self) -> Dynamic:
        return _as_pythons(super().tolist())

    def item(self, *position: Dynamic) -> Dynamic:
        return _as_pythons(super().item(*position))

    def argmax(self, *arguments: object, **options: object) -> Dynamic:
        return FUNCTIONS["argmax"](self, *arguments, **options)

    def argmin(self, *arguments: object, **options: object) -> Dynamic:
        return FUNCTIONS["argmin"](self, *arguments, **options)

    def round(self, decimals: int = 0) -> Dynamic:  # type: ignore[override]
        return FUNCTIONS["round"](self, decimals)

    def __setitem__(self, key: Dynamic, value: Dynamic) -> None:
        if self.dtype == object and isinstance(value, (*_SCALARS, np.ndarray, list, tuple)):
            dtype = types.common_type(self.flat)
            value = cast(value, dtype) if is_scalar(value) else promoted(symbols(value), dtype)
        if (
            isinstance(key, SymbolArray)
            and key.shape == self.shape
            and np.shape(value) in ((), self.shape)
        ):
            key, value = ..., promoted(mapped(types.selected, key, value, self))
        elif isinstance(key, SymbolArray):
            key = decided(key)
        super().__setitem__(key, value)


def _as_pythons(value: Dynamic) -> Dynamic:
    if isinstance(value, list):
        return list(map(_as_pythons, value))
    (kind,) = types.common_type([value])
    return types.typed(value, types.types_of(kind(0).item()))


def decided(mask: SymbolArray) -> Mask:
    """A mask as booleans, at the price of one branch per entry."""
    return np.array([bool(item) for item in mask.flat]).reshape(mask.shape)

"""Numbers and arrays that record what is done with them."""

from __future__ import annotations

import functools
import numbers
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ocorg_ros.symbolic.elementwise import ELEMENTWISE, where
from ocorg_ros.symbolic.graph import Node, Tape, Untraceable
from ocorg_ros.symbolic.operations import CONDITIONS
from ocorg_ros.symbolic.tracer import number_types as types
from ocorg_ros.symbolic.tracer.exceptions import HANDLERS, is_caught, raise_as_python
from ocorg_ros.symbolic.tracer.number_types import cast, operated, typed, types_of

#: By name, what takes the place of numpy's and scipy's other functions. `library` fills it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
USE_NUMPY = "Write this step with arithmetic and numpy, or as a table for np.interp."
_SCALARS = (Node, float, int, numbers.Real, np.bool_)


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Node) for item in value.flat)
    if isinstance(value, (list, tuple)):
        return any(map(has_symbols, value))
    return isinstance(value, Node)


def symbols(value: Any) -> Any:
    """Any nesting of numbers and symbols as a `SymbolArray`."""
    return np.asarray(value, dtype=object).view(SymbolArray)


def lifted(value: Any) -> Any:
    """A result of numpy's, in a form that symbols can be written into."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fO":
        return symbols(value) if value.ndim else value.item()
    return type(value)(map(lifted, value)) if type(value) in (list, tuple) else value


def lowered(value: Any) -> Any:
    """The reverse of `lifted`, for a value without symbols."""
    if isinstance(value, SymbolArray):
        entries = list(value.flat)
        (kind,) = types.common_type(entries)
        return np.array(entries, dtype=kind).reshape(value.shape)
    return type(value)(map(lowered, value)) if type(value) in (list, tuple) else value


def promoted(value: Any, dtype: types.Types | None = None) -> Any:
    """Entries of one type of numpy's, as an array has them. It is a copy only if one changes."""
    if isinstance(value, Node):
        return cast(value, dtype or types.common_type([value]))
    if not isinstance(value, SymbolArray) or value.dtype != object:
        return value
    old = list(value.flat)
    dtype = dtype or types.common_type(old)
    new = [cast(item, dtype) if isinstance(item, _SCALARS) else item for item in old]
    if not all(map(operator.is_, old, new)):
        value = value.copy()
        value.flat = new
    return value if dtype == types.FLOAT or has_symbols(value) else lowered(value)


def mapped(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of single values, broadcast over arrays."""
    plain = [np.asarray(item, dtype=object) for item in arguments]
    return lifted(_as_ufunc(function, len(arguments))(*plain))


@functools.lru_cache(maxsize=256)
def _as_ufunc(function: Callable[..., Any], count: int) -> np.ufunc:
    return np.frompyfunc(function, count, 1, identity=None)


@functools.cache
def _on_entries(ufunc: np.ufunc) -> np.ufunc:
    return _as_ufunc(functools.partial(operated, ufunc.__name__, ufunc), ufunc.nin)


def _ufunc(_self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    if method == "at":
        target, positions, values = inputs
        for position, value in np.broadcast(positions, symbols(values)):
            target[position] = ufunc(target[position], value)
        return None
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


def _function(_self: Any, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
    if function.__name__ in FUNCTIONS:
        return lifted(FUNCTIONS[function.__name__](*arguments, **options))
    numpys_own = np.ndarray.__array_function__
    return lifted(numpys_own(np.empty(0), function, (np.ndarray,), arguments, options))


def _operator(name: str, original: Any, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Any, other: Any) -> Any:
        a, b = (other, self) if reflected else (self, other)
        if isinstance(other, _SCALARS):
            if is_caught() and types_of(a) & types.PYTHONS and types_of(b) & types.PYTHONS:
                raise_as_python(name, b, types_of(a) | types_of(b) <= types.PYTHONS)
            return operated(name, original, a, b)
        if isinstance(other, complex):
            raise Untraceable("it uses complex numbers", "Keep real and imaginary parts apart.")
        is_array = isinstance(other, (np.ndarray, list, tuple))
        return _ufunc(self, getattr(np, name), "__call__", a, b) if is_array else NotImplemented

    return method


def _operators(name: str, original: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name, original), _operator(name, original, reflected=True)


def _invert(value: Any) -> Any:
    return ~(int(value) if type(value) is bool else value)  # Python warns about ~True


class Symbol(Node):
    """Stands for a number while a function is traced. `types` are those it would have."""

    __slots__ = ("types",)
    __array_ufunc__, __array_function__ = _ufunc, _function
    __add__, __radd__ = _operators("add", operator.add)
    __sub__, __rsub__ = _operators("subtract", operator.sub)
    __mul__, __rmul__ = _operators("multiply", operator.mul)
    __truediv__, __rtruediv__ = _operators("divide", operator.truediv)
    __floordiv__, __rfloordiv__ = _operators("floor_divide", operator.floordiv)
    __mod__, __rmod__ = _operators("remainder", operator.mod)
    __pow__, __rpow__ = _operators("power", operator.pow)
    __and__, __rand__ = _operators("bitwise_and", operator.and_)
    __or__, __ror__ = _operators("bitwise_or", operator.or_)
    __xor__, __rxor__ = _operators("bitwise_xor", operator.xor)
    __lt__, __gt__ = _operators("less", operator.lt)
    __le__, __ge__ = _operators("less_equal", operator.le)
    __eq__, __ne__ = _operator("equal", operator.eq), _operator("not_equal", operator.ne)

    def __init__(self, tape: Tape, op: str, operands: tuple, detail: Any) -> None:
        super().__init__(tape, op, operands, detail)
        self.types = types.BOOL if op in CONDITIONS else types.FLOAT

    def __hash__(self) -> int:
        if HANDLERS.get() is None:  # no trace is running
            return object.__hash__(self)
        if self.types <= types.BOOLEANS:
            return hash(bool(self))
        raise Untraceable("a signal is used as a key, or sought in a set", "Compare it with ==.")

    def __neg__(self) -> Any:
        return operated("negative", operator.neg, self)

    def __pos__(self) -> Symbol:
        return self

    def __abs__(self) -> Any:
        return operated("absolute", abs, self)

    def __invert__(self) -> Any:
        return operated("invert", _invert, self)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        rounded = ELEMENTWISE["rint"](self * scale) / scale
        return typed(rounded, types_of(0) if digits is None else self.types)

    def __bool__(self) -> bool:
        return self.tape.decide(self)

    def __float__(self) -> float:
        if self.types <= types.BOOLEANS:
            return float(bool(self))
        raise Untraceable(
            "a signal is stored in, or passed to, something that takes only plain numbers",
            f"Create arrays inside the function, with np.zeros. Or: {USE_NUMPY}",
        )

    def __index__(self) -> int:
        if self.types <= types.BOOLEANS:
            return int(bool(self))
        raise Untraceable(
            "a signal is used as a count or a position, or stored in an array of integers",
            "Use a fixed count, np.where or np.interp, and arrays of floats.",
        )

    def __format__(self, _specification: str) -> str:
        return "<signal>"

    def __deepcopy__(self, _memo: Any) -> Symbol:
        return self

    def __getattr__(self, name: str) -> Any:
        if name in ELEMENTWISE:  # numpy calls these on the entries of a plain array of objects
            return functools.partial(ELEMENTWISE[name], self)
        if name.startswith("_"):
            raise AttributeError(name)
        return lifted(getattr(symbols(self), name))


class SymbolArray(np.ndarray):
    """Stands for an array of numbers. Its entries are symbols and constants."""

    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _function

    def astype(self, dtype: Any, *_order: Any, **_options: Any) -> Any:  # type: ignore[override]
        if not has_symbols(self):
            return lifted(lowered(self).astype(dtype))
        return promoted(self.copy(), types.OF_DTYPE.get(np.dtype(dtype).kind))

    def argmax(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        return FUNCTIONS["argmax"](self, *arguments, **options)

    def argmin(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        return FUNCTIONS["argmin"](self, *arguments, **options)

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        return FUNCTIONS["round"](self, decimals)

    def __setitem__(self, key: Any, value: Any) -> None:
        if self.dtype == object and isinstance(value, (*_SCALARS, np.ndarray, list, tuple)):
            dtype = types.common_type(self.flat)
            value = (
                cast(value, dtype)
                if isinstance(value, _SCALARS)
                else promoted(symbols(value), dtype)
            )
        if (
            isinstance(key, SymbolArray)
            and key.shape == self.shape
            and np.shape(value) in ((), self.shape)
        ):
            key, value = ..., promoted(mapped(types.selected, key, value, self))
        elif isinstance(key, SymbolArray):
            key = decided(key)
        super().__setitem__(key, value)


def decided(mask: Any) -> np.ndarray:
    """A mask as booleans, at the price of one branch per entry."""
    return np.array([bool(item) for item in mask.flat]).reshape(mask.shape)

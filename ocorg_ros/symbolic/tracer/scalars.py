"""The number that records what is done with it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ocorg_ros.symbolic.elementwise import ELEMENTWISE
from ocorg_ros.symbolic.graph import Node, Tape, Untraceable
from ocorg_ros.symbolic.operations import CONDITIONS
from ocorg_ros.symbolic.tracer import number_types as types
from ocorg_ros.symbolic.tracer.exceptions import (
    HANDLERS,
    is_caught,
    raise_as_python,
    refuse_if_numpy_raises,
)
from ocorg_ros.symbolic.tracer.number_types import operated, typed, types_of
from ocorg_ros.symbolic.tracer.symbol import (
    SCALARS,
    USE_NUMPY,
    call_function,
    call_ufunc,
    lifted,
    symbols,
)


def _operator(name: str, original: Any, reflected: bool = False) -> Callable[..., Any]:
    def method(self: Any, other: Any) -> Any:
        a, b = (other, self) if reflected else (self, other)
        if isinstance(other, SCALARS):
            if is_caught():
                refuse_if_numpy_raises()
                if types_of(a) & types.PYTHONS and types_of(b) & types.PYTHONS:
                    raise_as_python(name, b, types_of(a) | types_of(b) <= types.PYTHONS)
            return operated(name, original, a, b)
        if isinstance(other, complex):
            raise Untraceable("it uses complex numbers", "Keep real and imaginary parts apart.")
        is_array = isinstance(other, (np.ndarray, list, tuple))
        return call_ufunc(self, getattr(np, name), "__call__", a, b) if is_array else NotImplemented

    return method


def _operators(name: str, original: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(name, original), _operator(name, original, reflected=True)


def _invert(value: Any) -> Any:
    return ~(int(value) if type(value) is bool else value)  # Python warns about ~True


class Symbol(Node):
    """Stands for a number while a function is traced. `types` are those it would have."""

    __slots__ = ("types",)
    __array_ufunc__, __array_function__ = call_ufunc, call_function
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

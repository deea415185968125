"""The symbolic scalar, whose overloaded operators record nodes on the tape."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import numpy as np

from ocorg_ros.symbolic.elementwise import ELEMENTWISE
from ocorg_ros.symbolic.graph import Detail, Node, Tape, Untraceable, Value
from ocorg_ros.symbolic.operations import CONDITIONS
from ocorg_ros.symbolic.tracer import number_types as types
from ocorg_ros.symbolic.tracer.exceptions import (
    HANDLERS,
    is_caught,
    raise_as_python,
    refuse_if_numpy_raises,
)
from ocorg_ros.symbolic.tracer.number_types import operated, typed, types_of
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.symbol import (
    USE_NUMPY,
    call_function,
    call_ufunc,
    is_scalar,
    lifted,
    symbols,
)

Method = Callable[..., Dynamic]


def _operator(name: str, original: Callable[..., object], reflected: bool = False) -> Method:
    def method(self: Node, other: Dynamic) -> Dynamic:
        a, b = (other, self) if reflected else (self, other)
        if is_scalar(other):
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


def _operators(name: str, original: Callable[..., object]) -> tuple[Method, Method]:
    return _operator(name, original), _operator(name, original, reflected=True)


def _invert(value: int) -> int:
    return ~(int(value) if type(value) is bool else value)  # Python warns about ~True


class Symbol(Node):
    """A number while a function is traced."""

    __slots__ = ()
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

    def __init__(self, tape: Tape, op: str, operands: tuple[Value, ...], detail: Detail) -> None:
        super().__init__(tape, op, operands, detail)
        self.types = types.BOOL if op in CONDITIONS else types.FLOAT

    def __hash__(self) -> int:
        if HANDLERS.get() is None:  # no trace is running
            return object.__hash__(self)
        if self.types <= types.BOOLEANS:
            return hash(bool(self))
        raise Untraceable("a signal is used as a key, or sought in a set", "Compare it with ==.")

    def __neg__(self) -> Value:
        return operated("negative", operator.neg, self)

    def __pos__(self) -> Symbol:
        return self

    def __abs__(self) -> Value:
        return operated("absolute", abs, self)

    def __invert__(self) -> Value:
        return operated("invert", _invert, self)

    def __divmod__(self, other: Value) -> tuple[Value, Value]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Value:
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

    def __deepcopy__(self, _memo: object) -> Symbol:
        return self


def _of_array(name: str, symbol: Symbol) -> object:
    return lifted(getattr(symbols(symbol), name))


# Like numpy's scalars, a symbol has an array's attributes. numpy also calls elementwise functions
# as methods of an object array's entries. A `__getattr__` would slow every use of a symbol.
for _name in dir(np.ndarray):
    if not _name.startswith("_"):
        setattr(Symbol, _name, property(functools.partial(_of_array, _name)))
for _name, _function in ELEMENTWISE.items():
    setattr(Symbol, _name, property(functools.partial(functools.partial, _function)))

"""Type inference for traced numbers: which of Python's and numpy's types each would have.

The tape knows only floats, but the type decides what some operations mean: numpy's booleans add as
`or`, an array of integers truncates, and only Python's numbers raise on a division by zero.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import numbers
from collections.abc import Callable, Iterable

import numpy as np

from ocorg_ros.symbolic.elementwise import ELEMENTWISE, both, either, where
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, apply, truth
from ocorg_ros.symbolic.operations import CONDITIONS

#: After a branch, a number can have one of several types.
Types = frozenset[type]
FLOAT, BOOL, INTEGER = (Types({kind}) for kind in (np.float64, np.bool_, np.int64))
BOOLEANS, INTEGERS = frozenset({bool, np.bool_}), frozenset({int, np.int64})
PYTHONS = frozenset({bool, int, float})
#: By the `kind` of a dtype.
OF_DTYPE = {"f": FLOAT, "b": BOOL, "i": INTEGER, "u": INTEGER}
_BITWISE = frozenset({"bitwise_and", "bitwise_or", "bitwise_xor", "invert"})


def types_of(value: object) -> Types:
    kind: type = type(value)
    return value.types if isinstance(value, Node) else _nearest(kind)


@functools.cache
def _nearest(kind: type) -> Types:
    if kind in PYTHONS | BOOL:
        return frozenset({kind})
    return INTEGER if issubclass(kind, numbers.Integral) else FLOAT


def typed(value: Value, types: Types) -> Value:
    """The same number with other types. A symbol's copy refers to the same entry of the tape."""
    if not isinstance(value, Node):
        if (
            len(types) > 1
            or type(value) in types
            or not isinstance(value, (numbers.Real, np.bool_))
        ):
            return value
        return next(iter(types))(value) if abs(float(value)) < 2**63 else value
    if types_of(value) == types:
        return value
    other = object.__new__(type(value))
    other.tape, other.index, other.op = value.tape, value.index, value.op
    other.operands, other.detail, other.types = value.operands, value.detail, types
    return other


def cast(value: Value, types: Types) -> Value:
    """The value as an array of this type would store it."""
    own = types_of(value)
    if types == BOOL and not own <= BOOLEANS:
        value = truth(value)
    elif types == INTEGER and not own <= BOOLEANS | INTEGERS:
        value = apply("trunc", value)
    return value if type(value) is float and types == FLOAT else typed(value, types)


def common_type(values: Iterable[object]) -> Types:
    """The dtype of an array of these. If all are Python's ints, as from np.zeros_like, float."""
    found: set[type] = set()
    has_integer = False
    for value in values:
        found |= types_of(value)
        if not found <= BOOLEANS | INTEGERS:
            return FLOAT
        has_integer |= type(value) is not int
    return BOOL if found and found <= BOOLEANS else INTEGER if has_integer else FLOAT


def selected(condition: Value, a: Value, b: Value) -> Value:
    """`a if condition else b`."""
    if not isinstance(condition, Node):
        return a if condition else b
    return typed(where(condition, a, b), types_of(a) | types_of(b))


def operated(name: str, original: Callable[..., object], *operands: Value) -> Value:
    """The elementwise function `name`, with the meaning that `original` has for these types."""
    if name not in _BITWISE and any(map(_is_plain_float, operands)):
        return ELEMENTWISE[name](*operands)
    types = _result_types(original, *map(types_of, operands))
    if name in _BITWISE and not types <= BOOLEANS:
        if name == "invert" and types_of(operands[0]) <= INTEGERS | {bool}:
            return typed(apply("subtract", -1.0, *operands), types)
        raise Untraceable("it works on the bits of a signal", "Use `and`, `or` and `not`.")
    if name == "add" and np.bool_ in types:
        if types != BOOL:
            raise Untraceable("it adds comparisons of mixed types", "Put int() around each.")
        return typed(either(*operands), types)
    if name == "multiply" and types == BOOL:
        return typed(both(*operands), types)
    return typed(ELEMENTWISE[name](*(typed(item, FLOAT) for item in operands)), types)


def _is_plain_float(value: Value) -> bool:
    return isinstance(value, Node) and value.types == FLOAT and value.op not in CONDITIONS


@functools.lru_cache(maxsize=4096)
def _result_types(original: Callable[..., object], *operands: Types) -> Types:
    """The types of an operation's result, found by trying it on ones."""
    found: set[type] = set()
    for kinds in itertools.product(*operands):
        with contextlib.suppress(TypeError), np.errstate(all="ignore"):
            found |= types_of(original(*(kind(1) for kind in kinds)))
    if not found:
        raise TypeError(f"{original.__name__} does not take operands of these types")
    return frozenset(found)

"""The translator's type system: a "kind" is a C type with its shape, and a `Value` an expression.

Scalars widen as bool < int < float. A value also carries what static analysis knows of it: a
constant (constant folding), an integer's range (interval analysis), and an array's memory (alias
analysis).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, TypeVar, cast

from ocorg_ros.errors import OcorgError

SMALLEST, LARGEST = -(2**63), 2**63 - 1
Pure = TypeVar("Pure", bound=Callable[..., object])


def memoised(function: Pure) -> Pure:
    """An LRU cache that keeps the function's signature. Kernels repeat most of their indexing."""
    return cast(Pure, functools.lru_cache(maxsize=2048)(function))


class Unsupported(OcorgError):
    """A kernel is outside the subset that has a C form. `place` is its file and line."""

    place = ""

    def __str__(self) -> str:
        return f"{self.place}: {self.args[0]} docs/compiling.md lists what a kernel may do."


class Scalar(IntEnum):
    """A number's type. Each converts without loss to those after it."""

    BOOL, INT, FLOAT = range(3)

    @property
    def in_c(self) -> str:
        return ("bool", "int64_t", "double")[self]


BOOL, INT, FLOAT = Scalar


class ArrayKind(NamedTuple):
    """A strided view: in C a pointer, and a variable for each size that `varies`.

    Such a size is at most that in `shape`. Strides count entries.
    """

    item: Scalar
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    varies: tuple[bool, ...]
    #: Whether it is a list or a tuple in Python, whose entries never change.
    is_frozen: bool = False

    @classmethod
    def dense(cls, item: Scalar, shape: tuple[int, ...], is_frozen: bool = False) -> ArrayKind:
        strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
        return cls(item, shape, strides, (False,) * len(shape), is_frozen)

    @property
    def extent(self) -> int:
        """The most entries from its first to its last."""
        steps = zip(self.shape, self.strides, strict=True)
        return 1 + sum((size - 1) * stride for size, stride in steps) if all(self.shape) else 0


@dataclass(frozen=True)
class TupleKind:
    """In C a struct, which is copied like a number."""

    items: tuple[Scalar, ...]

    @property
    def is_uniform(self) -> bool:
        return len(set(self.items)) < 2


@dataclass(frozen=True)
class RecordKind:
    """In C a pointer to a struct. A field is its name, its kind and its offset in bytes."""

    name: str
    fields: tuple[tuple[str, Scalar | ArrayKind | RecordKind, int], ...]
    size: int

    def __hash__(self) -> int:
        return hash((self.name, self.size))  # far quicker than that of all fields


@dataclass(frozen=True)
class Static:
    """What exists only during translation: the model, a module, a function, or None."""

    thing: object


Kind = Scalar | ArrayKind | TupleKind | RecordKind | Static
#: The memory that an array may lie in: (record, field), or (ARGUMENT, name), which may be any.
Origin = tuple[str, str]
ARGUMENT = ""


class Value(NamedTuple):
    """A C expression without side effects."""

    text: str
    kind: Kind
    constant: float | None = None
    #: Of an integer: the range that it is sure to lie in.
    low: int = SMALLEST
    high: int = LARGEST
    #: Of an array: its sizes, its memory, and its start in that field if that is constant.
    sizes: tuple[Value, ...] = ()
    origins: frozenset[Origin] = frozenset()
    offset: int | None = None


NONE = Value("", Static(None))


def fits_32_bits(value: Value) -> bool:
    """Of an integer. C may then hold it in a type that is shorter than int64_t."""
    return value.low >= -(2**31) and value.high < 2**31


def number(value: float) -> Value:
    """A Python bool, int or float as a constant."""
    if isinstance(value, bool):
        return Value(str(value).lower(), BOOL, value, int(value), int(value))
    if isinstance(value, int):
        return _integer(value)
    value = float(value)
    if not math.isfinite(value):
        text = "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
        return Value(f"((double){text})", FLOAT, value)
    return Value(f"({value!r})" if math.copysign(1, value) < 0 else repr(value), FLOAT, value)


@memoised
def _integer(value: int) -> Value:
    if not SMALLEST < value <= LARGEST:
        raise Unsupported(f"{value} does not fit in 64 bits.")
    return Value(f"({value:d})" if value < 0 else f"{value:d}", INT, value, value, value)


def scalar_of(value: Value) -> Scalar:
    if not isinstance(value.kind, Scalar):
        raise Unsupported(f"A number is needed here, not {describe(value.kind)}.")
    return value.kind


def widened(value: Value, kind: Scalar) -> Value:
    """A number as one of this kind, which must not lose anything."""
    if value.kind is kind:
        return value
    if scalar_of(value) > kind:
        raise Unsupported(f"{describe(kind).capitalize()} is needed, not {describe(value.kind)}.")
    if value.constant is not None:
        return number(int(value.constant) if kind is INT else float(value.constant))
    wider = Value(f"(({kind.in_c}){value.text})", kind)
    return wider._replace(low=0, high=1) if kind is INT else wider


def joined(one: Kind, other: Kind) -> Kind:
    """The least upper bound of two kinds: the narrowest that holds the values of both."""
    if one == other:
        return one
    if isinstance(one, Scalar) and isinstance(other, Scalar):
        return max(one, other)
    if isinstance(one, ArrayKind) and isinstance(other, ArrayKind):
        if (one.item, one.strides, one.is_frozen) == (other.item, other.strides, other.is_frozen):
            axes = zip(one.shape, other.shape, one.varies, other.varies, strict=True)
            varies = tuple(first != second or any(rest) for first, second, *rest in axes)
            return one._replace(shape=tuple(map(max, one.shape, other.shape)), varies=varies)
    elif (a := as_tuple(one)) and (b := as_tuple(other)) and len(a.items) == len(b.items):
        return TupleKind(tuple(map(max, a.items, b.items)))
    raise Unsupported(f"One value cannot be both {describe(one)} and {describe(other)}.")


def as_tuple(kind: Kind) -> TupleKind | None:
    """The tuple that holds a copy of this list or tuple, if its length is fixed."""
    if isinstance(kind, ArrayKind) and kind.is_frozen and kind.varies == (False,):
        return TupleKind((kind.item,) * kind.shape[0])
    return kind if isinstance(kind, TupleKind) else None


def describe(kind: Kind) -> str:
    if isinstance(kind, Scalar):
        return ("a bool", "an int", "a float")[kind]
    if isinstance(kind, ArrayKind):
        noun = "a list" if kind.is_frozen else "an array"
        return f"{noun} of {kind.item.name.lower()}s (shape {kind.shape}, strides {kind.strides})"
    if isinstance(kind, TupleKind):
        return f"a tuple of {len(kind.items)}"
    if isinstance(kind, RecordKind):
        return f"a record {kind.name}"
    return getattr(kind.thing, "__name__", "None" if kind.thing is None else "the model")

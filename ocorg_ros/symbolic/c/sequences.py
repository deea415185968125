"""Fields of records, and entries, slices and copies of arrays and tuples."""

from __future__ import annotations

import ast
from collections.abc import Sequence

import numpy as np

from ocorg_ros.symbolic.c.arithmetic import binary, call, extreme
from ocorg_ros.symbolic.c.frame import Frame, held_in
from ocorg_ros.symbolic.c.kinds import (
    FLOAT,
    INT,
    ArrayKind,
    Kind,
    RecordKind,
    Scalar,
    TupleKind,
    Unsupported,
    Value,
    describe,
    memoised,
    number,
    scalar_of,
    widened,
)
from ocorg_ros.symbolic.c.unit import Unit, bare, local_name

#: An index, or the two ends of a slice.
Index = Value | tuple[Value | None, Value | None]
#: Entries. Copies lie on the stack.
LONGEST_COPY = 4096


@memoised
def field(record: Value, name: str) -> Value:
    assert isinstance(record.kind, RecordKind)
    kind = next((kind for other, kind, _ in record.kind.fields if other == name), None)
    if kind is None:
        raise Unsupported(f"{record.kind.name} has no field '{name}'.")
    owner = f"{record.text[2:-1]}." if record.text.startswith("(&") else f"{record.text}->"
    text, origins = owner + local_name(name), frozenset({(record.kind.name, name)})
    if isinstance(kind, Scalar):
        return Value(text, kind, origins=origins)
    if isinstance(kind, RecordKind):
        return Value(f"(&{text})" if kind.size else f"((void *){record.text})", kind)
    if not kind.extent:  # the struct leaves it out, and nothing is read through this
        text = f"(({kind.item.in_c} *)(void *){record.text})"
    return held_in(text, kind, origins)._replace(offset=0)


def table(unit: Unit, name: str, entries: tuple[object, ...]) -> Value:
    """A constant tuple of numbers, or of tuples of one length."""
    grid = np.array(entries, dtype=object)
    if not grid.size or not all(isinstance(item, (int, float)) for item in grid.flat):
        raise Unsupported(f"'{name}' must hold numbers, or tuples of numbers of one length.")
    values = [number(item) for item in grid.flat]
    item = max(map(scalar_of, values))
    listed = ", ".join(bare(widened(value, item).text) for value in values)
    text = unit.define(
        "table", name, listed, lambda c_name: f"static const {item.in_c} {c_name}[] = {{{listed}}};"
    )
    return held_in(text, ArrayKind.dense(item, grid.shape, is_frozen=True))


def packed(frame: Frame, items: Sequence[Value]) -> Value:
    """A tuple of these numbers."""
    kind, name = TupleKind(tuple(map(scalar_of, items))), frame.fresh_name()
    listed = ", ".join(bare(item.text) for item in items) or "0"
    listed = f"{{{listed}}}" if kind.is_uniform else listed
    frame.lines.append(f"{frame.unit.declare(kind, name)} = {{{listed}}};")
    return Value(name, kind)


def unpacked(frame: Frame, value: Value) -> list[Value]:
    """The entries of a tuple, or of an array of fixed length."""
    if isinstance(value.kind, TupleKind) and not value.kind.is_uniform:
        return [Value(f"{value.text}.item{at}", kind) for at, kind in enumerate(value.kind.items)]
    if (size := viewed(value).sizes[0].constant) is None:
        raise Unsupported("Its length must be constant here.")
    return [subscript(frame, value, [number(at)]) for at in range(int(size))]


def viewed(value: Value) -> Value:
    """An array, or a tuple as one. The latter is good only until that tuple is assigned to."""
    kind = value.kind
    if isinstance(kind, TupleKind) and kind.is_uniform:
        item = kind.items[0] if kind.items else FLOAT
        return held_in(f"{value.text}.at", ArrayKind.dense(item, (len(kind.items),), True))
    if not isinstance(kind, ArrayKind):
        raise Unsupported(f"An array or a tuple of one type is needed, not {describe(kind)}.")
    return value


def converted(frame: Frame, value: Value, kind: Kind) -> Value:
    """A value as one of a kind that `joined` gave."""
    if isinstance(kind, Scalar):
        return widened(value, kind)
    if not isinstance(kind, TupleKind) or kind == value.kind:
        return value
    if isinstance(value.kind, ArrayKind) and kind.is_uniform and kind.items:
        return copied_to_tuple(frame, value, kind.items[0])
    return packed(frame, list(map(widened, unpacked(frame, value), kind.items)))


def copied_to_tuple(frame: Frame, array: Value, item: Scalar) -> Value:
    kind = array.kind
    assert isinstance(kind, ArrayKind)
    if kind.varies != (False,) or kind.shape[0] > LONGEST_COPY:
        raise Unsupported(
            f"This needs a copy, which only a vector of constant length up to {LONGEST_COPY} gets."
        )
    if not kind.shape[0]:
        return packed(frame, [])
    copy = Value(frame.fresh_name(), TupleKind((item,) * kind.shape[0]))
    frame.lines.append(f"{frame.unit.declare(copy.kind, copy.text)};")
    _copy(frame, f"{copy.text}.at", array.text, array.sizes[0], kind.strides[0])
    return copy


def unaliased(frame: Frame, array: Value) -> Value:
    """An array of the same kind and entries that shares memory with no other."""
    kind, name, count = array.kind, frame.fresh_name(), number(1)
    assert isinstance(kind, ArrayKind)
    if kind.extent > LONGEST_COPY:
        raise Unsupported("The result may overlap an argument that is too large to copy first.")
    for size, stride in zip(array.sizes, kind.strides, strict=True):
        last = binary(ast.Mult, binary(ast.Sub, size, number(1)), number(stride))
        count = binary(ast.Add, count, last)
    for size in array.sizes:  # an empty view may start past the end
        count = binary(ast.Mult, count, extreme(min, size, number(1)))
    start = " = {0}" * any(kind.varies)
    frame.lines.append(f"{kind.item.in_c} {name}[{kind.extent}]{start};")
    _copy(frame, name, array.text, count, 1)
    return Value(name, kind, sizes=array.sizes)


def _copy(frame: Frame, to: str, source: str, count: Value, stride: int) -> None:
    at = "at" if stride == 1 else f"at * {stride}"
    frame.lines.append(f"for (int at = 0; at < {count.text}; at++) {to}[at] = {source}[{at}];")


def subscript(frame: Frame, value: Value, indices: Sequence[Index]) -> Value:
    """An entry, which may be assigned to, or a view."""
    if isinstance(value.kind, TupleKind) and not value.kind.is_uniform:
        if len(indices) > 1 or not isinstance(indices[0], Value) or indices[0].constant is None:
            raise Unsupported("A tuple of several types takes only a constant index.")
        return unpacked(frame, value)[
            _position(frame, indices[0], number(len(value.kind.items))).low
        ]
    array = viewed(value)
    kind, start = array.kind, number(0)
    assert isinstance(kind, ArrayKind)
    if len(indices) > (1 if kind.is_frozen else len(kind.shape)):
        raise Unsupported(f"Too many indices for {describe(value.kind)}.")
    sizes, strides = [], []
    for axis, (size, stride) in enumerate(zip(array.sizes, kind.strides, strict=True)):
        index = indices[axis] if axis < len(indices) else (None, None)
        if isinstance(index, Value):
            first = _position(frame, index, size)
        else:
            first = number(0) if index[0] is None else _bound(index[0], size)
            last = size if index[1] is None else _bound(index[1], size)
            sizes.append(extreme(max, binary(ast.Sub, last, first), number(0)))
            strides.append(stride)
        start = binary(ast.Add, start, binary(ast.Mult, first, number(stride)))
    if not sizes:
        return Value(f"{array.text}[{bare(start.text)}]", kind.item, origins=array.origins)
    shape, varies = tuple(x.high for x in sizes), tuple(x.constant is None for x in sizes)
    view = Value(
        array.text if start.constant == 0 or not all(shape) else f"({array.text} + {start.text})",
        ArrayKind(kind.item, shape, tuple(strides), varies, kind.is_frozen),
        sizes=tuple(sizes),
        origins=array.origins,
        offset=None if array.offset is None or start.constant is None else array.offset + start.low,
    )
    return copied_to_tuple(frame, view, kind.item) if isinstance(value.kind, TupleKind) else view


def _position(frame: Frame, index: Value, size: Value) -> Value:
    """An index counted from the start."""
    if index.kind is not INT:
        raise Unsupported(f"An index must be an int, not {describe(index.kind)}.")
    if index.constant is not None and size.high and not -size.high <= index.low < size.high:
        raise Unsupported(f"The index {index.low} is beyond a length of {size.high}.")
    last = max(size.high - 1, 0)
    if frame.unit.checks_indices and not -size.low <= index.low <= index.high < size.low:
        return call("index_checked", INT, index, size)._replace(low=0, high=last)
    if index.low < 0:
        is_negative = index.high < 0
        index = (
            binary(ast.Add, index, size)
            if is_negative
            else call("index_from_end", INT, index, size)
        )
    return index if index.constant is not None else index._replace(low=0, high=last)


def _bound(end: Value, size: Value) -> Value:
    """One end of a slice, which Python moves into the array."""
    if end.kind is not INT:
        raise Unsupported(f"The end of a slice must be an int, not {describe(end.kind)}.")
    if end.low >= 0:
        return end if end.high <= size.low else extreme(min, end, size)
    if end.high < 0:
        return extreme(max, binary(ast.Add, end, size), number(0))
    return call("slice_bound", INT, end, size)._replace(low=0, high=size.high)

"""Translates assignments to variables, fields and entries."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from ocorg_ros.symbolic.c import arithmetic, sequences
from ocorg_ros.symbolic.c.expressions import evaluate, in_order, subscripted
from ocorg_ros.symbolic.c.frame import Frame
from ocorg_ros.symbolic.c.kinds import (
    ArrayKind,
    RecordKind,
    Scalar,
    Static,
    Unsupported,
    Value,
    scalar_of,
    widened,
)


def assign(frame: Frame, targets: Sequence[ast.expr], source: ast.expr) -> None:
    """Python evaluates the whole right side first, and then assigns from left to right."""
    if isinstance(source, ast.Tuple) and all(isinstance(item, ast.Tuple) for item in targets):
        values = list(map(frame.kept, in_order(frame, source.elts)))
        for target in targets:
            _store_each(frame, target, values)
        return
    value = evaluate(frame, source)
    if len(targets) > 1 or any(value.kind.varies if isinstance(value.kind, ArrayKind) else ()):
        value = frame.kept(value)
    for target in targets:
        store(frame, target, value)


def update(frame: Frame, target: ast.expr, op: ast.operator, source: ast.expr) -> None:
    """`target += source` and its like, which read the target first."""
    if isinstance(target, ast.Name):
        old = evaluate(frame, target)
        store(frame, target, arithmetic.binary(type(op), old, evaluate(frame, source)))
        return
    old = place = _place(frame, target)
    writes = len(frame.writes)
    with frame.writing_to([]) as lines:
        change = evaluate(frame, source)
    if len(frame.writes) > writes:
        pointer = frame.fresh_name()
        frame.lines.append(f"{scalar_of(place).in_c} *{pointer} = &{place.text};")
        place = place._replace(text=f"(*{pointer})")
        old = frame.kept(place)
    frame.lines += lines
    _write(frame, place, arithmetic.binary(type(op), old, change))


def store(frame: Frame, target: ast.expr, value: Value) -> None:
    if isinstance(target, ast.Name):
        _bind(frame, target.id, value)
    elif isinstance(target, ast.Tuple):
        _store_each(frame, target, list(map(frame.kept, sequences.unpacked(frame, value))))
    else:
        writes = len(frame.writes)
        with frame.writing_to([]) as lines:
            place = _place(frame, target)
        value = frame.kept(value) if len(frame.writes) > writes else value
        frame.lines += lines
        _write(frame, place, value)


def with_facts(variable: Value, value: Value) -> Value:
    """A variable, while it holds this value."""
    if variable.kind != value.kind:
        return variable
    return variable._replace(low=value.low, high=value.high, offset=value.offset)


def _bind(frame: Frame, name: str, value: Value) -> None:
    is_only_value = frame.stores[name] == 1
    if is_only_value and (value.constant is not None or isinstance(value.kind, Static)):
        frame.known[name] = value
        return
    if isinstance(value.kind, Static):
        raise Unsupported(f"'{name}' holds no data, so it can be assigned in one place only.")
    variable = frame.widen(name, value)
    frame.set(variable, sequences.converted(frame, value, variable.kind))
    if is_only_value:
        frame.known[name] = with_facts(variable, value)


def _store_each(frame: Frame, target: ast.expr, values: Sequence[Value]) -> None:
    assert isinstance(target, ast.Tuple)
    if len(target.elts) != len(values):
        raise Unsupported(f"There are {len(values)} values for {len(target.elts)} targets.")
    for item, value in zip(target.elts, values, strict=True):
        store(frame, item, value)


def _place(frame: Frame, target: ast.expr) -> Value:
    place = None
    if isinstance(target, ast.Attribute):
        if isinstance((owner := evaluate(frame, target.value)).kind, RecordKind):
            place = sequences.field(owner, target.attr)
    elif isinstance(target, ast.Subscript):
        owner, indices = subscripted(frame, target.value, target.slice)
        if isinstance(owner.kind, ArrayKind) and not owner.kind.is_frozen:
            place = sequences.subscript(frame, owner, indices)
    if place is None or not isinstance(place.kind, Scalar):
        raise Unsupported(
            "Only a variable, a record's number or one entry of an array can be assigned to. "
            "For a whole array, use put() or fill()."
        )
    return place


def _write(frame: Frame, place: Value, value: Value) -> None:
    frame.set(place, widened(value, scalar_of(place)))
    frame.writes.append(place.origins)

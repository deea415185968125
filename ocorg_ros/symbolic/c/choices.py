"""Conditional expressions, `and` and `or`, which evaluate only what they need."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from functools import partial

from ocorg_ros.symbolic.c import arithmetic, sequences
from ocorg_ros.symbolic.c.frame import Frame, held_in, parts
from ocorg_ros.symbolic.c.kinds import (
    BOOL,
    INT,
    Scalar,
    Static,
    Value,
    joined,
    number,
)
from ocorg_ros.symbolic.c.unit import bare

Lazy = Callable[[], Value]


def short_circuit(frame: Frame, op: ast.boolop, operands: Sequence[Lazy]) -> Value:
    first = operands[0]()
    if len(operands) == 1:
        return first
    is_and, rest = isinstance(op, ast.And), partial(short_circuit, frame, op, operands[1:])
    decided = number(not is_and) if first.kind is BOOL else (first := frame.kept(first))
    branches = (rest, lambda: decided) if is_and else (lambda: decided, rest)
    return choose(frame, arithmetic.truth(first), *branches)


def choose(frame: Frame, test: Value, if_so: Lazy, if_not: Lazy) -> Value:
    """Only the branch that is taken runs."""
    if test.constant is not None:
        return if_so() if test.constant else if_not()
    with frame.writing_to([]) as first:
        one = if_so()
    with frame.writing_to([]) as second:
        other = if_not()
    kind = joined(one.kind, other.kind)
    with frame.writing_to(first):
        one = sequences.converted(frame, one, kind)
    with frame.writing_to(second):
        other = sequences.converted(frame, other, kind)
    if isinstance(kind, Static):
        frame.block(f"if ({bare(test.text)})", first, second)
        return one
    if first or second or not isinstance(kind, Scalar):
        result = held_in(frame.fresh_name(), kind, one.origins | other.origins)
        frame.lines += [f"{frame.unit.declare(x.kind, x.text)};" for x in parts(result)]
        for lines, value in ((first, one), (second, other)):
            with frame.writing_to(lines):
                frame.set(result, value)
        frame.block(f"if ({bare(test.text)})", first, second)
    elif kind is BOOL and other.constant is False:
        result = Value(f"({test.text} && {one.text})", BOOL)
    elif kind is BOOL and one.constant is True:
        result = Value(f"({test.text} || {other.text})", BOOL)
    else:
        cast = "(int64_t)" * (kind is INT and one.constant is not None)  # C's literals are shorter
        result = Value(f"({test.text} ? {cast}{one.text} : {other.text})", kind)
    return result._replace(low=min(one.low, other.low), high=max(one.high, other.high))

"""Translates expressions. Side effects become statements, in Python's order of evaluation."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType

import numpy as np

from ocorg_ros.symbolic.c import arithmetic, calls, sequences
from ocorg_ros.symbolic.c.frame import Frame, Model, held_in, parts
from ocorg_ros.symbolic.c.kinds import (
    BOOL,
    INT,
    NONE,
    ArrayKind,
    RecordKind,
    Scalar,
    Static,
    Unsupported,
    Value,
    describe,
    joined,
    number,
)
from ocorg_ros.symbolic.c.source import KERNELS, floats
from ocorg_ros.symbolic.c.unit import bare
from ocorg_ros.symbolic.formula import Formula


def evaluate(frame: Frame, node: ast.expr) -> Value:
    try:  # `frame.at` would take a tenth of the translation's time
        match node:
            case ast.Name(id=name):
                return _variable(frame, name)
            case ast.Attribute(value=owner, attr=name):
                return _attribute(frame, evaluate(frame, owner), name)
            case ast.Constant(value=None):
                return NONE
            case ast.Constant(value=int() | float() as constant):
                return number(constant)
            case ast.Subscript(ast.Attribute(value=owner, attr="shape"), ast.Constant(int(axis))):
                return _size(frame, evaluate(frame, owner), axis)
            case ast.Subscript(value=owner, slice=index):
                return sequences.subscript(frame, *subscripted(frame, owner, index))
            case ast.Tuple(elts=items):
                return sequences.packed(frame, in_order(frame, items))
            case ast.BinOp(left=left, op=op, right=right):
                return arithmetic.binary(type(op), *in_order(frame, [left, right]))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return arithmetic.opposite(condition(frame, operand))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return arithmetic.negative(evaluate(frame, operand))
            case ast.BoolOp(op=op, values=items):
                return _short_circuit(frame, op, [partial(evaluate, frame, x) for x in items])
            case ast.Compare(left=left, ops=ops, comparators=others):
                return _chain(frame, evaluate(frame, left), ops, others)
            case ast.IfExp(test=test, body=body, orelse=other):
                branches = (partial(evaluate, frame, item) for item in (body, other))
                return _conditional(frame, condition(frame, test), *branches)
            case ast.Call():
                return _call(frame, node)
        raise Unsupported(f"`{ast.unparse(node)[:40]}` ({type(node).__name__}) has no C form.")
    except Unsupported as error:
        frame.locate(error, node)
        raise


def condition(frame: Frame, node: ast.expr) -> Value:
    if isinstance(node, ast.BoolOp):
        return _short_circuit(frame, node.op, [partial(condition, frame, x) for x in node.values])
    with frame.at(node):
        return arithmetic.truth(evaluate(frame, node))


def in_order(frame: Frame, nodes: Sequence[ast.expr], before: Sequence[Value] = ()) -> list[Value]:
    """`before`, then the nodes' values. Each is saved first if a later one writes to memory."""
    values = list(before)
    for node in nodes:
        writes, start = len(frame.writes), len(frame.lines)
        value = evaluate(frame, node)
        if len(frame.writes) > writes:
            with frame.writing_to([]) as lines:
                values = list(map(frame.kept, values))
            frame.lines[start:start] = lines
        values.append(value)
    return values


def subscripted(
    frame: Frame, owner: ast.expr, index: ast.expr
) -> tuple[Value, list[sequences.Index]]:
    """The two sides of `owner[index]`."""
    items = index.elts if isinstance(index, ast.Tuple) else [index]
    if any(isinstance(item, ast.Slice) and item.step for item in items):
        raise Unsupported("A slice cannot have a step.")
    ends = [(item.lower, item.upper) if isinstance(item, ast.Slice) else (item,) for item in items]
    values = iter(in_order(frame, [owner, *(end for pair in ends for end in pair if end)]))

    def take(end: ast.expr | None) -> Value | None:
        return next(values) if end else None

    return next(values), [
        next(values) if len(pair) == 1 else (take(pair[0]), take(pair[1])) for pair in ends
    ]


def _variable(frame: Frame, name: str) -> Value:
    if name in frame.known or name in frame.variables:
        return frame.known.get(name) or frame.variables[name]
    if name in frame.stores:
        raise Unsupported(f"'{name}' is read above its first assignment. Give it a value before.")
    return _constant(frame, name, frame.kernel.lookup(name))


def _constant(frame: Frame, name: str, thing: object) -> Value:
    if isinstance(thing, (np.bool_, np.int64)):
        thing = thing.item()
    if isinstance(thing, (int, float)):
        return number(thing)
    if isinstance(thing, tuple):
        return sequences.table(frame.unit, name, thing)
    if callable(thing) or isinstance(thing, ModuleType):
        return Value("", Static(thing))
    raise Unsupported(f"'{name}' is a {type(thing).__name__}, not a number or a tuple of numbers.")


def _attribute(frame: Frame, owner: Value, name: str) -> Value:
    match owner.kind:
        case RecordKind():
            return sequences.field(owner, name)
        case ArrayKind(is_frozen=False) if name == "shape":
            return sequences.packed(frame, owner.sizes)
        case Static(thing=Model(members=members)) if name in members:
            return _constant(frame, name, members[name])
        case Static(thing=ModuleType() as module) if name in vars(module):
            return _constant(frame, name, vars(module)[name])
    raise Unsupported(f"A kernel finds no '{name}' on {describe(owner.kind)}.")


def _size(frame: Frame, owner: Value, axis: int) -> Value:
    """`owner.shape[axis]`, as a constant if it is one."""
    if isinstance(owner.kind, ArrayKind) and not owner.kind.is_frozen and axis < len(owner.sizes):
        return owner.sizes[axis]
    return sequences.subscript(frame, _attribute(frame, owner, "shape"), [number(axis)])


def _chain(frame: Frame, left: Value, ops: list[ast.cmpop], others: list[ast.expr]) -> Value:
    left, right = in_order(frame, others[:1], [left])
    if len(ops) == 1:
        return arithmetic.compare(type(ops[0]), left, right)
    right = frame.kept(right)
    holds = arithmetic.compare(type(ops[0]), left, right)
    return _conditional(
        frame, holds, lambda: _chain(frame, right, ops[1:], others[1:]), partial(number, False)
    )


def _short_circuit(frame: Frame, op: ast.boolop, operands: Sequence[Callable[[], Value]]) -> Value:
    first = operands[0]()
    if len(operands) == 1:
        return first
    is_and, rest = isinstance(op, ast.And), partial(_short_circuit, frame, op, operands[1:])
    decided = number(not is_and) if first.kind is BOOL else (first := frame.kept(first))
    branches = (rest, lambda: decided) if is_and else (lambda: decided, rest)
    return _conditional(frame, arithmetic.truth(first), *branches)


def _conditional(
    frame: Frame, test: Value, if_so: Callable[[], Value], if_not: Callable[[], Value]
) -> Value:
    """A conditional expression. Only the branch that is taken runs."""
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


def _call(frame: Frame, node: ast.Call) -> Value:
    called = evaluate(frame, node.func).kind
    if not isinstance(called, Static) or not callable(function := called.thing):
        raise Unsupported(f"A kernel cannot call {describe(called)}.")
    if node.keywords:
        raise Unsupported("A kernel passes arguments by position, without their names.")
    writes, arguments = len(frame.writes), in_order(frame, node.args)
    if function in KERNELS:
        return calls.call_kernel(frame, KERNELS[function], arguments)
    if isinstance(function, Formula):
        if len(frame.writes) == writes:
            for argument in node.args:  # the formula has read them before anything is written
                frame.views.pop(argument, None)
        return calls.call_formula(frame, function, arguments)
    if function is floats and len(arguments) == 1:
        return calls.call_floats(frame, node, arguments[0])
    return calls.call_builtin(function, arguments)

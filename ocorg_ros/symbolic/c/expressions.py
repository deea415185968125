"""Translates expressions. Side effects become statements, in Python's order of evaluation."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from functools import partial
from types import ModuleType

import numpy as np

from ocorg_ros.symbolic.c import arithmetic, calls, sequences
from ocorg_ros.symbolic.c.choices import choose, short_circuit
from ocorg_ros.symbolic.c.frame import Frame, Model
from ocorg_ros.symbolic.c.kinds import (
    NONE,
    ArrayKind,
    RecordKind,
    Static,
    Unsupported,
    Value,
    describe,
    number,
)
from ocorg_ros.symbolic.c.source import KERNELS, floats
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
                return short_circuit(frame, op, [partial(evaluate, frame, x) for x in items])
            case ast.Compare(left=left, ops=ops, comparators=others):
                return _chain(frame, evaluate(frame, left), ops, others)
            case ast.IfExp(test=test, body=body, orelse=other):
                branches = (partial(evaluate, frame, item) for item in (body, other))
                return choose(frame, condition(frame, test), *branches)
            case ast.Call():
                return _call(frame, node)
        raise Unsupported(f"`{ast.unparse(node)[:40]}` ({type(node).__name__}) has no C form.")
    except Unsupported as error:
        frame.locate(error, node)
        raise


def condition(frame: Frame, node: ast.expr) -> Value:
    if isinstance(node, ast.BoolOp):
        return short_circuit(frame, node.op, [partial(condition, frame, x) for x in node.values])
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
    return choose(
        frame, holds, lambda: _chain(frame, right, ops[1:], others[1:]), partial(number, False)
    )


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

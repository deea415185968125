"""The record of a trace: a tape of operations, and the programs that are cut from it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ocorg_ros.symbolic.operations import CONDITIONS, ON_ARRAYS

#: A `Node` or a constant.
Value = Any


class Untraceable(Exception):
    """A function does something that has no traced form. `place` is its name, file and line."""

    def __init__(self, reason: str, fix: str, place: str = "") -> None:
        super().__init__(reason)
        self.reason, self.fix, self.place = reason, fix, place


class Node:
    """One operation. Besides those of `operations` there are three kinds:

    "input"; "loop", whose `detail` is (program, count); and "item", a loop's result `detail`.
    """

    __slots__ = ("tape", "index", "op", "operands", "detail")

    def __init__(self, tape: Tape, op: str, operands: tuple, detail: Any) -> None:
        self.tape, self.op, self.operands, self.detail = tape, op, operands, detail
        self.index = len(tape.nodes)


class Tape:
    """The nodes of one trace, in order and without repeats. `decide` settles a branch on one."""

    def __init__(self, kind: type[Node], decide: Callable[[Node], bool]) -> None:
        self.nodes: dict[tuple, Node] = {}
        #: By index. The tracer passes copies of nodes around, and these are the originals.
        self.listed: list[Node] = []
        self.kind, self.decide = kind, decide

    def add(self, op: str, operands: tuple, detail: Any = None) -> Node:
        key = (op, detail, *[x.index if isinstance(x, Node) else x.hex() for x in operands])
        node = self.nodes.get(key)
        if node is None:
            node = self.nodes[key] = self.kind(self, op, operands, detail)
            self.listed.append(node)
        return node

    def inputs(self, size: int) -> list[Node]:
        return [self.add("input", (), len(self.nodes)) for _ in range(size)]


def apply(op: str, *operands: Value) -> Value:
    """Record an operation, unless its result is known already."""
    tape = None
    values: list[Value] = []
    for item in operands:
        if isinstance(item, Node):
            tape = item.tape
            values.append(tape.listed[item.index])
        else:
            values.append(float(item))
    if tape is None:
        with np.errstate(all="ignore"):
            result = ON_ARRAYS[op](*values)
        return bool(result) if op in CONDITIONS else float(result)
    known = _SHORTCUTS[op](*values) if op in _SHORTCUTS else None
    return tape.add(op, tuple(values)) if known is None else known


def _recorded(value: Value) -> Value:
    return value.tape.listed[value.index] if isinstance(value, Node) else float(value)


def truth(value: Value) -> Value:
    """Whether a value is not zero, as a condition."""
    is_condition = isinstance(value, Node) and value.op in CONDITIONS
    return value if is_condition else apply("not_equal", value, 0.0)


def is_constant(value: Value, number: float) -> bool:
    return not isinstance(value, Node) and value == number


def _add(a: Value, b: Value) -> Value:
    return b if is_constant(a, 0) else a if is_constant(b, 0) else None


def _subtract(a: Value, b: Value) -> Value:
    return a if is_constant(b, 0) else None


def _multiply(a: Value, b: Value) -> Value:
    """A constant 0 wins even over infinity, so that sparse matrices cost nothing."""
    constant, other = (b, a) if isinstance(a, Node) else (a, b)
    if isinstance(constant, Node):
        return None
    if constant == -1:
        return apply("negative", other)
    return 0.0 if constant == 0 else other if constant == 1 else None


def _power(a: Value, b: Value) -> Value:
    if isinstance(b, Node) or b not in (0, 1, 2, 3, 4):
        return apply("sqrt", a) if is_constant(b, 0.5) else None
    return apply("multiply", _power(a, b - 1), a) if b else 1.0


def _where(condition: Value, a: Value, b: Value) -> Value:
    if not isinstance(condition, Node):
        return a if condition else b
    return a if a is b or (not isinstance(a, Node) and is_constant(b, a)) else None


def _unless(neutral: float) -> Callable[[Value, Value], Value]:
    return lambda a, b: b if is_constant(a, neutral) else a if is_constant(b, neutral) else None


_SHORTCUTS: dict[str, Callable[..., Value]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": lambda a, b: a if is_constant(b, 1) else None,
    "negative": lambda a: a.operands[0] if a.op == "negative" else None,
    "power": _power,
    "where": _where,
    "maximum": _unless(-np.inf),
    "minimum": _unless(np.inf),
    "both": _unless(1),
    "either": _unless(0),
}


def ancestors(values: Iterable[Value], known: Iterable[Node] = ()) -> list[Node]:
    """The nodes that these values need, beyond the known ones, in the order of the tape."""
    seen = {node.index for node in known}
    found, waiting = [], list(values)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Node) and item.index not in seen:
            seen.add(item.index)
            found.append(item)
            waiting += item.operands
    return sorted(found, key=lambda node: node.index)


class Program:
    """Outputs as a function of vectors of nodes. Programs that compute alike are equal."""

    def __init__(self, arguments: Sequence[Sequence[Node]], outputs: Sequence[Value]) -> None:
        self.arguments = [list(vector) for vector in arguments]
        self.inputs = [node for vector in arguments for node in vector]
        self.outputs = list(map(_recorded, outputs))
        self.steps = ancestors(self.outputs, self.inputs)
        if any(node.op == "input" for node in self.steps):
            raise Untraceable(
                "it keeps values from one call to the next",
                "Compute the result from the arguments alone.",
            )

    @cached_property
    def operations(self) -> int:
        """How many operations one evaluation takes."""
        return sum(
            node.detail[0].operations * node.detail[1] if node.op == "loop" else node.op != "item"
            for node in self.steps
        )

    @cached_property
    def digest(self) -> str:
        numbers = {node.index: at for at, node in enumerate(self.inputs + self.steps)}

        def label(item: Value) -> Any:
            return numbers[item.index] if isinstance(item, Node) else item

        steps = [(node.op, node.detail, *map(label, node.operands)) for node in self.steps]
        text = repr((list(map(len, self.arguments)), steps, list(map(label, self.outputs))))
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def __repr__(self) -> str:
        return self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def run(self, inputs: Iterable[Any], operate: Callable[[Node, list], Any]) -> list[Any]:
        """The outputs, where `operate(node, its operands' values)` gives each step's value."""
        values = {node.index: item for node, item in zip(self.inputs, inputs, strict=True)}
        for node in self.steps:
            operands = [values[x.index] if isinstance(x, Node) else x for x in node.operands]
            is_item = node.op == "item"
            values[node.index] = operands[0][node.detail] if is_item else operate(node, operands)
        return [values[x.index] if isinstance(x, Node) else x for x in self.outputs]

    def replay(self, inputs: Iterable[Value]) -> list[Value]:
        """Record the same operations on other values."""
        return self.run(inputs, redo)


def redo(node: Node, operands: list[Value]) -> Any:
    """A node's operation on other operands. A loop gives a list."""
    if node.op == "loop":
        return loop(node.detail[0], node.detail[1], operands)
    return apply(node.op, *operands)


def loop(body: Program, count: int, operands: Sequence[Value]) -> list[Value]:
    """Run `body` `count` times, each time with its outputs in place of its first inputs."""
    size = len(body.outputs)
    tape = next((item.tape for item in operands if isinstance(item, Node)), None)
    if tape is None or count == 1:
        for _ in range(count):
            operands = [*body.replay(operands), *operands[size:]]
        return list(operands[:size])
    values = tuple(map(_recorded, operands))
    node = tape.add("loop", values, (body, count))
    return [tape.add("item", (node,), index) for index in range(size)]


def repeat(tape: Tape, step: Callable[[list], Any], start: Sequence[Value], count: int) -> list:
    """Apply `step` `count` times but trace it once. What it does not change is computed once."""
    state = tape.inputs(len(start))
    outputs = list(step(state))
    varying = {node.index for node in state}
    used = list(outputs)
    for node in ancestors(outputs, state):
        if any(isinstance(x, Node) and x.index in varying for x in node.operands):
            varying.add(node.index)
            used += node.operands
    fixed = {x.index: x for x in used if isinstance(x, Node) and x.index not in varying}
    return loop(Program([[*state, *fixed.values()]], outputs), count, [*start, *fixed.values()])

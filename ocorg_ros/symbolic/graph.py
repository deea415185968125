"""Expression graphs: the scalar operations that tracing records, in static single assignment form.

A `Tape` is the Wengert list of one trace. It eliminates common subexpressions by hash-consing, and
`apply` folds constants and identities such as 1 * a. A `Program` is the part of a tape that some
outputs depend on, so it has no dead code.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from ocorg_ros.symbolic.operations import CONDITIONS, ON_ARRAYS

T = TypeVar("T")


class Untraceable(Exception):
    """A function does something that has no traced form. `place` is its name, file and line."""

    def __init__(self, reason: str, fix: str, place: str = "") -> None:
        super().__init__(reason)
        self.reason, self.fix, self.place = reason, fix, place


class Node:
    """One operation on earlier nodes and constants. Beside those of `operations` there are three:

    "input"; "loop", which iterates a program; and "item", one result of a loop.
    """

    __slots__ = ("tape", "index", "op", "operands", "detail", "types")
    #: The types that it would have in a plain run. The tracer infers them.
    types: frozenset[type]

    def __init__(self, tape: Tape, op: str, operands: tuple[Value, ...], detail: Detail) -> None:
        self.tape, self.op, self.operands, self.detail = tape, op, operands, detail
        self.index: int = len(tape.listed)

    @property
    def inputs(self) -> list[Node]:
        """The operands that are not constants."""
        return [item for item in self.operands if isinstance(item, Node)]

    @property
    def loop(self) -> tuple[Program, int]:
        """A loop's body, and its number of iterations."""
        assert isinstance(self.detail, tuple)
        return self.detail

    @property
    def position(self) -> int:
        """Which of its loop's results an item is."""
        assert isinstance(self.detail, int)
        return self.detail

    if TYPE_CHECKING:  # every node is a `tracer.scalars.Symbol`, which overloads the operators

        def __add__(self, other: Value) -> Value: ...
        def __neg__(self) -> Value: ...
        def __abs__(self) -> Value: ...

        __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __add__
        __mod__ = __rmod__ = __lt__ = __le__ = __gt__ = __ge__ = __add__


#: The result of an operation, or a constant.
Value: TypeAlias = Node | float
Detail: TypeAlias = "int | tuple[Program, int] | None"


class Tape:
    """The nodes of one trace, in order. `decide` picks the side of a branch on a node."""

    def __init__(self, kind: type[Node], decide: Callable[[Node], bool]) -> None:
        #: By index. The tracer passes copies of nodes around, and these are the originals.
        self.listed: list[Node] = []
        self.kind, self.decide = kind, decide
        self._by_content: dict[Hashable, Node] = {}

    def add(self, op: str, operands: tuple[Value, ...], detail: Detail = None) -> Node:
        """The node for this operation; a new one only if the tape has no equal."""
        key = (op, detail, *[x.index if isinstance(x, Node) else x.hex() for x in operands])
        node = self._by_content.get(key)
        if node is None:
            node = self._by_content[key] = self.kind(self, op, operands, detail)
            self.listed.append(node)
        return node

    def inputs(self, size: int) -> list[Node]:
        return [self.add("input", (), len(self.listed)) for _ in range(size)]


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
    known = _IDENTITIES[op](*values) if op in _IDENTITIES else None
    return tape.add(op, tuple(values)) if known is None else known


def _original(value: Value) -> Value:
    return value.tape.listed[value.index] if isinstance(value, Node) else float(value)


def truth(value: Value) -> Value:
    """Whether a value is not zero, as a condition."""
    is_condition = isinstance(value, Node) and value.op in CONDITIONS
    return value if is_condition else apply("not_equal", value, 0.0)


def is_constant(value: Value, number: float) -> bool:
    return not isinstance(value, Node) and value == number


def _add(a: Value, b: Value) -> Value | None:
    return b if is_constant(a, 0) else a if is_constant(b, 0) else None


def _subtract(a: Value, b: Value) -> Value | None:
    return a if is_constant(b, 0) else None


def _multiply(a: Value, b: Value) -> Value | None:
    """A constant 0 wins even over infinity, so that sparse matrices cost nothing."""
    constant, other = (b, a) if isinstance(a, Node) else (a, b)
    if isinstance(constant, Node):
        return None
    if constant == -1:
        return apply("negative", other)
    return 0.0 if constant == 0 else other if constant == 1 else None


def _power(a: Value, b: Value) -> Value | None:
    if isinstance(b, Node) or b not in (0, 1, 2, 3, 4):
        return apply("sqrt", a) if is_constant(b, 0.5) else None
    return apply("multiply", apply("power", a, b - 1), a) if b else 1.0


def _where(condition: Value, a: Value, b: Value) -> Value | None:
    if not isinstance(condition, Node):
        return a if condition else b
    return a if a is b or (not isinstance(a, Node) and is_constant(b, a)) else None


def _with_neutral(neutral: float) -> Callable[[Value, Value], Value | None]:
    return lambda a, b: b if is_constant(a, neutral) else a if is_constant(b, neutral) else None


#: Algebraic identities. Each gives None where it does not apply.
_IDENTITIES: dict[str, Callable[..., Value | None]] = {
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": lambda a, b: a if is_constant(b, 1) else None,
    "negative": lambda a: a.operands[0] if a.op == "negative" else None,
    "power": _power,
    "where": _where,
    "maximum": _with_neutral(-np.inf),
    "minimum": _with_neutral(np.inf),
    "both": _with_neutral(1),
    "either": _with_neutral(0),
}


def ancestors(values: Iterable[Value], known: Iterable[Node] = ()) -> list[Node]:
    """The nodes that these values depend on, beyond the known ones, in topological order."""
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
    """Outputs as a function of vectors of input nodes. Programs of the same structure are equal."""

    def __init__(self, arguments: Sequence[Sequence[Node]], outputs: Sequence[Value]) -> None:
        self.arguments = [list(vector) for vector in arguments]
        self.inputs = [node for vector in arguments for node in vector]
        self.outputs = list(map(_original, outputs))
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
            node.loop[0].operations * node.loop[1] if node.op == "loop" else node.op != "item"
            for node in self.steps
        )

    def uses(self) -> Counter[int]:
        """By a node's index, how many operands and outputs refer to it."""
        used = [*self.outputs, *(item for node in self.steps for item in node.operands)]
        return Counter([item.index for item in used if isinstance(item, Node)])

    @cached_property
    def digest(self) -> str:
        """A hash of the structure and the constants, whichever tape they are on."""
        numbers = {node.index: at for at, node in enumerate(self.inputs + self.steps)}

        def label(item: Value) -> float:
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

    def run(
        self,
        inputs: Iterable[T | float],
        operate: Callable[[Node, list[T | float]], T | float],
        iterate: Callable[[Program, int, list[T | float]], Sequence[T | float]],
    ) -> list[T | float]:
        """Interpret the program on values of any type T. Constants stay floats.

        `operate(node, operands)` gives a step's value, `iterate(body, count, operands)` a loop's.
        """
        values = {node.index: item for node, item in zip(self.inputs, inputs, strict=True)}
        loops: dict[int, Sequence[T | float]] = {}
        for node in self.steps:
            if node.op == "item":
                values[node.index] = loops[node.inputs[0].index][node.position]
                continue
            operands = [values[x.index] if isinstance(x, Node) else x for x in node.operands]
            if node.op == "loop":
                loops[node.index] = iterate(*node.loop, operands)
            else:
                values[node.index] = operate(node, operands)
        return [values[x.index] if isinstance(x, Node) else x for x in self.outputs]

    def replay(self, inputs: Iterable[Value]) -> list[Value]:
        """Record the same operations on other values, which inlines the program."""
        return self.run(inputs, lambda node, operands: apply(node.op, *operands), loop)


def loop(body: Program, count: int, operands: Sequence[Value]) -> list[Value]:
    """Run `body` `count` times, each time with its outputs in place of its first inputs."""
    size = len(body.outputs)
    tape = next((item.tape for item in operands if isinstance(item, Node)), None)
    if tape is None or count == 1:
        for _ in range(count):
            operands = [*body.replay(operands), *operands[size:]]
        return list(operands[:size])
    values = tuple(map(_original, operands))
    node = tape.add("loop", values, (body, count))
    return [tape.add("item", (node,), index) for index in range(size)]


def repeat(
    tape: Tape, step: Callable[[list[Node]], Iterable[Value]], start: Sequence[Value], count: int
) -> list[Value]:
    """Record `count` iterations of `step` as one loop node. Loop invariants are hoisted out."""
    state = tape.inputs(len(start))
    outputs = list(step(state))
    varying = {node.index for node in state}
    used = list(outputs)
    for node in ancestors(outputs, state):
        if any(x.index in varying for x in node.inputs):
            varying.add(node.index)
            used += node.operands
    fixed = {x.index: x for x in used if isinstance(x, Node) and x.index not in varying}
    return loop(Program([[*state, *fixed.values()]], outputs), count, [*start, *fixed.values()])

"""Emits an expression graph as a C function in static single assignment form.

The function takes a pointer for each vector, and returns its outputs as a struct.
"""

from __future__ import annotations

import functools
import math

from ocorg_ros.symbolic import graph
from ocorg_ros.symbolic.c.kinds import FLOAT, TupleKind, number
from ocorg_ros.symbolic.c.unit import IDENTIFIER, Unit, c_function
from ocorg_ros.symbolic.graph import Node, Program
from ocorg_ros.symbolic.operations import C_NAMES

#: Operations. A longer formula is called, not inlined.
_LONGEST_INLINED = 60
#: Operations per C function, since gcc's time grows faster than a function's length.
_LONGEST_PART = 500
_FORMS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
    "where": "{} != 0.0 ? {} : {}",
    "minimum": "numpy_minimum({}, {})",
    "maximum": "numpy_maximum({}, {})",
    "both": "{} * {}",
    "either": "numpy_maximum({}, {})",
}


def result_of(program: Program) -> TupleKind:
    return TupleKind((FLOAT,) * len(program.outputs))


@functools.lru_cache(maxsize=64)
def lengths_read(program: Program) -> list[int]:
    """Per argument, how long it has to be."""
    used = program.uses()
    return [
        max((at + 1 for at, node in enumerate(vector) if node.index in used), default=0)
        for vector in program.arguments
    ]


def formula_function(unit: Unit, name: str, program: Program) -> str:
    """The name of its function."""
    return unit.define("formula", name, program, lambda c_name: _write(unit, c_name, program))


def _write(unit: Unit, name: str, program: Program) -> str:
    """A long program calls its parts in turn, and these pass values on through `carried`."""
    writer, parts = _Writer(unit, program), _parts(program.steps)
    result = unit.struct(result_of(program))
    vectors = [f"a{position}" for position in range(len(program.arguments))]
    parameters = [f"const double *{vector}" for vector in vectors]
    if len(parts) > 1:
        lines = []
        for at, steps in enumerate(parts):
            body = writer.statements(steps) + writer.spill(steps)
            head = f"({', '.join([*parameters, 'double *restrict carried'])})"
            write = functools.partial(_function, "NOT_INLINED void", head, vectors, body)
            part = unit.define("formula", "part", (program, at), write)
            lines.append(f"{part}({', '.join([*vectors, 'carried'])});")
        lines.insert(0, f"double carried[{writer.slot_count}];")
    else:
        lines = writer.statements(program.steps)
    outputs = ", ".join(map(writer.text, program.outputs)) or "0"
    lines.append(f"return ({result}){{{{{outputs}}}}};")
    manner = "INLINED" if program.operations <= _LONGEST_INLINED else "NOT_INLINED"
    head = f"({', '.join(parameters) or 'void'})"
    return _function(f"{manner} {result}", head, vectors, lines, name)


def _function(kind: str, head: str, vectors: list[str], lines: list[str], name: str) -> str:
    read = set(IDENTIFIER.findall(" ".join(lines)))
    unread = [f"(void){vector};" for vector in vectors if vector not in read]
    return c_function(f"static {kind} {name}{head}", unread + lines)


def _parts(steps: list[Node]) -> list[list[Node]]:
    """Split the steps evenly into functions. A loop's results stay with the loop."""
    count = math.ceil(len(steps) / _LONGEST_PART)
    parts: list[list[Node]] = [[] for _ in range(count)]
    places: dict[int, int] = {}
    for at, node in enumerate(steps):
        is_item = node.op == "item"
        places[node.index] = places[node.inputs[0].index] if is_item else at * count // len(steps)
        parts[places[node.index]].append(node)
    return list(filter(None, parts))


class _Writer:
    def __init__(self, unit: Unit, program: Program) -> None:
        self._unit, self._uses, self.slot_count = unit, program.uses(), 0
        self._texts = {
            node.index: f"a{position}[{at}]"
            for position, vector in enumerate(program.arguments)
            for at, node in enumerate(vector)
        }
        #: The slot of `carried` that holds each node, and those that are free again.
        self._slots: dict[int, int] = {}
        self._free: list[int] = []

    def text(self, value: graph.Value) -> str:
        return self._texts[value.index] if isinstance(value, Node) else number(float(value)).text

    def statements(self, steps: list[Node]) -> list[str]:
        lines: list[str] = []
        for node in steps:
            texts = list(map(self.text, node.operands))
            self._uses.subtract(item.index for item in node.inputs)
            variable = self._texts[node.index] = f"v{len(self._texts)}"
            if node.op == "loop":
                lines += _loop(self._unit, variable, *node.loop, texts)
                continue
            if node.op == "item":
                text = f"{texts[0]}[{node.position:d}]"
            elif node.op in _FORMS:
                text = _FORMS[node.op].format(*texts)
            else:
                text = f"{C_NAMES[node.op]}({', '.join(texts)})"
            lines.append(f"const double {variable} = {text};")
        return lines

    def spill(self, steps: list[Node]) -> list[str]:
        """The end of a part: it stores what later ones need."""
        for index in [index for index in self._slots if not self._uses[index]]:
            self._free.append(self._slots.pop(index))
        lines = []
        for index in (node.index for node in steps if self._uses[node.index]):
            slot = self._slots[index] = self._free.pop() if self._free else self.slot_count
            self.slot_count = max(self.slot_count, slot + 1)
            lines.append(f"carried[{slot}] = {self._texts[index]};")
            self._texts[index] = f"carried[{slot}]"
        return lines


def _loop(unit: Unit, state: str, body: Program, count: int, operands: list[str]) -> list[str]:
    step, size = formula_function(unit, "step", body), len(body.outputs)
    return [
        f"double {state}[] = {{{', '.join(operands)}}};",
        f"for (int64_t pass = 0; pass < {count:d}; pass++) {{",
        f"    const {unit.struct(result_of(body))} next = {step}({state});",
        f"    for (int at = 0; at < {size}; at++) {state}[at] = next.at[at];",
        "}",
    ]

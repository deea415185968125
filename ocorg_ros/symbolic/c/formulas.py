"""Writes a traced program as a C function that takes vectors and returns a tuple."""

from __future__ import annotations

from ocorg_ros.symbolic import graph
from ocorg_ros.symbolic.c.kinds import FLOAT, TupleKind, number
from ocorg_ros.symbolic.c.unit import Unit
from ocorg_ros.symbolic.graph import Node, Program
from ocorg_ros.symbolic.operations import C_NAMES

_LONGEST_INLINED = 60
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


def lengths_read(program: Program) -> list[int]:
    """Per argument, how long it has to be."""
    used = _used(program)
    return [
        max((at + 1 for at, node in enumerate(vector) if node.index in used), default=0)
        for vector in program.arguments
    ]


def formula_function(unit: Unit, name: str, program: Program) -> str:
    """The name of its function."""
    return unit.define("formula", name, program, lambda c_name: _write(unit, c_name, program))


def _used(program: Program) -> set[int]:
    values = [*program.outputs, *(item for node in program.steps for item in node.operands)]
    return {item.index for item in values if isinstance(item, Node)}


def _write(unit: Unit, name: str, program: Program) -> str:
    lines = [f"(void)a{at};" for at, length in enumerate(lengths_read(program)) if not length]

    def operate(node: Node, operands: list[graph.Value]) -> str | list[str]:
        texts, variable = list(map(_text, operands)), f"v{len(lines)}"
        if node.op == "loop":
            body, count = node.detail
            lines.extend(_loop(unit, variable, body, count, texts))
            return [f"{variable}[{at}]" for at in range(len(body.outputs))]
        if node.op in _FORMS:
            text = _FORMS[node.op].format(*texts)
        else:
            text = f"{C_NAMES[node.op]}({', '.join(texts)})"
        lines.append(f"const double {variable} = {text};")
        return variable

    vectors = list(enumerate(program.arguments))
    inputs = [f"a{position}[{at}]" for position, vector in vectors for at in range(len(vector))]
    outputs = ", ".join(map(_text, program.run(inputs, operate))) or "0"
    result = unit.struct(result_of(program))
    parameters = ", ".join(f"const double *a{position}" for position, _ in vectors) or "void"
    manner = "inline" if program.operations <= _LONGEST_INLINED else "NOT_INLINED"
    lines.append(f"return ({result}){{{{{outputs}}}}};")
    return "\n    ".join([f"static {manner} {result} {name}({parameters}) {{", *lines]) + "\n}"


def _loop(unit: Unit, state: str, body: Program, count: int, operands: list[str]) -> list[str]:
    step, size = formula_function(unit, "step", body), len(body.outputs)
    return [
        f"double {state}[] = {{{', '.join(operands)}}};",
        f"for (int64_t pass = 0; pass < {count:d}; pass++) {{",
        f"    const {unit.struct(result_of(body))} next = {step}({state});",
        f"    for (int at = 0; at < {size}; at++) {state}[at] = next.at[at];",
        "}",
    ]


def _text(value: graph.Value) -> str:
    return value if isinstance(value, str) else number(float(value)).text

"""Emits an expression graph as Python source, which runs on floats and on arrays alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from types import CodeType

from ocorg_ros.symbolic.graph import Node, Program, Value
from ocorg_ros.symbolic.operations import FORMS, Namespace

#: Takes a sequence for each argument, and returns the outputs. On arrays, each is a batch.
Generated = Callable[..., tuple[float, ...]]

#: Characters. A longer subexpression gets a variable.
_LONGEST_INLINED = 200


def source_of(program: Program, name: str = "formula") -> str:
    """`def name(a0, a1, ...)`, which indexes its arguments and returns a tuple."""
    bodies = {node.loop[0]: None for node in program.steps if node.op == "loop"}
    names = {body: f"{name}_loop{index}" for index, body in enumerate(bodies)}
    arguments = ", ".join(f"a{position}" for position in range(len(program.arguments)))
    lines = [f"def {name}({arguments}):", *_Writer(program, names).statements()]
    return "".join(source_of(*item) for item in names.items()) + "\n    ".join(lines) + "\n"


def defined(code: CodeType | str, namespace: Namespace) -> Generated:
    """The function `formula` of such a source, on the operations in this namespace."""
    scope = dict(namespace)
    exec(code, scope)  # the tracer's own output: arithmetic on numbered variables
    return scope["formula"]


class _Writer:
    """Inlines what is used once, and reuses dead variables, so that a batch holds few arrays."""

    def __init__(self, program: Program, bodies: dict[Program, str]) -> None:
        self._program, self._bodies = program, bodies
        self._uses = program.uses()
        self._texts: dict[int, str] = {}
        self._reads: dict[int, list[str]] = {}
        self._readers: Counter[str] = Counter()
        self._free: list[str] = []
        self._lines: list[str] = []

    def statements(self) -> list[str]:
        for position, vector in enumerate(self._program.arguments):
            for index, node in enumerate(vector):
                if self._uses[node.index]:
                    self._define(node, f"number(a{position}[{index}])", [])
        for node in self._program.steps:
            texts = [self._text(item) for item in node.operands]
            reads = [v for x in node.inputs for v in self._reads[x.index]]
            if node.op == "loop":
                self._loop(node, texts, reads)
            elif node.op == "item":
                self._define(node, f"{texts[0]}[{node.position}]", reads)
            else:
                form = FORMS.get(node.op)
                call = form.format(*texts) if form else f"{node.op}({', '.join(texts)})"
                self._define(node, call, reads)
        return [*self._lines, f"return {_tuple(list(map(self._text, self._program.outputs)))}"]

    def _text(self, item: Value) -> str:
        return self._texts[item.index] if isinstance(item, Node) else repr(item)

    def _loop(self, node: Node, texts: list[str], reads: list[str]) -> None:
        body, count = node.loop
        size = len(body.outputs)
        self._lines += [
            f"state, fixed = {_tuple(texts[:size])}, {_tuple(texts[size:])}",
            f"for _ in range({count}):",
            f"    state = {self._bodies[body]}(state + fixed)",
        ]
        self._define(node, "state", reads)

    def _define(self, node: Node, text: str, reads: list[str]) -> None:
        uses = self._uses[node.index]
        if uses > 1 or len(text) > _LONGEST_INLINED or node.op == "loop":
            for variable in reads:
                self._readers[variable] -= 1
                if not self._readers[variable]:
                    self._free.append(variable)
            variable = self._free.pop() if self._free else f"t{len(self._readers)}"
            self._lines.append(f"{variable} = {text}")
            self._readers[variable] = uses
            text, reads = variable, [variable]
        self._texts[node.index], self._reads[node.index] = text, reads


def _tuple(texts: list[str]) -> str:
    return f"({''.join(text + ', ' for text in texts)})"

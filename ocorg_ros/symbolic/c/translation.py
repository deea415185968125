"""Translates kernels to one C file by monomorphisation: a function per tuple of argument kinds.

Sizes, strides and the model's constants are known here, so they become literals in the C.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ocorg_ros.symbolic.c import sequences, statements
from ocorg_ros.symbolic.c.frame import TEMPORARY, Frame, Function, Model, held_in, parts
from ocorg_ros.symbolic.c.kinds import (
    ARGUMENT,
    BOOL,
    FLOAT,
    INT,
    NONE,
    ArrayKind,
    Kind,
    RecordKind,
    Scalar,
    Static,
    TupleKind,
    Unsupported,
    Value,
    describe,
)
from ocorg_ros.symbolic.c.source import KERNELS, Kernel
from ocorg_ros.symbolic.c.unit import IDENTIFIER, Unit, c_function, local_name

_ANNOTATIONS = {"bool": BOOL, "int": INT, "float": FLOAT}
_ASSIGNED = re.compile(r"^ *(?:\w+ \*?)?(\w+) = ")


@dataclass(frozen=True)
class Entry:
    """A kernel that is called from outside, with the model, these records and then numbers."""

    function: Callable[..., object]
    records: tuple[RecordKind, ...]


class Export(NamedTuple):
    """The C function `name(void *const *records, numbers...)`.

    It returns a number, or writes a tuple's struct through a last argument.
    """

    name: str
    numbers: tuple[Scalar, ...]
    result: tuple[Scalar, ...]
    returns_tuple: bool


def translate(
    members: Mapping[str, object], entries: Sequence[Entry], checks_indices: bool = False
) -> tuple[str, list[Export]]:
    """The C file, and its function for each entry."""
    translator = Translator(members, Unit(checks_indices))
    exports = [translator.export(entry) for entry in entries]
    return translator.unit.text(item.name for item in exports), exports


class Translator:
    def __init__(self, members: Mapping[str, object], unit: Unit) -> None:
        self.unit, self._model = unit, Static(Model(members))
        self._functions: dict[tuple[Kernel, tuple[Kind, ...]], Function] = {}
        self._active: list[Kernel] = []

    def export(self, entry: Entry) -> Export:
        if (kernel := KERNELS.get(entry.function)) is None:
            error, code = Unsupported("Mark this function @kernel."), entry.function.__code__
            error.place = f"{code.co_filename}:{code.co_firstlineno}"
            raise error
        with Frame(self.unit, kernel, self.specialise).at(kernel.definition):
            numbers = _annotated(kernel, skipped=1 + len(entry.records))
            function = self.specialise(kernel, (self._model, *entry.records, *numbers))
            if isinstance(function.result, RecordKind):
                raise Unsupported(f"Python cannot be given {describe(function.result)}.")
        arguments = [f"records[{at}]" for at in range(len(entry.records))]
        arguments += [f"number{at}" for at in range(len(numbers))]
        parameters = ["void *const *records"]
        parameters += [f"{kind.in_c} number{at}" for at, kind in enumerate(numbers)]
        call = f"{function.name}({', '.join(arguments)})"
        kind: Kind = function.result
        lines = [] if entry.records else ["(void)records;"]
        if isinstance(kind, TupleKind):
            parameters.append("void *result")
            lines.append(f"*({self.unit.struct(kind)} *)result = {call};")
            result, kind = kind.items, NONE.kind
        else:
            result = (kind,) if isinstance(kind, Scalar) else ()
            lines.append(f"return {call};" if result else f"{call};")

        def write(name: str) -> str:
            return c_function(f"{self.unit.declare(kind, name)}({', '.join(parameters)})", lines)

        name = self.unit.define("entry", kernel.definition.name, entry, write)
        return Export(name, numbers, result, isinstance(function.result, TupleKind))

    def function(self, function: Callable[..., object], records: Sequence[RecordKind]) -> str:
        """The name of the static C function for a kernel of the model and these records."""
        return self.specialise(KERNELS[function], (self._model, *records)).name

    def specialise(self, kernel: Kernel, kinds: tuple[Kind, ...]) -> Function:
        if (kernel, kinds) not in self._functions:
            if kernel in self._active:
                raise Unsupported("A kernel cannot call itself, since its stack must be bounded.")
            self._active.append(kernel)
            self._functions[kernel, kinds] = self._translate(kernel, kinds)
            self._active.pop()
        return self._functions[kernel, kinds]

    def _translate(self, kernel: Kernel, kinds: tuple[Kind, ...]) -> Function:
        definition, frame = kernel.definition, Frame(self.unit, kernel, self.specialise)
        names = [item.arg for item in definition.args.args]
        if names != list(kernel.parameters):
            raise Unsupported(f"{definition.name} must have only plain parameters.")
        if len(names) != len(kinds):
            raise Unsupported(f"{definition.name} takes {len(names)} arguments, not {len(kinds)}.")
        frame.stores.update(names)
        given = {name: _parameter(frame, name, k) for name, k in zip(names, kinds, strict=True)}
        frame.is_settled = False
        while not frame.is_settled:
            frame.restart()
            for name, value in given.items():
                _receive(frame, name, value)
            with frame.at(definition):
                if statements.run(frame, definition.body):
                    statements.emit_return(frame, NONE)
                    frame.lines.pop()
            frame.copy_overwritten_views()
        result = NONE.kind if frame.result is None else frame.result
        parameters = [part for value in given.values() for part in parts(value)]

        writes = frozenset().union(*frame.writes)
        # The callers of these see to it that what they write overlaps no other argument.
        unaliased = writes if kernel.has_numpy_form else frozenset()

        def declared(x: Value) -> str:
            has_entries = isinstance(x.kind, ArrayKind) and x.kind.extent  # empty ones may coincide
            is_restrict = bool(has_entries and x.origins & unaliased)
            return self.unit.declare(x.kind, "restrict " * is_restrict + x.text)

        def write(name: str) -> str:
            listed = ", ".join(map(declared, parameters))
            head = f"static {self.unit.declare(result, name)}({listed or 'void'})"
            return c_function(head, _with_declarations(frame, parameters))

        name = self.unit.define("kernel", definition.name, (kernel, kinds), write)
        return Function(name, result, writes)


def _annotated(kernel: Kernel, skipped: int) -> tuple[Scalar, ...]:
    """The kinds of the numbers that Python passes, from their annotations."""
    kinds = []
    for name, parameter in list(kernel.parameters.items())[skipped:]:
        annotation = getattr(parameter.annotation, "__name__", parameter.annotation)
        if annotation not in _ANNOTATIONS:
            raise Unsupported(f"'{name}' comes from Python, so annotate it as int, float or bool.")
        kinds.append(_ANNOTATIONS[annotation])
    return tuple(kinds)


def _parameter(frame: Frame, name: str, kind: Kind) -> Value:
    """One that is assigned to gets a variable beside it, whose kind may be wider."""
    is_memory = isinstance(kind, ArrayKind) and not kind.is_frozen
    text = local_name(name) + "given" * (frame.stores[name] > 1)
    return held_in(text, kind, frozenset({(ARGUMENT, name)} if is_memory else ()))


def _receive(frame: Frame, name: str, value: Value) -> None:
    if frame.stores[name] == 1:
        frame.known[name] = value
    else:
        variable = frame.widen(name, value)
        frame.set(variable, sequences.converted(frame, value, variable.kind))


def _with_declarations(frame: Frame, parameters: Sequence[Value]) -> list[str]:
    """The body, in which whatever is never read is cast to void, so that no compiler warns."""
    variables = [part for value in frame.variables.values() for part in parts(value)]
    read = Counter(IDENTIFIER.findall("\n".join(_ASSIGNED.sub("", x) for x in frame.lines)))
    lines = [
        f"{frame.unit.declare(x.kind, x.text)} = {'{0}' if isinstance(x.kind, TupleKind) else 0};"
        for x in variables
    ]
    lines += [f"(void){x.text};" for x in [*parameters, *variables] if not read[x.text]]
    for line in frame.lines:
        found = _ASSIGNED.match(line)
        is_unread = found and TEMPORARY.fullmatch(found[1]) and not read[found[1]]
        lines.append(f"{line} (void){found[1]};" if found and is_unread else line)
    return lines

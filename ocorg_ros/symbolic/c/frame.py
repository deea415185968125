"""The state of one kernel's translation: its symbol table, and the lines emitted so far.

Type inference is a fixed-point iteration. A variable has one kind throughout, so whenever an
assignment widens it, the kernel is translated again.
"""

from __future__ import annotations

import ast
import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ocorg_ros.symbolic.c.kinds import (
    ARGUMENT,
    INT,
    ArrayKind,
    Kind,
    Origin,
    Static,
    Unsupported,
    Value,
    joined,
    memoised,
    number,
)
from ocorg_ros.symbolic.c.source import Kernel
from ocorg_ros.symbolic.c.unit import Unit, bare, local_name

#: The name of a C variable that gets its value once.
TEMPORARY = re.compile(r"t\d+(size\d+)?")


@dataclass(frozen=True)
class Function:
    """A kernel's C function for one combination of argument kinds."""

    name: str
    result: Kind
    writes: frozenset[Origin]


@dataclass(frozen=True, eq=False)
class Model:
    """The formulas, constants and kernels that a kernel finds on its argument `model`."""

    members: Mapping[str, object]


Specialise = Callable[[Kernel, tuple[Kind, ...]], Function]


def may_alias(one: frozenset[Origin], other: frozenset[Origin]) -> bool:
    """Whether arrays of these origins may share memory."""
    is_unknown = any(record == ARGUMENT for record, _ in one | other)
    return bool(one & other or (one and other and is_unknown))


@memoised
def stores_in(*statements: ast.stmt) -> Counter[str]:
    """In how many places each name is assigned."""
    found: Counter[str] = Counter()
    for node in statements:
        targets = [node.target] if hasattr(node, "target") else getattr(node, "targets", [])
        names = (item for root in targets for item in ast.walk(root) if isinstance(item, ast.Name))
        found.update(item.id for item in names if isinstance(item.ctx, ast.Store))
        if isinstance(node, (ast.If, ast.For, ast.While)):
            found.update(stores_in(*node.body, *node.orelse))
    return found


@memoised
def held_in(name: str, kind: Kind, origins: frozenset[Origin] = frozenset()) -> Value:
    """The value of the C variable `name`, and of those beside it that hold its sizes."""
    if not isinstance(kind, ArrayKind):
        return Value(name, kind)
    sizes = tuple(
        Value(f"{name}size{axis}", INT, low=0, high=size) if kind.varies[axis] else number(size)
        for axis, size in enumerate(kind.shape)
    )
    return Value(name, kind, sizes=sizes, origins=origins)


def parts(value: Value, kind: Kind | None = None) -> list[Value]:
    """The C expressions that a variable or a parameter of this kind takes from a value."""
    kind = value.kind if kind is None else kind
    if isinstance(kind, ArrayKind):
        return [value, *(size for size, on in zip(value.sizes, kind.varies, strict=True) if on)]
    return [] if isinstance(kind, Static) else [value]


class Frame:
    def __init__(self, unit: Unit, kernel: Kernel, specialise: Specialise) -> None:
        self.unit, self.kernel, self.specialise = unit, kernel, specialise
        self.stores = stores_in(*kernel.definition.body).copy()
        self.variables: dict[str, Value] = {}
        self.result: Kind | None = None
        #: The calls of `floats` whose array may change while their result is in use.
        self.copied: set[ast.AST] = set()
        self.restart()

    def restart(self) -> None:
        self.lines: list[str] = []
        self.is_settled = True
        #: Variables of which more is known here than their kind.
        self.known: dict[str, Value] = {}
        #: The memory written so far, in order.
        self.writes: list[frozenset[Origin]] = []
        #: Per call of `floats` that gave a view: its memory, and the first write that may follow.
        self.views: dict[ast.AST, tuple[frozenset[Origin], int]] = {}
        #: Per enclosing loop: the writes before it, and the statement that leaves it.
        self.loops: list[tuple[int, str]] = []
        self._count = 0

    def copy_overwritten_views(self) -> None:
        """Mark each `floats` whose array is written later, so that the next pass copies it."""
        for node, (origins, first) in self.views.items():
            if may_alias(origins, frozenset().union(*self.writes[first:])):
                self.copied.add(node)
                self.is_settled = False

    def widen(self, name: str, value: Value) -> Value:
        """The variable `name`, made able to hold this value too."""
        old = self.variables.get(name)
        kind = value.kind if old is None else joined(old.kind, value.kind)
        new = held_in(local_name(name), kind, value.origins | (old or value).origins)
        self.is_settled &= old is None or old == new
        self.variables[name] = new
        return new

    def fresh_name(self, stem: str = "t") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def kept(self, value: Value) -> Value:
        """The value in a temporary variable, which later assignments leave alone."""
        if value.constant is not None or isinstance(value.kind, Static):
            return value
        if TEMPORARY.fullmatch(value.text) and not value.sizes:
            return value
        name = self.fresh_name()
        self.lines.append(f"{self.unit.declare(value.kind, name)} = {bare(value.text)};")
        return value._replace(text=name, sizes=tuple(map(self.kept, value.sizes)))

    def set(self, variable: Value, value: Value) -> None:
        pairs = zip(parts(variable), parts(value, variable.kind), strict=True)
        self.lines += [f"{to.text} = {bare(new.text)};" for to, new in pairs if to.text != new.text]

    @contextlib.contextmanager
    def writing_to(self, lines: list[str]) -> Iterator[list[str]]:
        outer, self.lines = self.lines, lines
        try:
            yield lines
        finally:
            self.lines = outer

    def block(self, head: str, lines: Sequence[str], otherwise: Sequence[str] = ()) -> None:
        self.lines += [f"{head} {{", *(f"    {line}" for line in lines)]
        if otherwise:
            self.lines += ["} else {", *(f"    {line}" for line in otherwise)]
        self.lines.append("}")

    def locate(self, error: Unsupported, node: ast.stmt | ast.expr) -> None:
        """Give the error this node's line, unless an inner node has given it one."""
        error.place = error.place or self.kernel.place(node.lineno)

    @contextlib.contextmanager
    def at(self, node: ast.stmt | ast.expr) -> Iterator[None]:
        """Locates any error at this node."""
        try:
            yield
        except Unsupported as error:
            self.locate(error, node)
            raise

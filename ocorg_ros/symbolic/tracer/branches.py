"""If-conversion: traces both sides of a branch on a symbol, and selects between their results.

The sides of an `if` without jumps, or of a conditional expression, run one after the other, so the
work grows with the number of branches and not of paths. `paths` serves any other branch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from types import FrameType

from ocorg_ros.symbolic.graph import Node, Value, truth
from ocorg_ros.symbolic.tracer.contents import UNSET, Contents
from ocorg_ros.symbolic.tracer.merging import Merge
from ocorg_ros.symbolic.tracer.paths import ACTIVE
from ocorg_ros.symbolic.tracer.symbol import has_symbols, symbols


def condition_of(test: object) -> Value:
    """What `if test` depends on: a symbol if both sides are to be merged, or else a bool."""
    paths = ACTIVE.get()
    if paths and paths.merges and not isinstance(test, (list, tuple)) and has_symbols(test):
        return truth(symbols(test).item())
    return bool(test)


def choose(test: object, first: Callable[[], object], second: Callable[[], object]) -> object:
    """`first() if test else second()`."""
    condition = condition_of(test)
    if not isinstance(condition, Node):
        return first() if condition else second()
    sides = Sides(condition, Contents((first, second)))
    results = [(first if side else second)() for side in sides]
    return sides.merge.values(*results)


class Sides:
    """Yields True and then False. Each side begins with the same contents, which end up merged."""

    def __init__(self, condition: Node, contents: Contents) -> None:
        paths = ACTIVE.get()
        assert paths is not None
        self._paths, self._condition, self._contents = paths, condition, contents
        self.merge = Merge(condition, contents, paths.copies)

    def __iter__(self) -> Iterator[bool]:
        start, left = self._contents.saved(), []
        for side in (True, False):
            position = len(self._paths.guards)
            self._paths.enter(self._condition, side)
            yield side
            del self._paths.guards[position]  # any after it are an Explorer's, and still hold
            left.append(self._contents.saved())
            self._contents.restore(start)
        self.merge.contents(*left)


class Fork:
    """One `if` statement, which `rewriting` has turned into:

    for fork in Fork(test, assigned, used, frame):
        if fork.side is None: assigned = fork.values
        elif fork.side: ...
        else: ...
    """

    def __init__(
        self, test: object, assigned: Sequence[str], used: Sequence[str], frame: FrameType
    ) -> None:
        self._condition, self._frame = condition_of(test), frame
        self._assigned, self._used = assigned, used
        self.side: bool | None = None
        self.values: list[object] = []

    def __iter__(self) -> Iterator[Fork]:
        if not isinstance(self._condition, Node):
            self.side = bool(self._condition)
            yield self
            return
        code = self._frame.f_code
        implicit = code.co_varnames[:1] if "super" in self._used else ()
        sides = Sides(self._condition, Contents(self._read([*self._used, *implicit]), code))
        self.values, results = self._read(self._assigned), []
        for self.side in sides:
            yield self
            results.append(self._read(self._assigned))
            self.side = None
            yield self
        self.values = list(map(sides.merge.values, *results))
        yield self

    def _read(self, names: Sequence[str]) -> list[object]:
        code, own = self._frame.f_code, self._frame.f_locals
        declared = code.co_varnames + code.co_cellvars + code.co_freevars
        return [(own if k in declared else self._frame.f_globals).get(k, UNSET) for k in names]

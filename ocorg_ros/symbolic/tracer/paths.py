"""Symbolic execution by re-execution: a function runs once for each path, and the results merge.

That serves every branch that reaches `Symbol.__bool__`. The paths are searched depth first, and
between two runs all state that the function can reach is rolled back.
"""

from __future__ import annotations

import dis
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType
from typing import TypeVar

from ocorg_ros.arrays import DOMAIN_ERRORS
from ocorg_ros.symbolic.elementwise import both, either, negation
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, truth
from ocorg_ros.symbolic.tracer.contents import Content, Contents
from ocorg_ros.symbolic.tracer.exceptions import Restart, is_caught
from ocorg_ros.symbolic.tracer.merging import Copies, Merge
from ocorg_ros.symbolic.tracer.origins import Dynamic

T = TypeVar("T")
#: What one path, or several merged, give: the result, and the reachable state afterwards.
Outcome = tuple[Dynamic, list[Content]]

#: The most runs of a function, and the most branches in one run.
_MOST_PATHS, _LONGEST_PATH = 300, 120


@dataclass
class Paths:
    """The state of one trace.

    Args:
        local: Whether to merge after each `if` and each call, or only at the very end.
        branching: The functions that are known to need a run per path.
        guards: The path condition: all that holds where the running code is reached.
        sides: The guards of every side of a branch that has been seen.
        undefined: The condition under which the function raises.
        calls: The running functions, each with its `Explorer` if it has one.
        first_user: The code and name of the first function called that is not the package's own.
    """

    local: bool
    branching: set[CodeType | None]
    guards: list[Value] = field(default_factory=list)
    sides: list[tuple[Value, ...]] = field(default_factory=list)
    undefined: Value = False
    calls: list[tuple[CodeType | None, Explorer | None]] = field(default_factory=list)
    first_user: tuple[CodeType, str] | None = None
    copies: Copies = field(default_factory=Copies)

    @property
    def merges(self) -> bool:
        """Not within a `try`, since an exception has to reach its handler on one path alone."""
        return self.local and not is_caught()

    def call(self, code: CodeType | None, run: Callable[[], T], reached: Iterable[object]) -> T:
        """Run a function; `reached` is that function with its arguments."""
        if self.calls and not self.merges:
            return run()
        explorer = Explorer(self, run, reached) if code in self.branching else None
        self.calls.append((code, explorer))
        try:
            return explorer.result() if explorer else run()
        finally:
            self.calls.pop()

    def enter(self, condition: Node, side: bool) -> None:
        self.guards.append(condition if side else negation(condition))
        self.sides.append(tuple(self.guards))

    def decide(self, value: Node) -> bool:
        code, explorer = self.calls[-1]
        if explorer is None:
            self.branching.add(code)
            raise Restart
        condition = truth(value)
        assert isinstance(condition, Node)
        return explorer.decide(condition)


ACTIVE: ContextVar[Paths | None] = ContextVar("paths", default=None)


class Explorer:
    """Runs a function along each of its paths."""

    def __init__(self, paths: Paths, run: Callable[[], object], reached: Iterable[object]) -> None:
        self._paths, self._run, self._contents = paths, run, Contents(reached)
        self._is_outermost = not paths.calls
        self._start = self._contents.saved()
        self._plan: list[bool] = []
        self._taken: dict[int, tuple[Node, bool]] = {}
        self._runs = 0
        self._raised = Exception()

    def result(self) -> Dynamic:
        outcome = self._below([])
        if outcome is None:
            raise self._raised
        self._contents.restore(outcome[1])
        return outcome[0]

    def decide(self, condition: Node) -> bool:
        if condition.index not in self._taken:
            depth = len(self._taken)
            if depth >= _LONGEST_PATH or self._runs > _MOST_PATHS:
                raise Untraceable(
                    "a loop or its branches depend on a signal in too many ways",
                    "Give the loop a fixed count, as in `for _ in range(10)`, or use np.where. "
                    "Wrap an angle with %.",
                )
            choice = self._plan[depth] if depth < len(self._plan) else True
            self._taken[condition.index] = condition, choice
            self._paths.enter(condition, choice)
        return self._taken[condition.index][1]

    def _below(self, plan: list[bool]) -> Outcome | None:
        """The merged outcome of all paths that begin with these choices."""
        outcome = self._follow(plan)
        taken = list(self._taken.values())
        for depth in reversed(range(len(plan), len(taken))):
            other = self._below([*(choice for _, choice in taken[:depth]), False])
            outcome = self._merged(taken[depth][0], outcome, other)
        return outcome

    def _merged(
        self, condition: Node, first: Outcome | None, second: Outcome | None
    ) -> Outcome | None:
        if first is None or second is None:
            return first or second
        if self._is_outermost:  # nothing runs after it, so only its outputs count
            return Merge(condition, Contents(()), Copies()).values(first[0], second[0]), self._start
        merge = Merge(condition, self._contents, self._paths.copies)
        merge.contents(first[1], second[1])
        return merge.values(first[0], second[0]), self._contents.saved()

    def _follow(self, plan: list[bool]) -> Outcome | None:
        """Run one path, taking the true side where the plan ends. None if the model raises."""
        paths, outer = self._paths, len(self._paths.guards)
        self._contents.restore(self._start)
        self._plan, self._taken = plan, {}
        self._runs += 1
        try:
            return self._run(), self._contents.saved()
        except DOMAIN_ERRORS as error:
            within_fork = len(paths.guards) != outer + len(self._taken)
            if within_fork or not _is_deliberate(error):
                raise
            self._raised = error
            here: Value = True
            for guard in paths.guards:
                here = both(here, guard)
            paths.undefined = either(paths.undefined, here)
            return None
        finally:
            del paths.guards[outer:]


def _is_deliberate(error: BaseException) -> bool:
    """Whether a `raise` or `assert` of the model's says that it is undefined here."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    is_library = frame.f_globals.get("__name__", "").split(".")[0] in ("numpy", "scipy")
    return not is_library and dis.opname[frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"

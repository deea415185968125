"""The state of a trace, and functions that run once for each of their paths.

That serves every branch that reaches `Symbol.__bool__`. Between two runs, all that the function can
reach is put back as it was.
"""

from __future__ import annotations

import dis
import functools
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

from ocorg_ros.symbolic.elementwise import both, either, negation
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, truth
from ocorg_ros.symbolic.tracer.contents import UNSET, Contents
from ocorg_ros.symbolic.tracer.exceptions import Restart, is_caught
from ocorg_ros.symbolic.tracer.merging import Copies, Merge

_MOST_PATHS, _LONGEST_PATH = 300, 120


@dataclass
class Paths:
    """The state of one trace.

    Args:
        local: Whether to merge after each `if` and each call, or only at the very end.
        branching: The functions that are known to need a run per path.
        guards: The conditions under which the running code is reached.
        sides: The guards of every side of a branch that has been seen.
        undefined: The condition under which the function raises.
        calls: The running functions, each with its `Explorer` if it has one.
        first_user: The first function called that is not the package's own.
    """

    local: bool
    branching: set[CodeType | None]
    guards: list[Value] = field(default_factory=list)
    sides: list[tuple[Value, ...]] = field(default_factory=list)
    undefined: Value = False
    calls: list[tuple[CodeType | None, Explorer | None]] = field(default_factory=list)
    first_user: Any = None
    copies: Copies = field(default_factory=Copies)

    @property
    def merges(self) -> bool:
        """Not within a `try`, since an exception has to reach its handler on one path alone."""
        return self.local and not is_caught()

    def call(self, code: CodeType | None, run: Callable[[], Any], reached: Any) -> Any:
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
        return explorer.decide(truth(value))


ACTIVE: ContextVar[Paths | None] = ContextVar("paths", default=None)


class Explorer:
    """Runs a function along each of its paths."""

    def __init__(self, paths: Paths, run: Callable[[], Any], reached: Any) -> None:
        self._paths, self._run, self._contents = paths, run, Contents(reached)
        self._is_outermost = not paths.calls
        self._start = self._contents.saved()
        self._plan: list[bool] = []
        self._taken: dict[int, tuple[Node, bool]] = {}
        self._runs = 0
        self._raised = Exception()

    def result(self) -> Any:
        outcome = self._below([])
        if outcome is UNSET:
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

    def _below(self, plan: list[bool]) -> Any:
        """The merged outcome of all paths that begin with these choices."""
        outcome = self._follow(plan)
        taken = list(self._taken.values())
        for depth in reversed(range(len(plan), len(taken))):
            other = self._below([*(choice for _, choice in taken[:depth]), False])
            outcome = self._merged(taken[depth][0], outcome, other)
        return outcome

    def _merged(self, condition: Node, first: Any, second: Any) -> Any:
        if first is UNSET or second is UNSET:
            return second if first is UNSET else first
        if self._is_outermost:  # nothing runs after it, so only its outputs count
            return Merge(condition, Contents(()), Copies()).values(first[0], second[0]), self._start
        merge = Merge(condition, self._contents, self._paths.copies)
        merge.contents(first[1], second[1])
        return merge.values(first[0], second[0]), self._contents.saved()

    def _follow(self, plan: list[bool]) -> Any:
        paths, outer = self._paths, len(self._paths.guards)
        self._contents.restore(self._start)
        self._plan, self._taken = plan, {}
        self._runs += 1
        try:
            return self._run(), self._contents.saved()
        except (ArithmeticError, ValueError, AssertionError, RuntimeError) as error:
            within_fork = len(paths.guards) != outer + len(self._taken)
            if within_fork or not _is_deliberate(error):
                raise
            self._raised = error
            paths.undefined = either(paths.undefined, functools.reduce(both, paths.guards, True))
            return UNSET
        finally:
            del paths.guards[outer:]


def _is_deliberate(error: BaseException) -> bool:
    """Whether a `raise` or `assert` of the model's says that it is undefined here."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    is_library = frame.f_globals.get("__name__", "").split(".")[0] in ("numpy", "scipy")
    return not is_library and dis.opname[frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"

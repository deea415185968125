"""The targets of branch coverage: a trace's path conditions, in disjunctive normal form.

A goal is one conjunction of comparisons a < b, a <= b, a == b or a != b. How far a point is from it
is measured as in search-based testing: by the approach level, which counts the comparisons from the
first unmet one on, and then by that one's branch distance |a - b|.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.symbolic.graph import Node, Program, Value, apply, truth
from ocorg_ros.symbolic.operations import CONDITIONS, ON_ARRAYS
from ocorg_ros.symbolic.python_code import defined, source_of

#: Comparisons, each by its index on the tape and with the result that it must have.
Goal = tuple[tuple[int, bool], ...]

_COMPARISONS = CONDITIONS - {"both", "either"}
#: The most goals per condition, and the deepest nesting that is expanded.
_MOST_CASES, _DEEPEST = 6, 12


class Goals:
    """Both results of every comparison and both sides of every branch, even if unused."""

    def __init__(self, program: Program, sides: Sequence[tuple[Value, ...]]) -> None:
        self._tape = tape = program.inputs[0].tape
        self._known: dict[tuple[int, bool], list[Goal]] = {}
        own = {node.index for node in program.inputs}
        for node in tape.listed:  # the others belong to the body of a loop
            if node.operands and all(x.index in own for x in node.inputs):
                own.add(node.index)
        tests = [node for node in tape.listed if node.op in CONDITIONS and node.index in own]
        found = [self._cases(node, result) for node in tests for result in (True, False)]
        for side in sides:
            if all(item.index in own for item in side if isinstance(item, Node)):
                found.append(_all_of(self._cases(item, True) for item in side))
        self.listed = [goal for goal in dict.fromkeys(itertools.chain(*found)) if goal]
        compared = sorted({index for goal in self.listed for index, _ in goal})
        self._rows = {index: row for row, index in enumerate(compared)}
        differences = [apply("subtract", *tape.listed[index].operands) for index in compared]
        source = source_of(Program([program.inputs], differences))
        self._differences = defined(source, ON_ARRAYS)

    def margins(self, points: Array) -> Array:
        """Per comparison and point, the left side less the right."""
        return np.array(self._differences(points.T))

    def rows(self, goal: Goal) -> list[int]:
        return [self._rows[index] for index, _ in goal]

    def shortfall(self, goal: Goal, margins: Array) -> tuple[Indices, Array]:
        """Per point: the approach level, and the branch distance."""
        unmet, distance = np.zeros(margins.shape[1], dtype=int), np.zeros(margins.shape[1])
        for left, (index, wanted) in enumerate(reversed(goal), 1):
            margin = margins[self._rows[index]]
            holds = ON_ARRAYS[self._tape.listed[index].op](margin, 0.0)
            fails = ~holds if wanted else holds
            np.putmask(unmet, fails, left)
            np.putmask(distance, fails, margin)
        return unmet, np.fmin(abs(distance), np.inf)  # NaN is infinitely far

    def _cases(self, value: Value, wanted: bool, depth: int = 0) -> list[Goal]:
        """The alternative goals under which a value is true, or false."""
        value = truth(value)
        if not isinstance(value, Node):
            return [()] if value == wanted else []
        if (value.index, wanted) not in self._known:
            cases = self._split(value, wanted, depth + 1) if depth < _DEEPEST else None
            if cases is None:
                cases = [((value.index, wanted),)] if value.op in _COMPARISONS else []
            self._known[value.index, wanted] = cases[:_MOST_CASES]
        return self._known[value.index, wanted]

    def _split(self, node: Node, wanted: bool, depth: int) -> list[Goal] | None:
        """None for a comparison of numbers that vary smoothly."""
        a, b = node.operands
        if node.op not in _COMPARISONS:
            parts = [self._cases(item, wanted, depth) for item in (a, b)]
            return _all_of(parts) if wanted == (node.op == "both") else parts[0] + parts[1]
        if a is b:  # a test for NaN
            return []
        flag, other = (a, b) if isinstance(a, Node) else (b, a)
        if (
            isinstance(other, Node)
            or not isinstance(flag, Node)
            or not _is_piecewise_constant(flag)
        ):
            return None
        test, *values = flag.operands if flag.op == "where" else (flag, 1.0, 0.0)
        cases: list[Goal] = []
        for side, value in zip((True, False), values, strict=True):
            result = apply(node.op, *((value, other) if flag is a else (other, value)))
            cases += _all_of([self._cases(test, side, depth), self._cases(result, wanted, depth)])
        return cases


def _is_piecewise_constant(value: Node) -> bool:
    """Whether it is constant on some branch, where a search has no slope to follow."""
    if value.op in CONDITIONS:
        return True
    return value.op == "where" and any(
        not isinstance(item, Node) or item.op in CONDITIONS for item in value.operands[1:]
    )


def _all_of(parts: Iterable[list[Goal]]) -> list[Goal]:
    """The conjunction of disjunctions, multiplied out and without contradictions."""
    goals: list[Goal] = [()]
    for cases in parts:
        joined = (tuple(dict.fromkeys(goal + case)) for goal in goals for case in cases)
        goals = [goal for goal in joined if len(dict(goal)) == len(goal)][:_MOST_CASES]
    return goals

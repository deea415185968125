"""Search-based generation of test points that cover the branches of a trace.

For each goal of `branch_goals` that too few sampled points meet, a local search drives the first
unmet comparison's margin m = a - b to zero and beyond. It tries Newton's steps -m d / (∇m · d) in
several directions d, with ∇m from finite differences, and random jumps.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.symbolic.branch_goals import Goal, Goals
from ocorg_ros.symbolic.graph import Program, Value

#: The most goals that are searched for.
_MOST_SEARCHES = 200
#: The most iterations of a search, and the points wanted per goal.
_ROUNDS, _WITNESSES = 40, 3
#: Relative steps for the slopes. A round without gain takes the next, since a stair has no slope.
_STEPS = (1e-6, 0.03, 0.3, 3.0)
#: Multiples of Newton's step: well past the threshold, onto it, and short of it.
_STRIDES = np.array([2, 1.1, 1.001, 1 + 1e-6, 1, 0.5, 0.1])
_EXACT = _STRIDES.tolist().index(1)
#: The lengths of random jumps, relative to the point's size.
_JUMPS = np.logspace(-3, 3, 18)


def witnesses(
    program: Program, sides: Sequence[tuple[Value, ...]], points: Array, rng: np.random.Generator
) -> Array:
    """Points that reach these sides of branches, and give every comparison both results.

    They are taken from `points`, earlier ones first, or found by a search from there.
    """
    if not program.inputs:
        return points[:0]
    goals = Goals(program, sides)
    if not goals.listed:
        return points[:0]
    margins, chosen, searches = goals.margins(points), set[int](), []
    for goal in goals.listed:
        unmet, distance = goals.shortfall(goal, margins)
        met = np.flatnonzero(unmet == 0)
        chosen.update(met[:_WITNESSES].tolist())
        if len(met) < _WITNESSES:
            starts = {int(unmet.argmin()), int(np.lexsort((distance, unmet))[0])}
            searches.append([_Search(goals, goal, points[at]) for at in sorted(starts)])
    searches.sort(key=lambda group: -len(group[0].goal))  # a nested goal meets its outer ones too
    found = _searched(goals, list(itertools.chain(*searches[:_MOST_SEARCHES])), rng)
    return np.vstack([points[sorted(chosen)], *found])


class _Search:
    """Meets a goal's comparisons one after another, by Newton's steps and random jumps."""

    def __init__(self, goals: Goals, goal: Goal, point: Array) -> None:
        self._goals, self.goal, self.point, self.idle = goals, goal, point, 0
        self._sizes = np.where(point, abs(point), 1.0)

    def probes(self) -> Array:
        """The point, and a step from it along each axis."""
        self._sizes = np.maximum(abs(self.point), 1e-3 * self._sizes)
        return np.vstack([self.point, self.point + np.diag(_STEPS[self.idle] * self._sizes)])

    def trials(self, at_probes: Array, rng: np.random.Generator) -> Array:
        unmet = self._goals.shortfall(self.goal, at_probes[:, :1])[0][0]
        margins = at_probes[self._goals.rows(self.goal)[: len(self.goal) - unmet + 1]]
        slopes = (margins[:, 1:] - margins[:, :1]) / _STEPS[self.idle]
        slopes[~np.isfinite(slopes)] = 0
        last, n = slopes[-1], len(self.point)
        axes = np.eye(n)[np.argsort(-abs(last) * rng.uniform(size=n))[:3]]
        # The direction that leaves the comparisons met so far as they are.
        scaled = slopes / (abs(slopes).max(axis=1)[:, None] + 1e-300)
        keeping_others = np.linalg.pinv(scaled)[:, -1] if len(scaled) > 1 else last
        directions = np.concatenate([axes, [last, keeping_others]])
        steps = directions * (-margins[-1, 0] / (directions @ last))[:, None]
        jumps = _JUMPS[:, None] * rng.normal(size=(len(_JUMPS), n))
        jumps *= rng.uniform(size=jumps.shape) < max(0.5 / np.sqrt(n), 1 / n)
        moves = np.concatenate([np.multiply.outer(_STRIDES, steps).reshape(-1, n), jumps])
        trials = self.point + np.where(np.isfinite(moves), moves, 0) * self._sizes
        exact = trials[_EXACT * len(steps) :][: len(steps)].round(6)  # for ==
        return np.concatenate([self.point[None], trials, exact])

    def advance(self, trials: Array, margins: Array) -> Array:
        """Move to the best trial; returns some that meet the goal."""
        unmet, distance = self._goals.shortfall(self.goal, margins)
        best = np.lexsort((distance, unmet))[0]
        gains = unmet[best] < unmet[0] or distance[best] < 0.9 * distance[0]
        self.point, self.idle = trials[best], 0 if gains else self.idle + 1
        met = trials[unmet == 0][: 2 * _WITNESSES]
        return np.unique(met, axis=0) if len(met) else met


def _searched(goals: Goals, searches: list[_Search], rng: np.random.Generator) -> list[Array]:
    """All searches share each evaluation of the program."""

    def margins(groups: list[Array]) -> list[Array]:
        return np.split(goals.margins(np.vstack(groups)), len(groups), axis=1)

    found = []
    for _ in range(_ROUNDS):
        if not searches:
            break
        near = margins([search.probes() for search in searches])
        trials = [search.trials(at, rng) for search, at in zip(searches, near, strict=True)]
        met = list(map(_Search.advance, searches, trials, margins(trials)))
        found += met
        going = zip(searches, met, strict=True)
        searches = [item for item, points in going if not len(points) and item.idle < len(_STEPS)]
    return found

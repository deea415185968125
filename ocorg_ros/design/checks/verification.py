"""The checks that every design must pass; docs/design.md has their table.

The references are sampled, and more are drawn around the worst. So passing is no proof.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.admissible import DRIFT_TOLERANCE, admitted_near, drift
from ocorg_ros.design.checks import conditions
from ocorg_ros.design.checks.check import Check
from ocorg_ros.design.checks.search import Found, Score, rate
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.design.resting import simulate_saturated
from ocorg_ros.design.robust.checks import robust_checks
from ocorg_ros.errors import DesignError
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE

STANDARD_SEED = 100
#: Per refinement, the spread of new references around the worst ones, in cells of the grid.
_SHARES_OF_CELL = (0.3, 0.1, 0.03)
#: References at which the saturated loop is simulated.
_SIMULATED = 16

#: Takes level sets and a thoroughness, and finds the worst point of each.
Finder = Callable[[LevelSets, int], Found]


def verify(
    design: Design,
    seed: int = STANDARD_SEED,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Check]:
    """Check at the set's corners, at the nodes, at random references and around the worst."""
    rng, effort = np.random.default_rng(seed), conditions.effort_for(design)
    steady = design.steady_states
    corners = rng.permutation(steady.references.vertices)[: effort.searched // 3]
    nodes = corners[:0] if steady.grid is None else rng.permutation(steady.grid.nodes)
    nodes = nodes[: effort.exact]
    v = np.vstack([corners, steady.references.random(rng, effort.exact), nodes])
    sets = LevelSets(design, admitted_near(steady, v))
    checks = _steady_checks(sets)
    if not all(check.passed for check in checks):
        return checks
    place = np.arange(len(v))
    searched = sets[
        (place < effort.searched) | (len(v) - place <= min(len(nodes), effort.searched))
    ]
    if design.options.robust:
        return checks + robust_checks(design, searched.v, rng)
    progress(0.2)
    checks.append(_constraints(sets, searched, rng))
    progress(0.5)
    checks.append(_decrease(sets, searched, rng))
    if design.plant.rests_on_a_limit:
        simulated = sets[:_SIMULATED]
        growth, worst, starts = simulate_saturated(simulated, rng)
        margins = np.where(np.isfinite(growth), VIOLATION_TOLERANCE - worst, -np.inf)
        checks.append(Check.of("saturated loop", margins, simulated.v, starts))
    return checks


def require_accepted(design: Design, fix: str, checks: list[Check] | None = None) -> None:
    """Refuse a design that fails a check. `checks` is the result of `verify`, if known."""
    for check in verify(design) if checks is None else checks:
        if not check.passed:
            raise DesignError(
                f"The design is unsafe: the check '{check.name}' fails {check.place(design)} "
                f"(margin {check.margin:.3g}). {fix}"
            )


def _steady_checks(sets: LevelSets) -> list[Check]:
    moved = drift(sets.design.steady_states, sets.x, sets.step(sets.x[:, None])[:, 0])
    slack = -sets.constraints(sets.x[:, None])[:, 0].max(axis=1)
    margins = {"steady states": DRIFT_TOLERANCE - moved, "admissible": slack}
    if not sets.design.options.robust:
        margins["positive level"] = sets.radius
    return [Check.of(name, values, sets.v, sets.x) for name, values in margins.items()]


def _constraints(sets: LevelSets, searched: LevelSets, rng: np.random.Generator) -> Check:
    exact, found, coverage = conditions.exact_constraints(sets.design), [], []
    if exact.any():
        found += _refined(lambda at, _: conditions.worst_exact_breach(at), sets, 32, rng)
        coverage.append(f"the exact worst state for {exact.sum()} linear at {_count(found)}")
    if not exact.all():
        climbed = _refined(lambda at, _: conditions.worst_breach(at, rng), searched, 6, rng)
        coverage.append(f"a search for {(~exact).sum()} other at {_count(climbed)}")
        found += climbed

    def beyond_rounding(at: LevelSets, x: Array) -> Array:
        return at.constraints(x).max(axis=-1) - VIOLATION_TOLERANCE

    return _judged("constraints", beyond_rounding, found, coverage)


def _decrease(sets: LevelSets, searched: LevelSets, rng: np.random.Generator) -> Check:
    def nonlinear(at: LevelSets, thoroughness: int) -> Found:
        return conditions.worst_decrease(at, rng, thoroughness)

    found = _refined(lambda at, _: conditions.worst_linear_decrease(at), sets, 8, rng)
    coverage = [f"the exact worst state of the linear loop at {_count(found)}"]
    if not conditions.is_linear(sets.design):
        climbed = _refined(nonlinear, searched, 4, rng)
        coverage = [f"the linearised loop at {_count(found)}", f"a search at {_count(climbed)}"]
        found += climbed
    return _judged("decrease", conditions.growth, found, coverage)


def _refined(
    finder: Finder, sets: LevelSets, followed: int, rng: np.random.Generator
) -> list[tuple[LevelSets, Array]]:
    """The worst point of each level set, and of more around the worst references."""
    steady = sets.design.steady_states
    cell = steady.references.width / (4 if steady.grid is None else steady.grid.count - 1)
    points, scores = finder(sets, 1)
    found, v = [(sets, points)], sets.v
    for share in _SHARES_OF_CELL:
        around = np.repeat(v[np.argsort(-scores)[:followed]], 4, axis=0)
        around += rng.normal(size=around.shape) * share * cell
        nearby = LevelSets(sets.design, admitted_near(steady, around))
        points, more = finder(nearby, 2 if share == _SHARES_OF_CELL[-1] else 1)
        found.append((nearby, points))
        v, scores = np.vstack([v, nearby.v]), np.concatenate([scores, more])
    return found


def _count(found: list[tuple[LevelSets, Array]]) -> str:
    return f"{sum(len(sets) for sets, _ in found)} references"


def _judged(
    name: str, score: Score, found: list[tuple[LevelSets, Array]], coverage: list[str]
) -> Check:
    """Evaluates the model at each point found, so that a counterexample is a true one."""
    margins = np.concatenate([-rate(score, sets, points[:, None])[:, 0] for sets, points in found])
    states = np.vstack([sets.states(points[:, None])[:, 0] for sets, points in found])
    v = np.vstack([sets.v for sets, _ in found])
    return Check.of(name, margins, v, states, ", ".join(coverage))

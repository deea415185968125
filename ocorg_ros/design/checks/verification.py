"""The one standard that every design must pass. It samples the references, so it is no proof."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.design.admissible import DRIFT_TOLERANCE, admitted_near, at_reference, drift
from ocorg_ros.design.checks import conditions
from ocorg_ros.design.checks.search import SHORTEST, rate
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.design.resting import coast
from ocorg_ros.design.robust.checks import robust_findings
from ocorg_ros.errors import DesignError
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE

STANDARD_SEED = 100
_SHARES_OF_CELL = (0.3, 0.1, 0.03)
_COASTED = 16

#: Takes level sets and a thoroughness; returns a point of the unit ball and a score for each.
Finder = Callable[[LevelSets, int], tuple[Array, Array]]


@dataclass(frozen=True)
class Check:
    """One assumption, with the worst point found. It holds there if the margin is positive."""

    name: str
    measure: str
    margin: float
    reference: Array
    state: Array
    failing: Array
    references_tried: int
    coverage: str = ""
    cause: str = ""

    @property
    def passed(self) -> bool:
        return self.margin > 0

    def place(self, design: Design) -> str:
        plant = design.plant
        state = labelled(plant.state_names, self.state)
        return f"{at_reference(plant, self.reference)}, state {state}"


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
        return checks + [
            _check(item.name, item.measure, item.margins, searched.v, item.states)
            for item in robust_findings(design, searched.v, rng)
        ]
    progress(0.2)
    checks.append(_constraints(sets, searched, rng))
    progress(0.5)
    checks.append(_decrease(sets, searched, rng))
    if design.plant.rests_on_a_limit:
        simulated = sets[:_COASTED]
        growth, worst, starts = coast(simulated, rng)
        measure = "least slack while an input stays on its limit"
        margins = np.where(np.isfinite(growth), VIOLATION_TOLERANCE - worst, -np.inf)
        checks.append(_check("saturated loop", measure, margins, simulated.v, starts))
    return checks


def require_accepted(design: Design, fix: str, checks: list[Check] | None = None) -> None:
    """Refuse a design that fails the standard; `checks` is its result, if that is known."""
    for check in verify(design) if checks is None else checks:
        if not check.passed:
            raise DesignError(
                f"The design is unsafe: the check '{check.name}' fails {check.place(design)} "
                f"(margin {check.margin:.3g}). {fix}"
            )


def _steady_checks(sets: LevelSets) -> list[Check]:
    moved = drift(sets.design.steady_states, sets.x, sets.step(sets.x[:, None])[:, 0])
    slack = -sets.constraints(sets.x[:, None])[:, 0].max(axis=1)
    rows = [
        ("steady states", "1e-8 less the drift in one sample", DRIFT_TOLERANCE - moved),
        ("admissible", "least slack of a steady state, of its scale", slack),
        ("positive level", "least radius that the governor can use", sets.radius),
    ]
    rows = rows[:2] if sets.design.options.robust else rows
    return [_check(*row, sets.v, sets.x) for row in rows]


def _constraints(sets: LevelSets, searched: LevelSets, rng: np.random.Generator) -> Check:
    exact, found, coverage = conditions.exact_constraints(sets.design), [], []
    if exact.any():
        found += _closing_in(lambda at, _: conditions.worst_exact_breach(at), sets, 32, rng)
        coverage.append(f"the exact worst state for {exact.sum()} linear at {_count(found)}")
    if not exact.all():
        climbed = _closing_in(lambda at, _: conditions.worst_breach(at, rng), searched, 6, rng)
        coverage.append(f"a search for {(~exact).sum()} other at {_count(climbed)}")
        found += climbed

    def beyond_rounding(at: LevelSets, x: Array) -> Array:
        return at.constraints(x).max(axis=-1) - VIOLATION_TOLERANCE

    measure = "least slack in a level set, of its scale"
    return _judged("constraints", measure, beyond_rounding, found, coverage)


def _decrease(sets: LevelSets, searched: LevelSets, rng: np.random.Generator) -> Check:
    def linearised(at: LevelSets, _: int) -> tuple[Array, Array]:
        return SHORTEST * conditions.slowest_points(at), at.linear_rate()

    def nonlinear(at: LevelSets, thoroughness: int) -> tuple[Array, Array]:
        return conditions.worst_decrease(at, rng, thoroughness)

    found = _closing_in(linearised, sets, 8, rng)
    coverage = [f"the exact worst state of the linear loop at {_count(found)}"]
    if not conditions.is_linear(sets.design):
        climbed = _closing_in(nonlinear, searched, 4, rng)
        coverage = [f"the linearised loop at {_count(found)}", f"a search at {_count(climbed)}"]
        found += climbed
    measure = "least relative fall of V in one sample"
    return _judged("decrease", measure, conditions.growth, found, coverage)


def _closing_in(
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
    name: str,
    measure: str,
    score: Callable[[LevelSets, Array], Array],
    found: list[tuple[LevelSets, Array]],
    coverage: list[str],
) -> Check:
    """Evaluates the model at each point found, so that a counterexample is a true one."""
    margins = np.concatenate([-rate(score, sets, points[:, None])[:, 0] for sets, points in found])
    states = np.vstack([sets.states(points[:, None], sets.radius)[:, 0] for sets, points in found])
    v = np.vstack([sets.v for sets, _ in found])
    return _check(name, measure, margins, v, states, ", ".join(coverage))


def _check(
    name: str, measure: str, margins: Array, v: Array, states: Array, coverage: str = ""
) -> Check:
    margins = np.where(np.isnan(margins), -np.inf, margins)
    worst = int(margins.argmin())
    margin, failing = float(margins[worst]), v[margins <= 0]
    return Check(name, measure, margin, v[worst], states[worst], failing, len(v), coverage)

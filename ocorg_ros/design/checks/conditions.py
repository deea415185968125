"""The two conditions on a nominal level set, and the search for the states that break them.

For every x with V(x, v) <= Γ(v), under the feedback u = g(x, v):

    constraints:  c(x, u) <= 0
    decrease:     V(f(x, u), v) < V(x, v)

An affine constraint's worst state has a closed form. Otherwise it is found by gradient ascent,
from starts that the linearised loop suggests and from random ones. Points are as in level_sets.py.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, Mask, apply, transpose
from ocorg_ros.design.checks.search import (
    SHORTEST,
    STRIDES,
    Found,
    Score,
    climb,
    random_points,
    rate,
    unit,
    worst_of,
)
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.symbolic.formula import Formula

#: Per level set: starts of each kind, searches for a loss of decrease, and rounds of each search.
_RANDOM_STATES, _SLOW_DIRECTIONS, _CLIMBS, _ROUNDS = 24, 4, 2, 6
#: Beyond this many states, fewer references are checked.
_MANY_STATES = 48
#: In arithmetic operations: a feedback that counts as long, the worth of one call of a function
#: that is not traced, and the budget of a check.
_LONG_FEEDBACK, _UNTRACED_OPERATIONS, _OPERATIONS_PER_CHECK = 1000, 400_000, 1e9
#: The fewest references that are searched if the dynamics are not traced.
_FEWEST_UNTRACED = 12


class Effort(NamedTuple):
    """At how many references a check computes what has a closed form, and searches the rest."""

    exact: int
    searched: int


def effort_for(design: Design) -> Effort:
    """As many as a fixed amount of arithmetic allows, so the same on every machine."""
    plant, n = design.plant, design.plant.n
    step = _operations(plant.dynamics) + _operations(plant.constraints.values) + n * n + 40 * n
    if design.own_lyapunov:
        step += 30 * (_operations(plant.own_function("lyapunov")) + 40 * n)
    linearising = 3 * (n + plant.m) * step + (20 if design.on_demand is None else 100) * n**3
    states = 4 * n + 2 * _RANDOM_STATES + _CLIMBS * _ROUNDS * (n + 2 * len(STRIDES))
    fewest = 120 if n > _MANY_STATES or plant.is_heavy else 400
    exact = int(np.clip(_OPERATIONS_PER_CHECK / linearising, fewest, 1000 * min(plant.o, 3)))
    least = fewest // 4 if plant.dynamics.source else _FEWEST_UNTRACED
    searched = np.clip(_OPERATIONS_PER_CHECK / (states * step), least, exact // 3)
    return Effort(exact, int(searched))


def exact_constraints(design: Design) -> Mask:
    """Which constraints are affine in the state under the feedback, however they are written."""
    constraints = design.plant.constraints
    declared_linear = np.arange(len(constraints.names)) < len(constraints.offsets)
    if design.own_lyapunov:
        return np.zeros_like(declared_linear)
    if design.plant.model.feedback or design.plant.rests_on_a_limit:
        declared_linear[declared_linear] = ~constraints.matrix[:, design.plant.n :].any(axis=1)
        return declared_linear
    return (
        declared_linear
        if constraints.are_linear
        else declared_linear | constraints.values.is_affine
    )


def is_linear(design: Design) -> bool:
    """Whether the linearised loop is the loop."""
    own = design.plant.model.feedback or design.own_lyapunov
    return not own and bool(design.plant.dynamics.is_affine.all())


def breach(sets: LevelSets, x: Array) -> Array:
    """The largest c(x, u) / slack among the constraints that are not affine."""
    return _shares(sets, x)[..., ~exact_constraints(sets.design)].max(axis=-1)


def worst_exact_breach(sets: LevelSets) -> Found:
    """Per reference, the point with the largest c / slack among the affine constraints."""
    shares = sets.slopes * sets.radius[:, None] / sets.slack - 1
    shares = np.where(exact_constraints(sets.design), shares, -1.0)
    points, scores = worst_of(Found(sets.gradients, shares))
    return Found(unit(points), scores)


def worst_breach(sets: LevelSets, rng: np.random.Generator) -> Found:
    """The same for the other constraints, by a search."""
    count, n, rows = len(sets), sets.plant.n, np.arange(len(sets))[:, None]
    columns = np.flatnonzero(~exact_constraints(sets.design))
    linearised = unit(sets.gradients[:, columns])
    others = np.hstack([-linearised, _extremes(sets), random_points(rng, count, _RANDOM_STATES, n)])
    starts = np.hstack([linearised, others])
    shares = rate(lambda part, x: _shares(part, x)[..., columns], sets, starts)
    # The nearest constraints get two searches each: from their linearised worst point, and from
    # their best other start.
    nearest = np.argsort(-shares.max(axis=1), axis=1)[:, : _climbed_constraints(sets.design)]
    best_other = others[rows, shares[:, len(columns) :].argmax(axis=1)[rows, nearest]]
    pairs = np.stack([linearised[rows, nearest], best_other], axis=2).reshape(count, -1, n)
    repeated = sets[np.repeat(rows, pairs.shape[1])]
    repeated.column = np.repeat(columns[nearest], 2)
    points, scores = _climbed(_share_of_column, repeated, pairs, _ROUNDS)
    return worst_of(Found(np.hstack([starts, points]), np.hstack([shares.max(axis=2), scores])))


def growth(sets: LevelSets, x: Array) -> Array:
    """V(x+) / V(x) - 1."""
    return (sets.distance(sets.step(x)) / sets.distance(x)) ** 2 - 1


def lost_decrease(sets: LevelSets, x: Array) -> Array:
    """The growth in units of the linearised loop's decrease there: -1 if linear, 0 if all is lost.

    Growth itself would lead a search to the slowest linear mode, and away from the nonlinearity.
    """
    if sets.design.own_lyapunov:
        return growth(sets, x) / np.maximum(1 - sets.linear_rate() ** 2, 1e-9)[:, None]
    offsets = x - sets.x[:, None]
    before = sets.norm(offsets)
    kept = (sets.norm(offsets @ transpose(sets.closed)) / before) ** 2
    return ((sets.distance(sets.step(x)) / before) ** 2 - 1) / np.maximum(1 - kept, 1e-9)


def worst_linear_decrease(sets: LevelSets) -> Found:
    """Per reference, a point where the linearised loop keeps most of V, and the share it keeps."""
    squares, directions = np.linalg.eigh(transpose(sets.linear_step) @ sets.linear_step)
    return Found(SHORTEST * directions[:, :, -1], squares[:, -1])


def worst_decrease(sets: LevelSets, rng: np.random.Generator, thoroughness: int = 1) -> Found:
    """Per reference, the point found that loses most of its decrease, and that loss."""
    count, n, rows = len(sets), sets.plant.n, np.arange(len(sets))
    squares, directions = np.linalg.eigh(transpose(sets.linear_step) @ sets.linear_step)
    # V falls least along the slow directions, so a small nonlinear term is enough there.
    slowness = 1 / np.maximum(1 - squares, 1e-9)[:, None]
    preconditioner = (directions * slowness) @ transpose(directions)
    root = (directions * np.sqrt(slowness)) @ transpose(directions)
    slow = transpose(directions)[:, -_SLOW_DIRECTIONS:]
    extremes = _extremes(sets)
    random = random_points(rng, count, _RANDOM_STATES * thoroughness, n)
    shaped = unit(random @ root) * np.linalg.norm(random, axis=-1, keepdims=True)
    near = SHORTEST * slow[:, -1:]
    starts = np.hstack(
        [slow, -slow, near, extremes, unit(extremes @ preconditioner), random, shaped]
    )
    scores = rate(lost_decrease, sets, starts)
    chosen, unit_starts = [], unit(starts)
    for _ in range(_CLIMBS * thoroughness):
        chosen.append(starts[rows, scores.argmax(axis=1)])
        alike = apply(unit_starts, unit(chosen[-1])) > 0.9
        scores = np.where(alike, -np.inf, scores)  # so that the next finds another local maximum
    owners, rounds = np.repeat(rows, len(chosen)), _ROUNDS * thoroughness
    found = _climbed(
        lost_decrease, sets[owners], np.stack(chosen, axis=1), rounds, preconditioner[owners]
    )
    return worst_of(found)


def _climbed(
    score: Score, sets: LevelSets, starts: Array, rounds: int, preconditioner: Array | None = None
) -> Found:
    """A search from each of (B, searches, n) starts; `sets` has a row for each."""
    points, scores = climb(
        lambda points, _: rate(score, sets, points),
        starts.reshape(len(sets), 1, -1),
        rounds,
        preconditioner=preconditioner,
    )
    return Found(points.reshape(starts.shape), scores.reshape(starts.shape[:2]))


def _climbed_constraints(design: Design) -> int:
    """How many are searched: fewer if each point costs a long feedback of the model's own."""
    plant = design.plant
    long = plant.model.feedback and _operations(plant.own_function("feedback")) > _LONG_FEEDBACK
    return 2 if long else 8


def _extremes(sets: LevelSets) -> Array:
    """The points at which each state or input is highest or lowest: nonlinear terms peak there."""
    highest = unit(sets.extreme_directions())
    return np.hstack([highest, -highest])


def _shares(sets: LevelSets, x: Array) -> Array:
    return sets.constraints(x) / sets.slack[:, None]


def _share_of_column(sets: LevelSets, x: Array) -> Array:
    rows = np.arange(len(sets))
    return sets.constraints(x)[rows, :, sets.column] / sets.slack[rows, sets.column, None]


def _operations(formula: Formula) -> int:
    return formula.operations if formula.source else _UNTRACED_OPERATIONS

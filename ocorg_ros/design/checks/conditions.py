"""What must hold throughout a safe level set, and the state at which it comes closest to not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, apply, transpose
from ocorg_ros.design.checks.search import SHORTEST, STRIDES, climb, random_points, rate, unit
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.symbolic.formula import Formula

_RANDOM_STATES = 24
_SLOW_DIRECTIONS = 4
_CLIMBS = 2
_ROUNDS = 6
_MANY_STATES = 48
_LONG_FEEDBACK = 1000
_UNTRACED_OPERATIONS = 400_000  # what a sample costs in Python
_FEWEST_UNTRACED = 12
_OPERATIONS_PER_CHECK = 1e9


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


def exact_constraints(design: Design) -> Array:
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
    """The largest rise of a searched constraint, in shares of its steady slack, less 1."""
    return _shares(sets, x)[..., ~exact_constraints(sets.design)].max(axis=-1)


def worst_exact_breach(sets: LevelSets) -> tuple[Array, Array]:
    """Per reference, the point of the unit ball that is worst for an affine constraint."""
    shares = sets.slopes * sets.radius[:, None] / sets.slack - 1
    shares = np.where(exact_constraints(sets.design), shares, -1.0)
    return unit(sets.gradients[np.arange(len(sets)), shares.argmax(axis=1)]), shares.max(axis=1)


def worst_breach(sets: LevelSets, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same for the other constraints: each is climbed from its linearised worst point."""
    count, n, rows = len(sets), sets.plant.n, np.arange(len(sets))
    columns = np.flatnonzero(~exact_constraints(sets.design))
    linearised = unit(sets.gradients[:, columns])
    others = np.hstack([-linearised, _extremes(sets), random_points(rng, count, _RANDOM_STATES, n)])
    starts = np.hstack([linearised, others])
    shares = rate(lambda part, x: _shares(part, x)[..., columns], sets, starts)
    own = np.arange(len(columns))
    found = [(starts[rows, shares.max(axis=2).argmax(axis=1)], shares.max(axis=(1, 2)))]
    # Each reference climbs its nearest constraints, from that point and from the best other one.
    for chosen in np.argsort(-shares.max(axis=1), axis=1).T[: _climbed_constraints(sets.design)]:
        climbed = sets[:]
        climbed.column = columns[chosen]
        best_other = others[rows, shares[rows, len(own) :, chosen].argmax(axis=1)]
        for start in (linearised[rows, chosen], best_other):
            found.append(climb(_share_of_column, climbed, start, _ROUNDS))
    return _highest(found)


def growth(sets: LevelSets, x: Array) -> Array:
    """V(x+) / V(x) - 1."""
    return (sets.distance(sets.step(x)) / sets.distance(x)) ** 2 - 1


def lost_decrease(sets: LevelSets, x: Array) -> Array:
    """The growth in units of the linearised loop's decrease there: -1 if linear, 0 if all is lost.

    Growth itself would lead a climb to the slowest linear mode, and away from the nonlinearity.
    """
    if sets.design.own_lyapunov:
        return growth(sets, x) / np.maximum(1 - sets.linear_rate() ** 2, 1e-9)[:, None]
    offsets = x - sets.x[:, None]
    kept = (sets.norm(offsets @ transpose(sets.closed)) / sets.norm(offsets)) ** 2
    return growth(sets, x) / np.maximum(1 - kept, 1e-9)


def slowest_points(sets: LevelSets) -> Array:
    """Per reference, the direction in which the linearised loop lowers V least."""
    return np.linalg.eigh(transpose(sets.linear_step) @ sets.linear_step)[1][:, :, -1]


def worst_decrease(
    sets: LevelSets, rng: np.random.Generator, thoroughness: int = 1
) -> tuple[Array, Array]:
    """Per reference, the point found that loses most of its decrease, and that loss."""
    count, n, rows = len(sets), sets.plant.n, np.arange(len(sets))
    squares, directions = np.linalg.eigh(transpose(sets.linear_step) @ sets.linear_step)
    # V falls least along the slow directions, so a small nonlinear term is enough there.
    slowness = 1 / np.maximum(1 - squares, 1e-9)[:, None]
    shape = (directions * slowness) @ transpose(directions)
    root = (directions * np.sqrt(slowness)) @ transpose(directions)
    slow = transpose(directions)[:, -_SLOW_DIRECTIONS:]
    extremes = _extremes(sets)
    random = random_points(rng, count, _RANDOM_STATES * thoroughness, n)
    shaped = unit(random @ root) * np.linalg.norm(random, axis=-1, keepdims=True)
    near = SHORTEST * slow[:, -1:]
    starts = np.hstack([slow, -slow, near, extremes, unit(extremes @ shape), random, shaped])
    scores = rate(lost_decrease, sets, starts)
    chosen, bearings = [], unit(starts)
    for _ in range(_CLIMBS * thoroughness):
        chosen.append(starts[rows, scores.argmax(axis=1)])
        alike = apply(bearings, unit(chosen[-1])) > 0.9
        scores = np.where(alike, -np.inf, scores)  # the next climb should find another hill
    owners = np.tile(rows, len(chosen))
    points, scores = climb(
        lost_decrease, sets[owners], np.vstack(chosen), _ROUNDS * thoroughness, shape[owners]
    )
    return _highest(list(zip(points.reshape(-1, count, n), scores.reshape(-1, count), strict=True)))


def _climbed_constraints(design: Design) -> int:
    """Fewer behind a long feedback of the model's own, which every point has to go through."""
    plant = design.plant
    long = plant.model.feedback and _operations(plant.own_function("feedback")) > _LONG_FEEDBACK
    return 2 if long else 8


def _extremes(sets: LevelSets) -> Array:
    """The points at which each state or input is highest or lowest: nonlinear terms peak there."""
    highest = unit(np.hstack([sets.unwhiten, sets.gain @ sets.unwhiten]))
    return np.hstack([highest, -highest])


def _shares(sets: LevelSets, x: Array) -> Array:
    return sets.constraints(x) / sets.slack[:, None]


def _share_of_column(sets: LevelSets, x: Array) -> Array:
    return _shares(sets, x)[np.arange(len(sets)), :, sets.column]


def _highest(found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    points, scores = (np.array(part) for part in zip(*found, strict=True))
    return points[scores.argmax(axis=0), np.arange(scores.shape[1])], scores.max(axis=0)


def _operations(formula: Formula) -> int:
    return formula.operations if formula.source else _UNTRACED_OPERATIONS

"""The checks of a robust design: S > 0, the two conditions of conditions.py, and the tube.

The tube's bounds, which tube.py states, are checked on pairs of a predicted and a true state.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.checks.check import Check
from ocorg_ros.design.checks.search import Found, climb, random_directions, within_ball, worst_of
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import length, times
from ocorg_ros.design.robust.conditions import (
    SearchEffort,
    in_chunks,
    worst_breach,
    worst_invariance,
)
from ocorg_ros.design.robust.sets import RobustSets, interpolated_noise
from ocorg_ros.design.robust.tube import exactly_bounded, rollout_values
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE
from ocorg_ros.plant.scales import constraint_slopes

EFFORT = SearchEffort(samples=12, rounds=5)
_TINY = 1e-12


def robust_checks(design: Design, v: Array, rng: np.random.Generator) -> list[Check]:
    """Search for states that break the robust conditions at these admitted references."""
    sets = RobustSets(design, v)
    checks = [Check.of("positive level", sets.settled * sets.radius, v, sets.x)]
    for name, search, allowed in (
        ("constraints", worst_breach, VIOLATION_TOLERANCE),
        ("robust invariance", worst_invariance, 0.0),
        ("tube", _tube_excess, 0.0),
    ):
        points, scores = in_chunks(search, sets, EFFORT, rng)
        checks.append(Check.of(name, allowed - scores, v, sets.states(points)))
    return checks


def _tube_excess(sets: RobustSets, effort: SearchEffort, rng: np.random.Generator) -> Found:
    """By how much a true state near a predicted one breaks the tube's bounds, relative to them."""
    grid, plant, n = sets.design.grid, sets.plant, sets.plant.n
    assert sets.design.tube is not None
    tube = {name: grid.interpolate(table, sets.v) for name, table in sets.design.tube.items()}
    tube["noise_radius"] = interpolated_noise(sets.design, sets.design.tube["noise_radius"], sets.v)
    closed_form = _linear_excess(sets, tube)
    level = sets.radius[:, None, None]
    sets = sets.with_radius(tube["reach"])
    tube = {name: table[:, None, None] for name, table in tube.items()}
    reach, enforced, sampled = tube["reach"], plant.constraints.enforced, ~exactly_bounded(sets)

    def score(points: Array, noise: Array) -> Array:
        """A point holds the prediction z, and then x - z as a share of the reach beyond z."""
        distance = length(points[..., :n])
        gap = points[..., n:] * (1 - distance[..., None])
        distance, spread = distance * reach, length(gap) * reach
        z = sets.states(points[..., :n])
        x = z + times(sets.to_states, gap)
        y = x + noise
        apart = plant.dynamics(x, sets.command(y)) - plant.dynamics(z, sets.command(z))
        next_spread = sets.disturbed_length(apart) * reach
        predicted = rollout_values(sets, z, z)
        allowance = tube["constraint_slope"] * spread[..., None] + tube["constraint_noise"]
        beyond = ~(predicted + allowance <= 0)
        saturates, refused = beyond[..., enforced].any(axis=-1), beyond[..., ~enforced].any(axis=-1)
        rate = tube["rate"] + tube["rate_slope"] * (distance + spread)
        if "saturated_rate" in tube:
            saturated = tube["saturated_rate"] + tube["saturated_slope"] * (distance + spread)
            rate = np.where(saturates, saturated, rate)
        else:
            refused |= saturates
        ratios = next_spread / (rate * spread + tube["push"] + _TINY * reach)
        if sampled.any():  # every other search looks at the constraints instead
            rise = ((rollout_values(sets, x, y) - predicted) / (allowance + _TINY))[..., sampled]
            ratios[:, 1::2] = rise.max(axis=-1)[:, 1::2]
        # No rollout relies on the tube once it is within the level.
        return np.where(refused | (distance + spread <= level), -1.0, ratios - 1)

    shape = (len(sets), 2, 4 * effort.samples, 1)
    predicted = random_directions(rng, (*shape[:-1], n)) * rng.random(shape)
    gaps = random_directions(rng, (*shape[:-1], n)) * rng.random(shape) ** 2 / 2
    noise = rng.choice((-1.0, 1.0), gaps.shape) * sets.bounds.noise
    starts = within_ball(np.concatenate([predicted, gaps], axis=-1))
    points, scores = worst_of(climb(score, starts, effort.rounds - 1, noise))
    return Found(points[:, :n] * (reach / level)[:, 0], np.maximum(scores, closed_form))


def _linear_excess(sets: RobustSets, tube: dict[str, Array]) -> Array:
    """The same for the bounds that have a closed form."""
    plant, exact = sets.plant, np.flatnonzero(exactly_bounded(sets))
    through_input = constraint_slopes(plant, sets.x, sets.u)[:, exact, plant.n :] @ sets.gain
    pairs = (
        (sets.noise_share[:, None] * sets.radius[:, None], tube["noise_radius"][:, None]),
        (np.abs(through_input) @ sets.bounds.noise, tube["constraint_noise"][:, exact]),
        (sets.slopes[:, exact], tube["constraint_slope"][:, exact]),
    )
    return np.hstack([needed / (given + _TINY) for needed, given in pairs]).max(axis=1) - 1

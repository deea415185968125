"""The two conditions on a robust level set, and the search for the states that break them.

With the symbols of sets.py, for every x with ρ(x) <= R and every w and e within their bounds:

    constraints:        c(x, u) <= 0, where u = sat g(x + e, v)
    robust invariance:  ρ(f(x, u) + w) < max(ρ(x), S)

Every score is that of a state, a noise and a disturbance that can occur, so a failure is real.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, Indices, transpose
from ocorg_ros.design.checks.search import Found, climb, random_directions, unit, worst_of
from ocorg_ros.design.level_sets import along, length, times
from ocorg_ros.design.robust.sets import RobustSets, signs_of

_NUMBERS_PER_CHUNK = 400_000
#: The share of the least steady slack that a designed set leaves to the constraints.
_SPARE_SLACK = 0.005
#: How many of the slowest directions of each linear piece are starts.
_SLOW_DIRECTIONS = 2


class SearchEffort(NamedTuple):
    """The random starts of a search, and its rounds of ascent."""

    samples: int
    rounds: int


#: Finds the worst point of each level set.
Search = Callable[[RobustSets, SearchEffort, np.random.Generator], Found]


def in_chunks(
    search: Search, sets: RobustSets, effort: SearchEffort, rng: np.random.Generator
) -> Found:
    """The same search, a few references at a time, so that its arrays stay small."""
    n = sets.plant.n
    size = max(_NUMBERS_PER_CHUNK // (8 * n * (effort.samples + n)), 1)
    parts = [search(sets[start : start + size], effort, rng) for start in range(0, len(sets), size)]
    return Found(*(np.concatenate(items) for items in zip(*parts, strict=True)))


def shortfall(sets: RobustSets, effort: SearchEffort, rng: np.random.Generator) -> Array:
    """Both conditions in one score. Below 0, the bounds could still grow by about that share."""
    largest_error = length(transpose(sets.error_input)).sum(axis=1) + 1e-9
    scores = in_chunks(worst_invariance, sets, effort, rng).scores / largest_error
    least_slack = sets.slack[:, ~sets.plant.constraints.enforced].min(axis=1, initial=1.0)
    broken = in_chunks(worst_breach, sets, effort, rng).scores / least_slack + _SPARE_SLACK
    return np.where(broken > 0, np.maximum(scores, 0) + 10 * broken, scores)


def worst_invariance(sets: RobustSets, effort: SearchEffort, rng: np.random.Generator) -> Found:
    """(ρ(x+) - max(ρ(x), S)) / R: outside S the state must move in, and inside it must stay."""
    plant, settled = sets.plant, sets.settled[:, None, None]
    inner, outer = np.clip(settled, 1e-6, 1.0), np.ones_like(settled)
    # Four searches, in each of which the score is smooth: ρ = R, ρ = S, between, and within.
    low = np.concatenate([outer, inner, inner, 0 * inner], axis=1)
    high = np.concatenate([outer, inner, outer, inner], axis=1)
    linear = _linear_worst(sets, high[:, :2, 0])
    random = random_directions(rng, (len(sets), 4, effort.samples, plant.n))
    starts = np.concatenate([linear[:, [0, 1, 0, 1]], random], axis=2)
    starts *= (low + (high - low) * rng.random(starts.shape[:-1]))[..., None]
    # A nonlinear plant is not symmetric, so each half of the set gets searches of its own.
    side = signs_of((starts * starts[:, :, :1]).sum(axis=-1, keepdims=True))
    starts = np.concatenate([starts * side, -starts * side], axis=1)
    low, high = np.tile(low, (1, 2, 1)), np.tile(high, (1, 2, 1))

    def score(points: Array, noise: Array) -> Array:
        x = sets.states(points)
        following = plant.dynamics(x, sets.command(x + noise))
        allowed = np.where(high > inner, length(points), inner) + np.minimum(settled, 0)
        return sets.disturbed_length(following - along(sets.x, following)) - allowed

    from_noise = transpose(sets.error_input[..., plant.n :]) @ sets.linear_step
    outward = signs_of(times(from_noise, starts)) * sets.bounds.noise
    return worst_of(climb(score, starts, effort.rounds, outward, (low, high)))


def worst_breach(sets: RobustSets, effort: SearchEffort, rng: np.random.Generator) -> Found:
    """The largest scaled value of a constraint that saturation does not keep."""
    columns = np.flatnonzero(~sets.plant.constraints.enforced)
    if not len(columns):
        return Found(np.zeros_like(sets.x), np.full(len(sets), -1.0))
    return worst_of(highest_values(sets, columns, effort, rng))


def highest_values(
    sets: RobustSets, columns: Indices, effort: SearchEffort, rng: np.random.Generator
) -> Found:
    """The worst point for each of these constraints; exact where it is affine in x alone."""
    constraints, n = sets.plant.constraints, sets.plant.n
    points = unit(sets.gradients[:, columns])
    found = Found(points, (sets.slopes * sets.radius[:, None] - sets.slack)[:, columns])
    searched = np.flatnonzero(~np.array(sets.is_plane)[columns])
    if not len(searched):
        return found

    def score(points: Array, noise: Array) -> Array:
        x = sets.states(points)
        values = constraints.values(x, sets.command(x + noise))
        return np.take_along_axis(values, columns[searched][None, :, None, None], axis=-1)[..., 0]

    shape = (len(sets), len(searched), 4 * effort.samples, n)
    random = random_directions(rng, shape) * np.minimum(rng.uniform(0, 3, (*shape[:-1], 1)), 1)
    starts = np.concatenate([points[:, searched, None], random], axis=2)
    noise = rng.choice((-1.0, 1.0), starts.shape) * sets.bounds.noise
    climbed = climb(score, starts, effort.rounds + 2, noise)
    for known, better in zip(found, climbed, strict=True):
        known[:, searched] = better
    return found


def _linear_worst(sets: RobustSets, radii: Array) -> Array:
    """Directions in which the linearised loop moves farthest out, as (B, radii, starts, n).

    Random points miss these when there are many states. The loop is piecewise affine: one piece has
    no input saturated, and the others have one input at one of its limits or rates.
    """
    constraints, n = sets.plant.constraints, sets.plant.n
    starts = [_farthest(sets.linear_step, np.zeros_like(sets.x), sets.error_input, radii)]
    for row in np.flatnonzero(constraints.enforced):
        on_input = constraints.matrix[row, n:]
        cut_off = sets.to_points @ sets.b @ (on_input / (on_input @ on_input))
        demand = sets.gradients[:, row, None] * sets.radius[:, None, None]
        piece = sets.linear_step - cut_off[..., None] * demand
        offset = cut_off * sets.slack[:, row, None]
        starts.append(_farthest(piece, offset, sets.error_input[..., :n], radii))
        starts.append(np.repeat(unit(demand)[:, None], radii.shape[1], axis=1))
    return np.concatenate(starts, axis=2)


def _farthest(matrix: Array, offset: Array, errors: Array, radii: Array) -> Array:
    """Directions p that maximise |matrix radius p + offset + errors s| over the corners s.

    For a given corner that is a trust-region problem, solved along the singular vectors.
    """
    squares, axes = np.linalg.eigh(transpose(matrix) @ matrix)
    gaps = (squares[:, -1:] - squares)[:, None, None]
    seeds = transpose(axes)[:, None, -_SLOW_DIRECTIONS:]
    radii = radii[..., None, None]
    points = radii * np.concatenate([seeds, -seeds], axis=2)
    offset = along(offset, points)
    for _ in range(2):
        corner = signs_of(times(transpose(errors), times(matrix, points) + offset))
        linear_term = times(transpose(matrix @ axes), offset + times(errors, corner))
        linear_term = linear_term / radii + 1e-12 * times(transpose(axes), points)
        shift = np.abs(linear_term[..., -1:]) + 1e-15
        for _ in range(5):  # Newton's method on 1 / |p| = 1, which rises to its root
            trial = linear_term / (gaps + shift)
            size = length(trial)[..., None] + 1e-100
            curvature = (trial**2 / (gaps + shift)).sum(axis=-1, keepdims=True) + 1e-300
            shift = shift + np.maximum(size - 1, 0) * size**2 / curvature
        points = radii * times(axes, trial / size)
    return points / radii

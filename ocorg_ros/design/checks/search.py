"""Local search for the worst state in a level set, for nominal and robust designs alike.

It maximises a score J(p, e) over points p of the unit ball, as level_sets.py defines them, and over
the corners e of the box of measurement noise. A round of `climb` has two steps:

    e: flip the signs that raise J (coordinate ascent); without noise there are none.
    p: p+ = project(p + s d), where d is the unit gradient by forward differences, and s is the best
       of a few step lengths (projected gradient ascent with a line search).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.design.level_sets import LevelSets, length

#: Rates states of shape (B, samples, n); above zero is a failure.
Score = Callable[[LevelSets, Array], Array]
#: The least and the largest length of a point; arrays broadcast against the scores.
Lengths = tuple[Array | float, Array | float]

#: No point is shorter, since V(x+) / V(x) is undefined at the steady state.
SHORTEST = 1e-3
#: The line search's trials, as multiples of the last step length.
STRIDES = np.array([3.0, 1.0, 0.3, 0.1])
_DIFFERENCE_STEP = 1e-5
_POINTS_PER_CHUNK = 8000


class Found(NamedTuple):
    """The worst point of each search, and its score."""

    points: Array
    scores: Array


def climb(
    score: Callable[[Array, Array], Array],
    starts: Array,
    rounds: int,
    noise: Array | None = None,
    lengths: Lengths = (0.0, 1.0),
    preconditioner: Array | None = None,
) -> Found:
    """Many searches at once, each from the best of its starts. NaN counts as a failure.

    Args:
        score: J(p, e), of arrays that broadcast to (..., samples, n).
        starts: Points within `lengths`, as (..., starts, n).
        noise: A corner e for each start.
        preconditioner: A matrix M per search. The direction M d is tried beside d.
    """

    def rated(points: Array, noise: Array) -> Array:
        with np.errstate(all="ignore"):
            scores = score(points, noise)
        return np.where(np.isnan(scores), np.inf, scores)

    noise = np.zeros_like(starts) if noise is None else noise
    flips = 1 - 2 * np.eye(noise.shape[-1])[noise.reshape(-1, noise.shape[-1]).any(axis=0)]
    highest, points, noise = best_of(rated(starts, noise), starts, noise)
    stride, n = np.full(highest.shape, 0.3), starts.shape[-1]
    metrics = [None] if preconditioner is None else [None, preconditioner[..., None, :, :]]
    strides = np.tile(STRIDES, len(metrics))
    for _ in range(rounds):
        if len(flips):
            singly = rated(points, noise * flips)
            together = noise * (1 + (singly > highest)[..., None, :] @ (flips - 1))
            highest, noise = best_of(
                np.concatenate([highest, singly, rated(points, together)], axis=-1),
                np.concatenate([noise, noise * flips, together], axis=-2),
            )
        nudged = rated(points + _DIFFERENCE_STEP * np.eye(n), noise)
        with np.errstate(invalid="ignore"):
            gradient = np.nan_to_num(nudged - highest, posinf=1.0, neginf=0.0)[..., None, :]
        gradient /= np.maximum(np.abs(gradient).max(axis=-1, keepdims=True), 1.0)  # or it overflows
        directions = np.concatenate([_uphill(gradient, points, lengths, m) for m in metrics], -2)
        steps = (stride * strides)[..., None]
        trials = within_ball(points + np.repeat(directions, len(STRIDES), axis=-2) * steps, lengths)
        reached, trial, step = best_of(rated(trials, noise), trials, steps)
        better = reached > highest
        points, highest = np.where(better[..., None], trial, points), np.maximum(reached, highest)
        stride = np.minimum(np.where(better, step[..., 0], 0.05 * stride), 0.5)
    return Found(points[..., 0, :], highest[..., 0])


def best_of(scores: Array, *vectors: Array) -> list[Array]:
    """The highest of (..., samples) scores, and its row of each (..., samples, size) array.

    The axis of samples stays, with length 1.
    """
    best, count = scores.argmax(axis=-1), scores.shape[-1]
    rows = best.ravel() + count * np.arange(best.size)
    picked = (
        item.reshape(-1, item.shape[-1])[rows].reshape(*best.shape, 1, -1) for item in vectors
    )
    return [scores.ravel()[rows].reshape(*best.shape, 1), *picked]


def worst_of(found: Found) -> Found:
    """Per reference, the worst result of its (B, searches)."""
    scores, points = best_of(found.scores, found.points)
    return Found(points[:, 0], scores[:, 0])


def rate(score: Score, sets: LevelSets, points: Array) -> Array:
    """The score at points of the unit ball. NaN counts as a failure."""
    size = max(_POINTS_PER_CHUNK // points.shape[1], 1)
    parts = []
    with np.errstate(all="ignore"):
        for start in range(0, len(sets), size):
            part = sets if len(sets) <= size else sets[start : start + size]
            parts.append(score(part, part.states(points[start : start + size])))
    scores = np.concatenate(parts)
    return np.where(np.isnan(scores), np.inf, scores)


def first_failure(score: Score, sets: LevelSets, points: Array) -> Array:
    """The radius up to which the ray to each failing point passes, to 1/512 of its length."""
    rows = np.arange(len(points))
    passes, fails = np.zeros(len(points)), np.ones(len(points))
    for _ in range(3):
        shares = np.linspace(passes, fails, 9, axis=1)
        failed = rate(score, sets, shares[:, 1:, None] * points[:, None]) > 0
        failed[:, -1] = True
        first = failed.argmax(axis=1)
        passes, fails = shares[rows, first], shares[rows, first + 1]
    return sets.radius * np.linalg.norm(points, axis=1) * passes


def random_directions(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Points of length 1."""
    return unit(rng.standard_normal(shape))


def random_points(rng: np.random.Generator, count: int, samples: int, n: int) -> Array:
    """Points of the unit ball. Half lie on the boundary, where failures usually begin."""
    lengths = np.minimum(rng.uniform(0, 2, (count, samples, 1)), 1.0) ** 2
    return within_ball(random_directions(rng, (count, samples, n)) * lengths)


def unit(points: Array) -> Array:
    """Of length 1; a zero vector becomes the first axis."""
    return _divided(points, length(points))


def within_ball(points: Array, lengths: Lengths = (0.0, 1.0)) -> Array:
    """The nearest points whose length is allowed."""
    now = length(points)
    allowed = np.minimum(np.maximum(now, np.maximum(lengths[0], SHORTEST)), lengths[1])
    return _divided(points, now) * allowed[..., None]


def _divided(points: Array, lengths: Array) -> Array:
    directions = points / (lengths + 1e-300)[..., None]
    if not (has_length := lengths > 0).all():
        directions[~has_length] = np.eye(points.shape[-1])[0]
    return directions


def _uphill(gradient: Array, points: Array, lengths: Lengths, metric: Array | None) -> Array:
    """The preconditioned gradient's direction, without what would leave the allowed lengths."""
    direction, outward = gradient, points
    if metric is not None:
        direction, outward = apply(metric, gradient), apply(metric, points)
    radial = (direction * points).sum(axis=-1) / (outward * points).sum(axis=-1)
    squares, (low, high) = (points * points).sum(axis=-1), lengths
    blocked = np.where(radial > 0, squares > high**2 * (1 - 1e-9), squares < low**2 * (1 + 1e-9))
    return unit(direction - (radial * blocked)[..., None] * outward)

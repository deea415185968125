"""Climbs to the worst state in a level set, from starts that the caller knows to be bad."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.design.level_sets import LevelSets

#: Rates states of shape (B, samples, n); above zero is a failure.
Score = Callable[[LevelSets, Array], Array]

SHORTEST = 1e-3
STRIDES = np.array([3.0, 1.0, 0.3, 0.1])
_NUDGE = 1e-5
_POINTS_PER_CHUNK = 8000


def rate(score: Score, sets: LevelSets, points: Array) -> Array:
    """The score at points of the unit ball. NaN counts as a failure."""
    size = max(_POINTS_PER_CHUNK // points.shape[1], 1)
    parts = []
    with np.errstate(all="ignore"):
        for start in range(0, len(sets), size):
            part = sets[start : start + size]
            parts.append(score(part, part.states(points[start : start + size], part.radius)))
    scores = np.concatenate(parts)
    return np.where(np.isnan(scores), np.inf, scores)


def climb(
    score: Score, sets: LevelSets, points: Array, rounds: int, shape: Array | None = None
) -> tuple[Array, Array]:
    """Projected gradient ascent from one point per level set; returns points and scores.

    `shape` is a preconditioner per level set, whose direction is tried beside the gradient's.
    """
    rows, n = np.arange(len(sets)), points.shape[1]
    points, stride = points.copy(), np.full(len(sets), 0.3)
    highest = rate(score, sets, points[:, None])[:, 0]
    shapes = [np.eye(n)] if shape is None else [np.eye(n), shape]
    for _ in range(rounds):
        nudged = rate(score, sets, points[:, None] + _NUDGE * np.eye(n))
        with np.errstate(invalid="ignore"):
            gradient = np.nan_to_num(nudged - highest[:, None], posinf=1.0, neginf=0.0)
        gradient /= np.maximum(np.abs(gradient).max(axis=1, keepdims=True), 1.0)  # or it overflows
        directions = np.stack([_uphill(gradient, points, item) for item in shapes], axis=1)
        moves = directions[:, :, None] * (stride[:, None] * STRIDES)[:, None, :, None]
        trials = within_ball(points[:, None] + moves.reshape(len(sets), -1, n))
        scores = rate(score, sets, trials)
        best = scores.argmax(axis=1)
        better = scores[rows, best] > highest
        points[better], highest[better] = trials[rows, best][better], scores[rows, best][better]
        stride = np.minimum(stride * np.where(better, STRIDES[best % len(STRIDES)], 0.05), 0.5)
    return points, highest


def first_failure(score: Score, sets: LevelSets, points: Array) -> Array:
    """The radius up to which the ray to each failing point passes."""
    rows = np.arange(len(points))
    passes, fails = np.zeros(len(points)), np.ones(len(points))
    for _ in range(3):
        rungs = np.linspace(passes, fails, 9, axis=1)
        failed = rate(score, sets, rungs[:, 1:, None] * points[:, None]) > 0
        failed[:, -1] = True
        first = failed.argmax(axis=1)
        passes, fails = rungs[rows, first], rungs[rows, first + 1]
    return sets.radius * np.linalg.norm(points, axis=1) * passes


def random_points(rng: np.random.Generator, count: int, samples: int, n: int) -> Array:
    """Points of the unit ball. Half lie on the boundary, where failures usually begin."""
    lengths = np.minimum(rng.uniform(0, 2, (count, samples, 1)), 1.0) ** 2
    return within_ball(unit(rng.standard_normal((count, samples, n))) * lengths)


def unit(points: Array) -> Array:
    """Of length 1; a zero vector becomes the first axis."""
    lengths = np.sqrt(np.einsum("...i,...i->...", points, points))[..., None]
    return np.where(lengths > 0, points / (lengths + 1e-300), np.eye(points.shape[-1])[0])


def within_ball(points: Array) -> Array:
    lengths = np.sqrt(np.einsum("...i,...i->...", points, points))[..., None]
    return unit(points) * np.clip(lengths, SHORTEST, 1.0)


def _uphill(gradient: Array, points: Array, shape: Array) -> Array:
    """The preconditioned gradient, without what would leave the ball."""
    direction, outward = apply(shape, gradient), apply(shape, points)
    leaving = np.maximum((direction * points).sum(axis=1), 0) / (outward * points).sum(axis=1)
    on_boundary = (points * points).sum(axis=1) > 1 - 1e-9
    return unit(direction - (leaving * on_boundary)[:, None] * outward)

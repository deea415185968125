"""Fits a polytope to the admissible references, by cutting planes.

Each cut is the tangent of the admissible set's boundary, where the line from an interior reference
to the nearest inadmissible sample crosses it. An inner set takes every cut. An outer set skips
those that would remove admissible references, and so may have holes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, jacobian
from ocorg_ros.errors import ModelError
from ocorg_ros.plant.polytope import Polytope

#: The scaled constraints at the steady states of a batch of references; NaN without one.
Values = Callable[[Array], Array]

_MOST_INNER_CUTS = 40
_MOST_OUTER_CUTS = 16
#: The share of the range that a cut keeps from a fold bifurcation, where dh/dv is infinite.
_FROM_A_FOLD = 0.01


def inner_set(declared: Polytope, values: Values, margin: float, count: int) -> Polytope:
    """A convex set of admissible references only. Beside an obstacle it loses good ones."""
    references, centre = declared, _centre(declared, values, margin, count)
    for _ in range(_MOST_INNER_CUTS):
        samples = references.samples(count)
        outside = _refused(references, samples, values, margin)
        if not len(outside):
            return references
        references = references.cut(*_tangent(references, values, margin, centre, outside))
    raise ModelError(
        f"The admissible references are too ragged to fit with {_MOST_INNER_CUTS} cuts. Narrow "
        "`references`, give a reference_polytope, or raise reference_margin."
    )


def outer_set(
    declared: Polytope, values: Values, margin: float, count: int
) -> tuple[Polytope, bool]:
    """A convex set that keeps every admissible reference, and whether it holds others too."""
    samples = declared.samples(count)
    if not len(_refused(declared, samples, values, margin)):
        return declared, False
    good = samples[values(samples).max(axis=1) < -margin]
    references, centre = declared, _centre(declared, values, margin, count)
    skipped: list[tuple[Array, float]] = []
    for _ in range(_MOST_OUTER_CUTS):
        samples = references.samples(count)
        outside = _refused(references, samples, values, margin)
        has_holes = len(outside) > 0
        for normal, offset in skipped:
            outside = outside[outside @ normal <= offset]
        if not len(outside):
            return references, has_holes
        normal, offset = _tangent(references, values, margin, centre, outside)
        if _loses_references(references, values, margin, normal, offset, good):
            skipped.append((normal, offset))
        else:
            references = references.cut(normal, offset)
    return Polytope(references.low, references.high, declared.normals, declared.offsets), True


def _centre(declared: Polytope, values: Values, margin: float, count: int) -> Array:
    """The admissible sample that is farthest from every inadmissible one."""
    from scipy.spatial import cKDTree

    samples, width = declared.samples(count), declared.width
    good = values(samples).max(axis=1) < -margin
    if good.all():
        return samples.mean(axis=0)
    clearance = cKDTree(samples[~good] / width).query(samples[good] / width)[0]
    return samples[good][clearance.round(9).argmax()]


def _refused(references: Polytope, samples: Array, values: Values, margin: float) -> Array:
    """Members that keep under half the margin; the other half lets few cuts follow a curve."""
    found = values(samples)
    refused = ~(found.max(axis=1) <= -0.5 * margin)
    if refused.any():
        return samples[refused]
    # An obstacle may hide between the samples, so each constraint's peak is looked for.
    varies = np.flatnonzero(np.ptp(found, axis=0) > 1e-9)
    columns = varies[np.argsort(-found.max(axis=0)[varies].round(9), kind="stable")[:8]]
    peaks, rng = samples[found.round(9).argmax(axis=0)[columns]], np.random.default_rng(0)
    rows, spacing = np.arange(len(peaks)), len(samples) ** (-1 / references.size)
    for reach in spacing * 0.6 ** np.arange(8 if len(peaks) else 0):
        moves = rng.uniform(-reach, reach, (len(peaks), 8, references.size)) * references.width
        moves[:, 0] = 0
        trials = references.pull_inside(peaks[:, None] + moves)
        found = values(trials.reshape(-1, references.size)).reshape(len(peaks), 8, -1)
        refused = ~(found.max(axis=2) <= -0.5 * margin)
        if refused.any():
            return trials[refused]
        peaks = trials[rows, found[rows, :, columns].argmax(axis=1)]
    return samples[:0]


def _tangent(
    references: Polytope, values: Values, margin: float, centre: Array, outside: Array
) -> tuple[Array, float]:
    """The boundary's tangent, where the line to the nearest outside point first crosses it."""
    width = references.width
    distances = np.linalg.norm((outside - centre) / width, axis=1)
    inside, beyond = centre, outside[distances.round(9).argmin()]
    for _ in range(8):
        steps = np.linspace(inside, beyond, 33)
        crossed = ~(values(steps[1:]).max(axis=1) <= -margin)
        crossed[-1] = True
        inside, beyond = steps[crossed.argmax()], steps[crossed.argmax() + 1]
    outward = (inside - centre) / width
    found = values(beyond[None])[0]
    normal = jacobian(values, inside[None], 1e-6 * width)[0, np.nan_to_num(found).argmax()] * width
    if not np.isfinite(found).all():
        length = float(np.linalg.norm(outward))
        inside = inside - outward * width * min(_FROM_A_FOLD / max(length, 1e-300), 0.5)
    if not normal @ outward > 0:
        normal = outward
    normal = np.where(np.abs(normal) > 1e-6 * np.abs(normal).max(), normal, 0.0) / width
    normal /= np.linalg.norm(normal)
    return normal, float(normal @ inside)


def _loses_references(
    references: Polytope, values: Values, margin: float, normal: Array, offset: float, good: Array
) -> bool:
    """Whether a reference with all its margin lies beyond the cut, or well within it on the cut."""
    scaled = normal * references.width
    beyond = (good @ normal - offset) / np.linalg.norm(scaled)
    if (beyond > 1.5 * _FROM_A_FOLD).any():
        return True
    if references.size == 1:
        return False
    v = references.random(np.random.default_rng(0), 256)
    v -= np.outer(v @ normal - offset, scaled * references.width) / (scaled @ scaled)
    v = v[references.contains(v)]
    return len(v) > 0 and bool((values(v).max(axis=1) < -1.1 * margin - 1e-6).any())

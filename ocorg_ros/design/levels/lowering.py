"""Changes a design's tables as little as possible to lower its radius at some references."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.design.design import Design, OnDemand
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.plant.grid import Grid

_NO_WEIGHT = 1e-9


def lowered(design: Design, sets: LevelSets, within: Array, decreasing: Array) -> Design:
    """The design whose radius at `sets` is at most `decreasing`.

    `within`, which is no smaller, is what the constraints alone would allow.
    """
    grid, low = design.steady_states.grid, decreasing < sets.radius * (1 - 1e-9)
    if not low.any():
        return design
    if grid is None:
        assert design.on_demand is not None
        return replace(design, on_demand=_best_pair(design.on_demand, sets, decreasing, low))
    if design.slope is not None:
        # Where a slope sets the radius and its constraint is nonlinear, that slope must be steeper.
        slopes = grid.interpolate(design.slope, sets.v)
        radii = sets.slack / np.maximum(slopes, 1e-150)
        binding = radii <= sets.radius[:, None] * (1 + 1e-9)
        curved = low & binding.any(axis=1) & (within > 0.2 * sets.radius)
        needed = np.where(binding, sets.slack / within[:, None], 0.0)
        design = with_slopes(design, sets.v[curved], needed[curved])
        low &= ~curved | (decreasing < within)
    assert design.radius is not None
    return replace(design, radius=_clipped(grid, design.radius, sets.v[low], decreasing[low]))


def with_slopes(design: Design, v: Array, slopes: Array) -> Design:
    """The design whose interpolated slopes at v are at least these."""
    assert design.slope is not None
    lacking = np.maximum(slopes - design.grid.interpolate(design.slope, v), 0)
    added = np.zeros_like(design.slope)
    for index, weight in design.grid.corners(v):
        np.maximum.at(added, index, lacking * (weight > _NO_WEIGHT)[:, None])
    return replace(design, slope=design.slope + added)


def largest_around(grid: Grid, values: Array) -> Array:
    """Per node, the largest value among it and its neighbours.

    An interpolation of these is at least the value at every corner of its cell.
    """
    from scipy.ndimage import maximum_filter

    on_grid = values.reshape(*grid.shape, -1)
    return maximum_filter(on_grid, size=(3,) * len(grid.shape) + (1,)).reshape(values.shape)


def node_shares(grid: Grid, v: Array, shares: Array) -> Array:
    """A factor per node, so that an interpolated table falls to its share at each reference."""
    factors = np.ones(len(grid.nodes))
    for index, weight in grid.corners(v):
        np.minimum.at(factors, index, np.where(weight > 1e-6, shares, 1.0))
    return factors


def _clipped(grid: Grid, radius: Array, v: Array, targets: Array) -> Array:
    """Cap the nodes of each v's cell, by bisection, so that v gets its target radius."""
    index, weight = (np.array(part) for part in zip(*grid.corners(v), strict=True))
    fits, exceeds = targets, np.maximum(radius[index].max(axis=0), targets)
    for _ in range(30):
        ceiling = np.sqrt(fits * exceeds)
        passes = (weight * np.minimum(radius[index], ceiling)).sum(axis=0) <= targets
        fits, exceeds = np.where(passes, ceiling, fits), np.where(passes, exceeds, ceiling)
    radius = radius.copy()
    np.minimum.at(radius, index.ravel(), np.where(weight > _NO_WEIGHT, fits, np.inf).ravel())
    return radius


def _best_pair(present: OnDemand, sets: LevelSets, targets: Array, low: Mask) -> OnDemand:
    """The share and cap that meet the targets and leave the largest typical radius."""
    linearised = sets.closed_form_radius()
    needed = targets[low] / linearised[low]
    shares = np.append(np.quantile(needed, np.linspace(0, 1, 33)), present.share)
    shares = np.minimum(shares, present.share)[:, None]
    caps = np.where(shares > needed, targets[low], present.cap).min(axis=1, keepdims=True)
    best = np.log(np.minimum(caps, shares * linearised)).mean(axis=1).argmax()
    return OnDemand(float(shares[best, 0]), float(caps[best, 0]))

"""Turns a nominal design into one whose level sets meet the robust conditions.

Each node gets a robust ellipsoid (shapes.py). Where the interpolated one fails between nodes, the
radius is lowered; references at which that does not help are removed (references.py). Last come
the bounds of the tube (tube.py).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.design.design import Design
from ocorg_ros.design.levels.lowering import node_shares
from ocorg_ros.design.robust.checks import EFFORT
from ocorg_ros.design.robust.conditions import SearchEffort, highest_values, shortfall
from ocorg_ros.design.robust.references import BoundsTooLarge, without
from ocorg_ros.design.robust.sets import RobustSets
from ocorg_ros.design.robust.shapes import robust_levels
from ocorg_ros.design.robust.tube import design_tube, widened
from ocorg_ros.errors import DesignError
from ocorg_ros.plant.steady_states import nearest

#: The shares of a failing radius that are tried, and how often that is repeated.
_LOWER_SHARES = (0.97, 0.9, 0.8, 0.65, 0.5)
_LOWERING_ROUNDS = 3
_FEWEST_SAMPLES = 200  # references
_SLOPE_MARGIN = 1.01  # a safety factor


def make_robust(design: Design, rng: np.random.Generator) -> Design:
    """Reshape each level set, drop the references that have none, and add the tube."""
    if design.steady_states.grid is None:
        raise DesignError(
            "Robust bounds need a design with a grid. Set `grid`, or drop robust.disturbance and "
            "robust.noise."
        )
    steady, grid = design.steady_states, design.grid
    count = max(2 * grid.count - 1, int(_FEWEST_SAMPLES ** (1 / design.plant.o)))
    samples = steady.references.samples(count)
    design = _reshaped(design, samples, rng)
    design = _valid_between_nodes(
        design, steady.admitted(samples), steady.references.width / (count - 1), rng
    )
    return replace(design, tube=design_tube(design, _node_references(design), rng))


def repair_robust(design: Design, check: str, failing: Array) -> Design:
    """A design that is closer to passing this check at these references."""
    if check == "tube":
        return replace(design, tube=widened(design, failing))
    steady, grid = design.steady_states, design.grid
    samples, step = steady.admitted(steady.references.samples(grid.count)), 0.5 / grid.geometry[1]
    shares: Array = np.zeros(len(failing))
    if check in ("constraints", "robust invariance"):
        shares = _passing_shares(_sets(design, failing), np.random.default_rng(0))
    design = _lowered(design, failing[shares > 0], shares[shares > 0])
    return replace(design, steady_states=without(steady, samples, failing[shares == 0], step))


def _reshaped(design: Design, samples: Array, rng: np.random.Generator) -> Design:
    """Give each node its robust set. Beside a hole a slope limits it, at each reference anew."""
    steady, constraints = design.steady_states, design.plant.constraints
    v = _node_references(design)
    metric, radius = robust_levels(_sets(replace(design, slope=None), v), rng)
    design = replace(design, metric=metric, radius=radius, slope=None)
    too_close = constraints.values(*steady(samples)) > -steady.margins / 2
    columns = np.flatnonzero(too_close.any(axis=0) & ~constraints.enforced)
    if not (steady.has_holes and len(columns)):
        return design
    sets = _sets(design, v).with_metric(metric, radius)
    rise = highest_values(sets, columns, EFFORT, rng).scores + sets.slack[:, columns]
    rise = np.maximum(np.minimum(rise, 1e6), sets.slopes[:, columns] * sets.radius[:, None])
    slope = np.zeros_like(sets.slack)
    slope[:, columns] = _SLOPE_MARGIN * rise / sets.radius[:, None]
    return replace(design, slope=slope)


def _valid_between_nodes(
    design: Design, samples: Array, step: Array, rng: np.random.Generator
) -> Design:
    """Lower the levels that fail between nodes, and drop the references where that is no help."""
    sets = _sets(design, samples)
    passes = _passes(sets, rng)
    infeasible = np.zeros(len(samples), dtype=bool)
    for _ in range(_LOWERING_ROUNDS):
        failing = np.flatnonzero(~passes & ~infeasible)
        shares = _passing_shares(sets[failing], rng)
        infeasible[failing[shares == 0]] = True
        if not shares.any():
            break
        design = _lowered(design, samples[failing[shares > 0]], shares[shares > 0])
        before, sets = sets.radius, _sets(design, samples)
        changed = sets.radius < before
        passes[changed] = _passes(sets[changed], rng)
    steady = without(design.steady_states, samples[passes], samples[~passes], step)
    return replace(design, steady_states=steady)


def _passes(sets: RobustSets, rng: np.random.Generator, effort: SearchEffort = EFFORT) -> Mask:
    return shortfall(sets, effort, rng) < 0


def _passing_shares(sets: RobustSets, rng: np.random.Generator) -> Array:
    """The largest share below 1 of each radius that passes; 0 if there is none."""
    shares = np.zeros(len(sets))
    for share in _LOWER_SHARES:
        index = np.flatnonzero((shares == 0) & (sets.noise_share < share / 2))
        if len(index):
            trial = sets[index].with_radius(share * sets.radius[index])
            # The starts alone find most of the failures.
            candidates = np.flatnonzero(_passes(trial, rng, SearchEffort(samples=2, rounds=0)))
            if len(candidates):
                shares[index[candidates[_passes(trial[candidates], rng)]]] = share
    return shares


def _lowered(design: Design, points: Array, shares: Array) -> Design:
    """Scale the nodes around each point so that the radius there falls to its share."""
    assert design.radius is not None
    scale = node_shares(design.grid, points, shares)
    slope = None if design.slope is None else design.slope / scale[:, None]
    return replace(design, radius=design.radius * scale, slope=slope)


def _sets(design: Design, v: Array) -> RobustSets:
    """With headroom on the bounds for what a search misses, which is more with more states."""
    return RobustSets(design, v, headroom=min(1 + 0.003 * max(design.plant.n - 1, 1), 1.04))


def _node_references(design: Design) -> Array:
    """For each node, the nearest reference that the loop may use."""
    steady = design.steady_states
    nodes = steady.references.pull_inside(design.grid.nodes)
    if not steady.has_holes:
        return nodes
    admitted = steady.admitted(np.vstack([nodes, steady.references.samples(2 * design.grid.count)]))
    if not len(admitted):
        raise BoundsTooLarge
    return admitted[nearest(admitted, nodes, steady.references.width)]

"""The safe level Γ(v) = R(v)², below which every constraint holds and V decreases.

R starts from the closed form for the linearised constraints c_j,

    R(v) = min_j slack_j(v) / |dc_j/dx|_P⁻¹,

with slack_j = -c_j at the steady state. Where a search finds a state that breaks a constraint or
the decrease of V, R is lowered to just below that state. This is done at the nodes, and then at
references between them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.actuators import refuse_dead_zones
from ocorg_ros.design.admissible import GridTooCoarse, admitted_near, at_reference
from ocorg_ros.design.checks import conditions
from ocorg_ros.design.checks.search import Found, Score, first_failure
from ocorg_ros.design.design import Design, OnDemand
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.design.levels import lowering
from ocorg_ros.design.refusals import not_stabilizable
from ocorg_ros.errors import DesignError, ModelError
from ocorg_ros.plant.steady_states import nearest

Progress = Callable[[float], None]

#: The share of the first failure's radius at which the search goes on.
_BELOW_FAILURE = 0.97
#: The share of the linearised loop's decrease of V that the true loop must keep.
_DECREASE_KEPT = 0.02
#: Below this share of the radius that the search began with, there is no level.
_SMALLEST_SHARE = 1e-4
#: Without a grid, the first estimate comes from this many references.
_FIRST_ON_DEMAND = 32


class HoleFound(Exception):
    """A set that was thought to have no holes holds a reference that is not admissible."""


def design_levels(design: Design, rng: np.random.Generator, progress: Progress) -> Design:
    """Start from the closed form, and lower it wherever a sampled reference needs that."""
    steady, effort = design.steady_states, conditions.effort_for(design)
    grid, references = steady.grid, steady.references
    if grid is None:
        between = references.samples(5)
        first = LevelSets(design, admitted_near(steady, references.random(rng, _FIRST_ON_DEMAND)))
        _require_some_level(first)
        design = replace(design, on_demand=OnDemand(1.0, _unbounded_radius(first)))
        design = safe_at(design, first.v, rng)
    else:
        between = references.samples(2 * grid.count - 1)
        design = _at_nodes(design, grid.nodes, rng)
    progress(0.4)
    for v in (rng.permutation(between), references.random(rng, effort.exact)):
        searched = max(effort.searched, len(v) if len(v) < 2 * effort.searched else 0)
        design = safe_at(design, admitted_near(steady, v[: 2 * effort.exact]), rng, searched)
        progress(0.8)
    return design


def safe_at(
    design: Design, v: Array, rng: np.random.Generator, searched: int | None = None
) -> Design:
    """The design with a radius that is safe at these references, with room to spare.

    What has no closed form is searched at the first `searched` of them.
    """
    sets = LevelSets(design, v)
    _require_some_level(sets)
    exact_share, _ = _shares_kept(design)
    if design.slope is not None:
        design = lowering.with_slopes(design, v, sets.slopes / exact_share)
        sets.radius = design.radius_at(v, sets.x, sets.u, sets.gain, sets.metric)
    within = sets.radius.copy()
    if not design.own_lyapunov:
        within = np.minimum(within, exact_share * sets.closed_form_radius())
    decreasing = within.copy()
    part = sets.with_radius(within)[:searched]
    within[:searched], decreasing[:searched] = (item.copy() for item in _safe_radii(part, rng))
    return lowering.lowered(design, sets, within, decreasing)


def _shares_kept(design: Design) -> tuple[float, float]:
    """The safety factors on an exact and on a searched radius; smaller with sparser samples."""
    if design.steady_states.grid is None:
        return 0.99, 0.8
    return (0.998, 0.97) if design.plant.o == 1 else (0.98, 0.9)


def _at_nodes(design: Design, nodes: Array, rng: np.random.Generator) -> Design:
    steady = design.steady_states
    sets = LevelSets(design, admitted_near(steady, nodes))
    _require_some_level(sets)
    widest = np.minimum(sets.closed_form_radius(), _unbounded_radius(sets))
    if design.own_lyapunov:
        widest = _own_widest(sets, widest)
    searched = widest * _safe_shares(sets.with_radius(widest), rng)
    has_oblique_edges = steady.has_holes or len(steady.references.offsets) > 0
    if not has_oblique_edges or design.own_lyapunov:
        return replace(design, radius=_shares_kept(design)[0] * searched)
    # Where the set's edge crosses cells, the slopes follow the slack and the table only caps.
    cap = lowering.largest_around(design.grid, searched)
    if design.plant.disturbance_names:  # which move that edge
        cap = np.maximum(cap, np.median(searched[steady.admits(nodes)]))
    radius = np.where(searched < widest, searched, cap)
    return replace(design, radius=radius, slope=sets.slopes)


def _safe_shares(sets: LevelSets, rng: np.random.Generator) -> Array:
    """The safe share of each radius. With too many to search, some take a neighbour's."""
    most = 2 * conditions.effort_for(sets.design).searched
    if len(sets) <= most:
        return _safe_radii(sets, rng)[1] / sets.radius
    searched = sets[rng.permutation(len(sets))[:most]]
    shares = _safe_radii(searched, rng)[1] / searched.radius
    return shares[nearest(searched.v, sets.v, sets.design.steady_states.references.width)]


def _unbounded_radius(sets: LevelSets) -> float:
    """A level that is large enough where no constraint bounds it: it spans every state's scale."""
    scales = sets.design.steady_states.scales[: sets.plant.n]
    return 10 * float(np.sqrt(np.abs(sets.metric) @ scales @ scales).max())


def _safe_radii(sets: LevelSets, rng: np.random.Generator) -> tuple[Array, Array]:
    """Up to the present radius: how far the constraints hold, and how far V falls as well."""
    design = sets.design

    def slow(part: LevelSets, x: Array) -> Array:
        return conditions.lost_decrease(part, x) + _DECREASE_KEPT

    def slowest(part: LevelSets) -> Found:
        points, scores = conditions.worst_decrease(part, rng)
        return Found(points, scores + _DECREASE_KEPT)

    within = decreasing = sets.radius
    if not conditions.exact_constraints(design).all():
        within = decreasing = _cap(
            conditions.breach,
            lambda part: conditions.worst_breach(part, rng),
            sets,
            "a constraint is broken",
        )
    if design.options.level_cap and not conditions.is_linear(design):
        decreasing = _cap(slow, slowest, sets.with_radius(within), "V does not decrease")
    return within, decreasing


def _cap(score: Score, worst: Callable[[LevelSets], Found], sets: LevelSets, cause: str) -> Array:
    """Shrink each radius until the search finds no failure in a somewhat larger level set."""
    kept = _shares_kept(sets.design)[1]
    radius, active = sets.radius / kept, np.arange(len(sets))
    while len(active):
        points, scores = worst(sets.with_radius(radius)[active])
        active, points = active[scores > 0], points[scores > 0]
        if len(active):
            passes = first_failure(score, sets.with_radius(radius)[active], points)
            # The floor keeps one coarse step from overshooting a small but valid level.
            radius[active] = np.fmax(min(_BELOW_FAILURE, kept) * passes, 0.1 * radius[active])
        for index in active[~(radius[active] > _SMALLEST_SHARE * sets.radius[active])]:
            raise _no_level(sets, sets.v[index], cause)
    return np.where(radius < sets.radius / kept, radius * kept, sets.radius)


def _no_level(sets: LevelSets, v: Array, cause: str) -> DesignError:
    refuse_dead_zones(sets.plant, sets.design.steady_states.stacked(v), at_reference(sets.plant, v))
    fix = (
        "If the model has a jump or a kink there, such as sign() at zero, round it off (with tanh, "
        "say). Otherwise leave the weights out"
    )
    if sets.plant.model.feedback or sets.design.own_lyapunov:
        fix = "Correct feedback or lyapunov"
    return DesignError(
        f"There is no safe level {at_reference(sets.plant, v)}: {cause} arbitrarily close to the "
        f"steady state. {fix}, or narrow the references."
    )


def _require_some_level(sets: LevelSets) -> None:
    """No level helps without slack, or where even the linearised loop lets V rise."""
    design, steady = sets.design, sets.design.steady_states
    if not steady.has_holes and not (sets.slack > steady.margin / 4).all():
        raise HoleFound
    rising = np.isnan(sets.radius)
    if design.options.level_cap and not design.own_lyapunov:
        rising |= ~(sets.linear_rate() < 1)
    for v in sets.v[rising]:
        if steady.grid is None:
            raise not_stabilizable(steady, v)
        raise GridTooCoarse(
            f"The grid is too coarse: with the gains interpolated {at_reference(sets.plant, v)}, "
            "V does not decrease. Raise `grid` or leave it out, or narrow the references."
        )


def _own_widest(sets: LevelSets, widest: Array) -> Array:
    """The model's own sqrt V at the ends of the axes of the widest ellipsoid."""
    n = sets.plant.n
    axes = np.vstack([np.eye(n), -np.eye(n)]) @ np.swapaxes(sets.unwhiten, 1, 2)
    widest = np.nanmax(sets.distance(sets.x[:, None] + axes * widest[:, None, None]), axis=1)
    at_rest = sets.distance(sets.x[:, None])[:, 0]
    for index in np.flatnonzero(~(at_rest <= 1e-6 * widest)):
        raise ModelError(
            f"lyapunov is {at_rest[index] ** 2:.3g} at the steady state "
            f"{at_reference(sets.plant, sets.v[index])}, but must be 0 there."
        )
    return widest

"""The safe level Γ(v): the closed form, capped where the nonlinear decrease ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocorg_ros.control.arrays import Array
from ocorg_ros.control.design_data import Design
from ocorg_ros.design import conditions
from ocorg_ros.design.admissible import at_reference
from ocorg_ros.design.search import Effort, Score, first_failure, worst_points
from ocorg_ros.design.sections import Sections
from ocorg_ros.errors import DesignError, ModelError

Progress = Callable[[float], None]

_EFFORT = Effort(samples=24, rounds=10)
_SEARCH_MARGIN = 0.97  # a searched radius is only as exact as the search
_INTERPOLATION_MARGIN = 0.998
_DECREASE_KEPT = 0.02  # of the linearised loop's
_SMALLEST_SHARE = 1e-3
_BATCH = 512


def design_levels(design: Design, rng: np.random.Generator, progress: Progress) -> Design:
    """Set the radius so that its interpolation is safe at nodes and halfway between them."""
    grid, references = design.steady_states.grid, design.steady_states.references
    nodes = references.pull_inside(grid.nodes)
    between = references.samples(2 * grid.count - 1)
    points, index = np.unique(np.vstack([nodes, between]).round(12), axis=0, return_inverse=True)
    points = references.pull_inside(points)
    unbounded = _unbounded_radius(Sections(design, nodes))
    safe = np.empty(len(points))
    for start in range(0, len(points), _BATCH):
        batch = slice(start, start + _BATCH)
        safe[batch] = _safe_radius(Sections(design, points[batch]), unbounded, rng)
        progress(min((start + _BATCH) / len(points), 1.0))
    design = replace(design, radius=safe[index.ravel()[: len(nodes)]])
    design = lowered(design, points, safe / grid.interpolate(design.radius, points))
    return replace(design, radius=design.radius * _INTERPOLATION_MARGIN)


def lowered(design: Design, points: Array, factors: Array) -> Design:
    """Scale the nodes around each point so that the radius there falls by its factor."""
    scale = np.ones(len(design.radius))
    for index, weight in design.steady_states.grid.corners(points):
        np.minimum.at(scale, index, np.where(weight > 1e-6, factors, 1.0))
    return replace(design, radius=design.radius * scale)


def _unbounded_radius(sections: Sections) -> float:
    """A level that is large enough where no constraint bounds it: it spans all steady states."""
    span = np.ptp(sections.x, axis=0)
    return 10 * float(sections.box_radius(span if span.any() else span + 1).max())


def _safe_radius(sections: Sections, unbounded: float, rng: np.random.Generator) -> Array:
    design = sections.design
    widest = np.minimum(sections.closed_form_radius(), unbounded)
    if design.own_lyapunov:
        _check_own_lyapunov(sections)
        n = sections.plant.n
        axes = sections.x[:, None] + np.vstack([np.eye(n), -np.eye(n)]) @ np.swapaxes(
            sections.unwhiten * widest[:, None, None], 1, 2
        )
        widest = np.nanmax(sections.distance(axes), axis=1)
    if design.options.robust:  # noise may leave no room; such references are cut off later
        widest = np.maximum(widest, 1e-9 * unbounded)
    radius = widest
    if not sections.is_exactly_bounded:
        radius = _cap(conditions.breach, sections, radius, rng)
    if design.options.robust:
        radius = widest = np.maximum(radius, 1e-9 * unbounded)
    _refuse_vanishing(sections, radius, widest, "a constraint is broken")
    if design.options.level_cap:
        radius = _cap(_slow_decrease, sections, radius, rng)
        _refuse_vanishing(sections, radius, widest, "V does not decrease")
    return radius


def _slow_decrease(sections: Sections, x: Array) -> Array:
    linear_decrease = np.maximum(1 - sections.linear_rate() ** 2, 0)[:, None]
    return conditions.growth(sections, x) + _DECREASE_KEPT * linear_decrease


def _cap(score: Score, sections: Sections, radius: Array, rng: np.random.Generator) -> Array:
    """Shrink each radius to below its first failure, until the search finds none."""
    smallest, radius = _SMALLEST_SHARE * radius, radius.copy()
    active: Array = np.arange(len(sections))
    while len(active):
        points, scores = worst_points(score, sections[active], radius[active], _EFFORT, rng)
        active, points = active[scores > 0], points[scores > 0]
        if len(active):
            passes = first_failure(score, sections[active], points, radius[active])
            # The floor keeps one coarse step from overshooting a small but valid level.
            radius[active] = np.maximum(_SEARCH_MARGIN * passes, 0.1 * radius[active])
        active = active[radius[active] >= smallest[active]]
    return radius


def _refuse_vanishing(sections: Sections, radius: Array, widest: Array, cause: str) -> None:
    for index in np.flatnonzero(~(radius >= _SMALLEST_SHARE * widest)):
        own = sections.plant.model.feedback or sections.design.own_lyapunov
        fix = (
            "Correct feedback or lyapunov"
            if own
            else "Choose more even weights.state, raise `grid`"
        )
        raise DesignError(
            f"There is no safe level {at_reference(sections.plant, sections.v[index])}: {cause} "
            f"arbitrarily close to the steady state. {fix}, or narrow the references."
        )


def _check_own_lyapunov(sections: Sections) -> None:
    at_rest = sections.distance(sections.x[:, None])[:, 0] ** 2
    for index in np.flatnonzero(~(at_rest <= 1e-12)):
        raise ModelError(
            f"lyapunov is {at_rest[index]:.3g} at the steady state "
            f"{at_reference(sections.plant, sections.v[index])}, but must be 0 there."
        )

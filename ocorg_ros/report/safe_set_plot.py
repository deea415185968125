"""The steady states with the level sets around them, and a run on top."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ocorg_ros.analysis.thinning import MOST_POINTS, thinned
from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.admissible import admitted_near
from ocorg_ros.design.checks.search import unit
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.loop.trace import Trace
from ocorg_ros.report import canvas

_FILLED_PER_AXIS = {1: 151, 2: 13, 3: 5}
_OUTLINED_PER_AXIS = {1: 9, 2: 3}
_MOST_FILLED, _MOST_OUTLINED = 200, 16
_VARIABLE = ("variable: V ≤ Γ(v)", canvas.ORANGE, "#FBE7BC")
_FIXED = ("fixed: V ≤ V_max", canvas.BLUE, "#B9DAF0")


def draw_safe_sets(axes: Axes, design: Design, trace: Trace | None = None) -> None:
    """Draw the fixed and the variable level sets of a design, and a run if one is given.

    With one state, it is drawn against the first reference. With more than two, the sets are
    projected onto the two states whose steady value varies most, or with many references onto one
    such state and its speed. A robust design has no fixed set.
    """
    plant = design.plant
    sets = _level_sets(design, _FILLED_PER_AXIS.get(plant.o, 3), _MOST_FILLED)
    outlined = _level_sets(design, _OUTLINED_PER_AXIS.get(plant.o, 2), _MOST_OUTLINED)
    shown = _shown_states(sets)
    for (label, colour, tint), level in _levels(design):
        if len(shown) == 1:
            axes.fill_between(*_band(sets, level), facecolor=tint, edgecolor=colour, zorder=1)
        else:
            shadows = list(_shadows(sets, shown, level))
            axes.add_collection(PolyCollection(shadows, color=tint, zorder=1))
            edges = list(_shadows(outlined, shown, level))
            axes.add_collection(
                PolyCollection(edges, facecolor="none", edgecolor=colour, linewidth=0.8, zorder=1.5)
            )
        axes.fill([], [], facecolor=tint, edgecolor=colour, label=label)
    steady = _coordinates(sets.x, sets.v, shown)
    style = "-" if plant.o == 1 else "."
    axes.plot(*steady, style, color=canvas.BLACK, linewidth=1, markersize=2, label="steady states")
    axes.autoscale_view()
    if trace is not None:
        path = thinned(trace.step, *_coordinates(trace.x, trace.v, shown))
        if len(trace.step) > MOST_POINTS:  # lines would cut across what was thinned out
            axes.plot(*path, ".", color=canvas.GREEN, markersize=3, label="run")
        else:
            canvas.draw_curve(axes, path, canvas.GREEN, "run", width=1.8)
        axes.plot(path.x[:1], path.y[:1], "o", color=canvas.GREEN, mec="white", label="start")
    _frame(axes, design, shown)


def _level_sets(design: Design, per_axis: int, most: int) -> LevelSets:
    steady = design.steady_states
    if design.plant.o in _FILLED_PER_AXIS:
        v = steady.references.samples(per_axis)
    else:  # a coarse lattice would project onto a few points
        v = steady.references.random(np.random.default_rng(0), most)
    return LevelSets(design, admitted_near(steady, v))


def _levels(design: Design) -> list[tuple[tuple[str, str, str], float | None]]:
    """Each set's look and its radius; None stands for the variable one."""
    if design.options.robust:
        return [(_VARIABLE, None)]
    return [(_VARIABLE, None), (_FIXED, design.fixed_radius)]


def _shown_states(sets: LevelSets) -> list[int]:
    extent = np.linalg.norm(sets.unwhiten, axis=2) * sets.radius[:, None]
    travel = np.ptp(sets.x, axis=0) / np.maximum(extent.mean(axis=0), 1e-300)
    travel = travel[: sets.plant.declared]
    order, resting = np.argsort(-travel.round(6), kind="stable"), np.flatnonzero(travel < 1e-6)
    if sets.plant.o > 2 and len(resting):
        # Among many references any two look alike; a state and its speed tell more.
        spans = unit(sets.unwhiten)
        together = np.abs(spans[:, resting] @ spans[:, order[0], :, None]).mean(axis=0)
        return [int(order[0]), int(resting[together.argmax()])]
    return sorted(order[:2].tolist())


def _coordinates(x: Array, v: Array, shown: list[int]) -> tuple[Array, Array]:
    return v[:, 0] if len(shown) == 1 else x[:, shown[0]], x[:, shown[-1]]


def _radii(sets: LevelSets, level: float | None) -> Array:
    return sets.radius if level is None else np.minimum(sets.radius, level)


def _shadows(sets: LevelSets, shown: list[int], level: float | None) -> Array:
    """Each ellipsoid's projection on two states. Its edge is the image of one great circle."""
    angles = np.linspace(0, 2 * np.pi, 72, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    planes = np.array([np.linalg.qr(rows.T)[0] for rows in sets.unwhiten[:, shown]])
    return sets.states(circle @ transpose(planes), _radii(sets, level))[..., shown]


def _band(sets: LevelSets, level: float | None) -> tuple[Array, Array, Array]:
    highest = unit(sets.unwhiten[:, :1])
    ends = sets.states(np.hstack([-highest, highest]), _radii(sets, level))[..., 0]
    v, rows = np.unique(sets.v[:, 0], return_inverse=True)
    low, high = np.full(len(v), np.inf), np.full(len(v), -np.inf)
    np.minimum.at(low, rows, ends.min(axis=1))
    np.maximum.at(high, rows, ends.max(axis=1))
    return v, low, high


def _frame(axes: Axes, design: Design, shown: list[int]) -> None:
    plant, upright = design.plant, shown[-1]
    canvas.draw_limits(axes, plant.state_low[upright], plant.state_high[upright], farthest=0.5)
    axes.set_ylabel(canvas.literal(plant.state_names[upright]))
    if len(shown) == 1:
        axes.set_xlabel(canvas.literal(f"v: {plant.reference_names[0]}"))
    else:
        left, right = axes.get_xlim()
        for limit in (plant.state_low[shown[0]], plant.state_high[shown[0]]):
            if abs(limit - (left + right) / 2) <= right - left:
                axes.axvline(limit, color=canvas.RED, linewidth=1, linestyle=":")
        projected = f" (projected from {plant.n} states)" if plant.n > 2 else ""
        axes.set_xlabel(canvas.literal(plant.state_names[shown[0]] + projected))
    canvas.tidy(axes)
    canvas.legend(axes, columns=3)

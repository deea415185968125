"""Finds the steady states (h(v), u_s(v)), and the references at which they are admissible.

A reference is admissible if c(h(v), u_s(v)) <= -margin, for every scaled constraint c.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask, labelled
from ocorg_ros.design.actuators import refuse_relays, resting_limits
from ocorg_ros.design.reference_set import inner_set, outer_set
from ocorg_ros.design.steady_solver import SteadySolver
from ocorg_ros.errors import DesignError, ModelError
from ocorg_ros.plant import model_checks as checks
from ocorg_ros.plant.grid import MOST_DEFAULT_AXES, Grid, default_count
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import DEFAULT_MARGIN, SteadyStates, closed_form, nearest

#: A steady state may move by this share of a state's scale in one sample.
DRIFT_TOLERANCE = 1e-8
#: Without a grid, Newton's method starts from the nearest of this many stored steady states.
_MOST_STORED = 256


class GridTooCoarse(DesignError):
    """What the nodes hold cannot be interpolated between them."""


def at_reference(plant: Plant, v: Array) -> str:
    return f"at reference {labelled(plant.reference_names, v)}"


def find_steady_states(
    plant: Plant,
    grid_count: int | None = None,
    margin: float = DEFAULT_MARGIN,
    convex: bool = False,
    is_nominal: bool = True,
) -> SteadyStates:
    """As `SteadyStateFinder` gives them. A `grid_count` of None leaves the choice of grid open."""
    finder = SteadyStateFinder(plant, margin, convex, is_nominal)
    if grid_count is None and plant.o <= MOST_DEFAULT_AXES:
        with contextlib.suppress(GridTooCoarse):
            return finder.on_grid(default_count(plant.o))
    return finder.on_grid(grid_count or 0)


class SteadyStateFinder:
    """Keeps what it has solved, since a design may try several grids.

    Args:
        margin: The share of each constraint's scale that a steady state keeps.
        convex: Give up references, so as to leave no holes.
        is_nominal: Relax the limits on which all steady states lie, and keep the references that
            other values of the measured disturbances may admit.
    """

    def __init__(self, plant: Plant, margin: float, convex: bool, is_nominal: bool) -> None:
        self._plant, self._margin = plant, margin
        self._convex, self._is_nominal = convex, is_nominal
        self._per_axis = default_count(plant.o)
        if plant.is_heavy:
            self._per_axis = self._per_axis // 2 + 1
        self._solver = None
        if plant.model.steady_state is None:
            self._solver = SteadySolver(plant, plant.declared_references.samples(self._per_axis))
        self._solve = self._solver or _checked_closed_form(plant)
        self._solved: dict[bytes, Array] = {}

    def on_grid(self, grid_count: int) -> SteadyStates:
        """With this many nodes per axis; 0 means no grid."""
        declared, margin = self._plant.declared_references, self._margin
        count = 2 * max(grid_count, self._per_axis) - 1
        samples = declared.samples(count)
        resting = resting_limits(self._plant, self._solutions(samples), margin)
        plant = self._plant.relaxed(resting & self._is_nominal)

        def values(v: Array) -> Array:
            return plant.constraints.values(*np.split(self._solutions(v), [plant.n], axis=1))

        fix = "Drop the robust bounds, which need room on both sides of an input"
        _refuse_empty(plant, samples, values(samples), margin, fix if resting.any() else "")
        is_convex = False
        if self._convex:
            references, has_holes = inner_set(declared, values, margin, count), False
        else:
            references, has_holes = outer_set(declared, values, margin, count)
            if plant.disturbance_names and references is not declared and self._is_nominal:
                references, has_holes, is_convex = declared, True, not has_holes
        samples = references.samples(count)
        samples = samples[values(samples).max(axis=1) <= -0.5 * margin]
        grid = Grid(references.low, references.high, grid_count) if grid_count else None
        guide = {} if self._solver is None else _guide(self._solver, grid, samples)
        steady = SteadyStates(
            plant, references, grid, guide, margin, has_holes, is_convex=is_convex
        )
        _check_steady(steady, samples)
        return steady

    def _solutions(self, v: Array) -> Array:
        if (key := v.tobytes()) not in self._solved:
            self._solved[key] = self._solve(v)
        return self._solved[key]


def nearest_valid(grid: Grid, valid: Mask) -> Indices:
    """For each node, the index of the closest valid one."""
    return np.flatnonzero(valid)[nearest(grid.nodes[valid], grid.nodes, grid.high - grid.low)]


def admitted_near(steady: SteadyStates, v: Array) -> Array:
    """Each reference itself if the loop may use it, or else one on the edge of those it may."""
    references = steady.references
    v = references.pull_inside(v)
    if not steady.has_holes or (admitted := steady.admits(v)).all():
        return v
    good = v[admitted]
    if len(good) < 16:
        good = np.vstack([good, steady.admitted(references.samples(default_count(v.shape[1])))])
    if not len(good):
        raise GridTooCoarse("No node of the grid is an admissible reference. Raise `grid`.")
    beyond = v[~admitted]
    inside = good[nearest(good, beyond, references.width)]
    for _ in range(8):
        middle = (inside + beyond) / 2
        passes = steady.admits(middle)[:, None]
        inside, beyond = np.where(passes, middle, inside), np.where(passes, beyond, middle)
    v[~admitted] = inside
    return v


def drift(steady: SteadyStates, x: Array, moved: Array) -> Array:
    """The largest |moved - x| / max(scale, |x|) among the states."""
    size = np.maximum(steady.scales[: steady.plant.n], np.abs(x))
    return (np.abs(moved - x) / size).max(axis=1)


def _guide(solver: SteadySolver, grid: Grid | None, admitted: Array) -> dict[str, Array]:
    """The tables from which `SteadyStates` starts its iteration."""
    if grid is None:
        v = np.random.default_rng(0).permutation(admitted)[:_MOST_STORED]
        return {"reference": v, "solution": solver(v)}
    v, solutions = grid.nodes.copy(), solver(grid.nodes)
    unsolved = ~np.isfinite(solutions).all(axis=1)
    if unsolved.any():
        v[unsolved] = admitted[nearest(admitted, v[unsolved], grid.high - grid.low)]
        solutions[unsolved] = solver(v[unsolved])
    return {"solution": solutions, "inverse": solver.newton.inverse(solutions, v)}


def _checked_closed_form(plant: Plant) -> Callable[[Array], Array]:
    v = plant.declared_references.centre
    assert plant.model.steady_state is not None
    pair = checks.call("steady_state", plant.model.steady_state, v.copy(), plant.par)
    if not isinstance(pair, (tuple, list)) or len(pair) != 2:
        raise ModelError("steady_state must return a pair (x, u).")
    for name, value, size in zip("xu", pair, (plant.declared, plant.m), strict=True):
        checks.numbers_of(f"{name} from steady_state {at_reference(plant, v)}", value, (size,))
    return closed_form(plant)


def _refuse_empty(plant: Plant, samples: Array, values: Array, margin: float, fix: str) -> None:
    worst = values.max(axis=1)
    if not (worst < -margin).any():
        refuse_relays(plant)
    if np.isnan(worst).all():
        raise ModelError(
            f"No steady state was found {at_reference(plant, plant.declared_references.centre)}, "
            "nor at any other: the equations have no solution, or give NaN. Change the range of "
            "the references, move initial_state closer to a steady state, or correct the dynamics."
        )
    if not (worst < -margin).any():
        best, fix = int(np.nanargmin(worst)), fix or "Widen that limit"
        raise ModelError(
            "The reference set is empty: no steady state is strictly within the constraints. The "
            f"closest, {at_reference(plant, samples[best])}, does not keep a margin to "
            f"'{plant.constraints.names[values[best].argmax()]}'. {fix}, or change the "
            "range of the references."
        )


def _check_steady(steady: SteadyStates, samples: Array) -> None:
    plant = steady.plant
    x, u = steady(samples)
    drifts = drift(steady, x, plant.dynamics(x, u))
    worst = int(np.nan_to_num(drifts, nan=np.inf).argmax())
    where = at_reference(plant, samples[worst])
    if np.isnan(x[worst]).any() and steady.guide:
        raise GridTooCoarse(
            f"The steady state changes too abruptly {where} to be found from its neighbours. "
            "Raise `grid`, narrow the range of the references, or give steady_state."
        )
    if np.isnan(drifts[worst]):
        raise ModelError(f"The dynamics give NaN {where}. Correct them, or narrow the references.")
    if drifts[worst] > DRIFT_TOLERANCE:
        raise ModelError(
            f"steady_state is not steady {where}: a state moves by {drifts[worst]:.3g} of its "
            "range in one sample. Correct it, or leave it out to have it solved for."
        )

"""The result of the offline design, as the running loop uses it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.riccati import Weights, cost_to_go, solve_riccati, stage_weights
from ocorg_ros.plant.grid import Columns, Grid
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.scales import constraint_slopes
from ocorg_ros.plant.steady_states import SteadyStates

_SAMPLED_LEVELS = 256


@dataclass(frozen=True)
class DesignOptions:
    """The settings that a design depends on; vectors have one entry per state or input.

    Empty weights are derived from the signals' ranges. A `grid` of 0 leaves the choice to the
    design, whose own options then tell what it chose.
    """

    method: str
    state_weight: tuple[float, ...]
    input_weight: tuple[float, ...]
    grid: int
    reference_margin: float
    level_cap: bool
    disturbance: tuple[float, ...]
    noise: tuple[float, ...]

    @property
    def robust(self) -> bool:
        return any(self.disturbance) or any(self.noise)


class OnDemand(NamedTuple):
    """Without a grid, the radius is `share` of the linearised constraints' and at most `cap`."""

    share: float
    cap: float


@dataclass(frozen=True, eq=False)
class Design:
    """Feedback u = u_s(v) + K(v)(x - h(v)), V = |x - h(v)|²_P(v) and the level Γ(v).

    On a grid, `gain` (K), `metric` (P) and `radius` (the square root of Γ) hold a value per node,
    and are interpolated multilinearly. So is `slope`, if there is one: the radius is then at most
    slack_j(v) / slope_j(v) for each constraint j, which keeps it right beside an obstacle.

    Without a grid these are None. K and P solve the Riccati equation of `weights` and
    `change_weight` at v itself, and `on_demand` gives the radius.

    `tube` holds the tables of a robust design.
    """

    steady_states: SteadyStates
    options: DesignOptions
    weights: Weights
    change_weight: Array
    gain: Array | None
    metric: Array | None
    radius: Array | None
    horizon: int
    tube: dict[str, Array] | None = None
    slope: Array | None = None
    on_demand: OnDemand | None = None

    @property
    def plant(self) -> Plant:
        return self.steady_states.plant

    @property
    def grid(self) -> Grid:
        """Of a design that is known to have one."""
        assert self.steady_states.grid is not None
        return self.steady_states.grid

    @property
    def own_lyapunov(self) -> bool:
        """Whether V is the model's. A robust design needs a norm, so it uses that of P."""
        return self.plant.has_own_lyapunov and not self.options.robust

    def at(self, v: Array) -> tuple[Array, Array, Array]:
        """K, P and the radius at a batch of references."""
        x, u = self.steady_states(v)
        gain, metric = self.feedback_at(v, x, u)
        return gain, metric, self.radius_at(v, x, u, gain, metric)

    def feedback_at(
        self, v: Array, x: Array, u: Array, linearised: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """K and P at references whose steady states are known, and maybe their (A, B)."""
        grid = self.steady_states.grid
        if grid is None:
            a, b = linearised or self.plant.linearise(x, u)
            weights = stage_weights(self.weights, self.change_weight, a, b)
            if self.plant.model.feedback is None:
                return solve_riccati(a, b, weights)
            gain = self.plant.own_function("feedback").jacobian(0, x, v)
            return gain, cost_to_go(a + b @ gain, gain, weights)
        assert self.gain is not None and self.metric is not None
        return grid.interpolate(self.gain, v), grid.interpolate(self.metric, v)

    def radius_at(self, v: Array, x: Array, u: Array, gain: Array, metric: Array) -> Array:
        """The radius at references whose steady states and feedback are known."""
        grid, plant = self.steady_states.grid, self.plant
        if grid is None:
            assert self.on_demand is not None
            gradients = constraint_gradients(plant, x, u, gain)
            squares = (gradients * transpose(np.linalg.solve(metric, transpose(gradients)))).sum(-1)
            linearised = radius_within(-plant.constraints.values(x, u), np.sqrt(squares))
            return np.minimum(self.on_demand.cap, self.on_demand.share * linearised)
        assert self.radius is not None
        radius = grid.interpolate(self.radius, v)
        if self.slope is None:
            return radius
        slack = -plant.constraints.values(x, u)
        return np.minimum(radius, radius_within(slack, grid.interpolate(self.slope, v)))

    @cached_property
    def radius_range(self) -> tuple[float, float]:
        """The least and the largest radius; sampled, unless the nodes alone set it."""
        steady = self.steady_states
        grid, references = steady.grid, steady.references
        if grid is None or self.radius is None or self.slope is not None:
            v = references.random(np.random.default_rng(0), _SAMPLED_LEVELS)
            radii = self.at(steady.admitted(np.vstack([references.samples(2), v])))[2]
        else:
            corners = grid.corners(references.samples(2 * grid.count - 1))
            radii = self.radius[np.concatenate([index[weight > 0] for index, weight in corners])]
        return float(np.nanmin(radii)), float(np.nanmax(radii))

    @property
    def fixed_radius(self) -> float:
        """The square root of V_max. Where it is sampled, a safe set must also keep the radius."""
        return self.radius_range[0]

    @cached_property
    def columns(self) -> Columns:
        """The tables, one row per node; the radius comes last."""
        tables = {"gain": self.gain, "metric": self.metric, **(self.tube or {})}
        tables |= {"slope": self.slope, "radius": self.radius}
        present = {name: table for name, table in tables.items() if table is not None}
        return Columns(present or {"unused": np.zeros((1, 1))})

    @cached_property
    def hash(self) -> str:
        """Equal for two designs only if they hold the same numbers and limits."""
        plant, steady = self.plant, self.steady_states
        names = [
            plant.state_names,
            plant.input_names,
            plant.reference_names,
            plant.constraints.names,
        ]
        facts = [asdict(self.options), self.horizon, plant.sample_time, vars(plant.par), names]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
        geometry = np.array(self.on_demand) if steady.grid is None else steady.grid.geometry
        arrays = [self.columns.table, steady.columns.table, geometry, *steady.references.halfspaces]
        # What version 1 of the file lacks counts only where it differs, so old hashes hold.
        if steady.has_holes or steady.margin != self.options.reference_margin:
            arrays.append(np.array([steady.has_holes, steady.margin]))
        if plant.rests_on_a_limit or steady.is_convex:
            arrays.append(np.append(plant.constraints.allowance, steady.is_convex))
        if steady.clearance is not None:
            arrays.append(steady.clearance)
        if steady.grid is None or not self.options.state_weight:
            arrays += [*self.weights, self.change_weight]
        for array in arrays:
            digest.update((np.ascontiguousarray(array, dtype="<f8") + 0.0).tobytes())
        return digest.hexdigest()[:16]


def constraint_gradients(plant: Plant, x: Array, u: Array, gain: Array) -> Array:
    """d(scaled constraint) / dx under the feedback, as (references, constraints, states)."""
    slopes = constraint_slopes(plant, x, u)
    return slopes[..., : plant.n] + slopes[..., plant.n :] @ gain


def radius_within(slack: Array, slope: Array) -> Array:
    """min_j slack_j / slope_j: the largest radius at which no constraint is broken."""
    return (np.maximum(slack, 0) / np.maximum(slope, 1e-150)).min(axis=-1)

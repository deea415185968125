"""The optimistic planner: it aims at where the optimum will be once the plant gets there."""

from __future__ import annotations

import numpy as np

from ocorg_ros.control.arrays import Array, jacobian, transpose
from ocorg_ros.control.kernels import forecast
from ocorg_ros.control.kernels.assembly import assemble
from ocorg_ros.control.steady_cost import SteadyCost
from ocorg_ros.control.system import System


class Trend:
    """r_t = argmin L(·, p̂), where p̂ extrapolates past cost parameters by the loop's delay."""

    def __init__(self, system: System) -> None:
        plant, grid = system.plant, system.design.steady_states.grid
        delays = closed_loop_delays(system)
        self._leads = (delays + 1).tolist()  # the newest cost is one sample old
        self._axes = list(zip(*grid.geometry[:2].tolist(), strict=True))
        self._nodes_per_axis = grid.count
        self._limits = (plant.cost_low, plant.cost_high)
        window = int(np.clip(2 * np.median(delays), 40, 200))
        self._memory = np.zeros((len(plant.cost_names), forecast.SURPRISES_START + window))
        self._samples = 0
        self._forecast = assemble(forecast, ["forecast"], system.compiler).forecast

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        self._samples += 1
        lead = self._lead(previous)
        expected = self._forecast(self._memory, self._samples, cost.parameters, lead, *self._limits)
        return cost.with_parameters(expected).minimiser()

    def _lead(self, v: Array) -> float:
        node = 0
        for value, (low, density) in zip(v.tolist(), self._axes, strict=True):
            node = node * self._nodes_per_axis + round((value - low) * density)
        return self._leads[node]


def closed_loop_delays(system: System) -> Array:
    """At each node, by how many samples the signals that cost trail a ramp in v.

    With v moving at rate v', x lags h(v) by (I - A - BK)⁻¹ (dh/dv) v'. The delay is the lead
    that cancels most of that lag, and of the input's, weighted by the cost's curvature.
    """
    plant, design = system.plant, system.design
    steady, n = design.steady_states, plant.n
    references = steady.references
    v = references.centre + 0.999 * (references.pull_inside(steady.grid.nodes) - references.centre)
    z = steady.stacked(v)
    tangent = jacobian(steady.stacked, v, 1e-5 * references.width)
    gain = steady.grid.interpolate(design.gain, v)
    a, b = plant.linearise(z[:, :n], z[:, n:])
    state_lag = np.linalg.solve(np.eye(n) - a - b @ gain, tangent[:, :n])
    lag = np.concatenate([state_lag, gain @ state_lag], axis=1)

    def slope(point: Array) -> Array:
        def cost(at: Array) -> Array:
            return plant.cost(at[:, :n], at[:, n:], plant.cost_defaults)

        return jacobian(cost, point, 1e-4 * (1 + np.abs(z)))[:, 0]

    strengths, axes = np.linalg.eigh(np.nan_to_num(jacobian(slope, z, 1e-4 * (1 + np.abs(z)))))
    weight = axes * np.abs(strengths)[:, None] @ transpose(axes)
    # A cost without curvature weighs every state alike.
    weight[np.abs(strengths).max(axis=1) < 1e-6, :n, :n] = np.eye(n)
    weighted = weight @ tangent
    delays = (weighted * lag).sum(axis=(1, 2)) / ((weighted * tangent).sum(axis=(1, 2)) + 1e-300)
    return np.clip(np.nan_to_num(delays), 0, design.horizon)

"""The default planner: it predicts where the optimum will be once the plant gets there.

`forecast_kernels` has the predictor. This file finds its lead, from the linearised closed loop.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Indices, jacobian, transpose
from ocorg_ros.closed_loop.system import System
from ocorg_ros.planner.forecast_kernels import FILTERS, Forecast, plan
from ocorg_ros.plant.steady_states import nearest_of_few
from ocorg_ros.steady.cost import SteadyCost

#: The most that the lead may move the steady state, in radii √Γ of the level. Further out the
#: governor limits the speed, so the linear delay is wrong, and a nonlinear plant may return slowly.
_FARTHEST_LEAD = 1.5
#: Random references at which the delay is found, for a design without a grid.
_SAMPLED_WITHOUT_GRID = 16


class Trend:
    """r_t = m + (d + 1) s, for the level m and the slope s of past optima, and the loop's delay d.

    With a `forecast` of that many samples, the costs come early already, and d is what remains.
    """

    def __init__(self, system: System, forecast: int = 0) -> None:
        size, grid = system.plant.o, system.design.steady_states.grid
        v, z, tangent = _steady_tangents(system)
        delays = _delays(system, v, z, tangent)
        limits = np.nan_to_num(_level_of_offsets(system, v, z, tangent)) / _FARTHEST_LEAD**2
        if grid is None:  # the median reference serves for all
            rows: Indices = np.argsort(np.trace(limits, axis1=1, axis2=2))[[len(v) // 2]]
        else:
            rows = nearest_of_few(v, grid.nodes, system.references.width).astype(int)
        window = int(np.clip(2 * np.median(delays), 40, 200))
        if forecast:
            delays = np.maximum(delays - _typical_lead(delays, forecast), 0)
        self.memory = Forecast(
            desired=np.zeros(size),
            count=0,
            leads=delays[rows] + 1,  # the newest cost is one sample old
            limits=limits[rows],
            offset=np.zeros(size),
            last_jump=np.zeros(size),
            innovations=np.zeros((size, window)),
            level=np.zeros((size, FILTERS)),
            slope=np.zeros((size, FILTERS)),
            activity=np.zeros((size, FILTERS)),
            predicted=np.zeros((size, 2 * FILTERS)),
            lagged=np.zeros((size, 2 * FILTERS)),
            score=np.zeros((size, 2 * FILTERS)),
            weight=np.zeros((size, 2 * FILTERS)),
        )
        self._parameters = system.costs.memory.p
        self._plan = system.bind(plan, system.costs.memory, self.memory)

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        self._parameters[:] = cost.parameters
        return self.memory.desired.copy() if self._plan() else np.full(len(previous), np.nan)


def preview_lead(system: System, forecast: int) -> int:
    """The samples by which a small or gradual change of the cost should be shown early."""
    return _typical_lead(_delays(system, *_steady_tangents(system)), forecast)


def _typical_lead(delays: Array, forecast: int) -> int:
    return min(round(float(np.median(delays))) + 1, forecast)


def _level_of_offsets(system: System, v: Array, z: Array, tangent: Array) -> Array:
    """At each reference, the M for which V(h(v + d), v) / Γ(v) is d'Md, to second order in d."""
    design, n = system.design, system.plant.n
    _, metric, radius = design.at(v)
    if design.own_lyapunov:
        own, step = system.plant.own_function("lyapunov"), 1e-4 * design.steady_states.scales[:n]
        metric = jacobian(lambda x: own.jacobian(0, x, v)[:, 0], z[:, :n], step) / 2
    return transpose(tangent[:, :n]) @ metric @ tangent[:, :n] / radius[:, None, None] ** 2


def _steady_tangents(system: System) -> tuple[Array, Array, Array]:
    """At the admitted nodes, or some references: v, the steady (x, u), and its derivative by v."""
    steady, references = system.design.steady_states, system.references
    if steady.grid is None:
        v = references.random(np.random.default_rng(0), _SAMPLED_WITHOUT_GRID)
    else:
        v = references.pull_inside(steady.grid.nodes)
    v = steady.admitted(references.centre + 0.999 * (v - references.centre))
    tangent = np.nan_to_num(jacobian(steady.stacked, v, 1e-5 * references.width))
    return v, steady.stacked(v), tangent


def _delays(system: System, v: Array, z: Array, tangent: Array) -> Array:
    """At each reference, by how many samples the closed loop trails a ramp in v.

    For v moving by v' per sample, z = (x, u) trails its steady value by E v'. A lead of d samples
    moves that value by d G v', where G is the `tangent`. So d is the least-squares fit of d G to E:

        E = [I; K] (I - A - BK)⁻¹ dh/dv,   d = tr(G'HE) / tr(G'HG)

    H is the stage cost's Hessian with the signs of its eigenvalues dropped.
    """
    plant, design = system.plant, system.design
    n, scales = plant.n, design.steady_states.scales
    gain = design.feedback_at(v, z[:, :n], z[:, n:])[0]
    a, b = plant.linearise(z[:, :n], z[:, n:])
    state_lag = np.linalg.solve(np.eye(n) - a - b @ gain, tangent[:, :n])
    lag = np.concatenate([state_lag, gain @ state_lag], axis=1) / scales[:, None]
    tangent = tangent / scales[:, None]

    def slope(at: Array) -> Array:
        point = (at[:, :n], at[:, n:], plant.cost_defaults)
        return np.hstack([plant.cost.jacobian(index, *point)[:, 0] for index in (0, 1)]) * scales

    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(jacobian(slope, z, 1e-4 * scales) * scales))
    weight = axes * np.abs(eigenvalues)[:, None] @ transpose(axes)
    # A cost without curvature weighs every state alike.
    steepest = np.abs(np.nan_to_num(slope(z))).max(axis=1)
    is_flat = np.abs(eigenvalues).max(axis=1) <= 1e-6 * steepest
    weight[is_flat, :n, :n] = np.eye(n)
    weighted = weight @ tangent
    delays = (weighted * lag).sum(axis=(1, 2)) / ((weighted * tangent).sum(axis=(1, 2)) + 1e-300)
    return np.clip(np.nan_to_num(delays), 0, design.horizon)

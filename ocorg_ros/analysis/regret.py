"""Dynamic regret against the optimal steady state, and its split among the three blocks.

With the stage cost L_t, the steady-state cost L_s,t(v) = L_t(h(v), u_s(v)) and its global minimiser
eta_t, the regret is Σ L_t(x_t, u_t) - L_s,t(eta_t). Adding and subtracting L_s,t(r_t) and
L_s,t(v_t) splits it into the terms of the planner, the governor and the feedback.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocorg_ros.analysis.optimum_check import ClaimedOptimum, OptimumCheck, check_optimum
from ocorg_ros.arrays import Array, Mask
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.progress import progress_bar
from ocorg_ros.steady.applicability import beyond_steady_states, some_steady_states
from ocorg_ros.steady.cost import SteadyCosts

_ROWS_PER_CHUNK = 20_000
_OPTIMA_PER_UPDATE = 3000  # of the progress bar
#: Samples from which `HiddenCost` is estimated, and at which the optimum is checked.
_SAMPLED_ROWS, _CHECKED_ROWS = 200, 4
#: Share of each signal's scale by which a point is moved, to find the scale of a flat cost.
_PERTURBATION = 1e-3


@dataclass(frozen=True, eq=False)
class Regret:
    """One row per sample. `planner + governor + tracking` is `total`.

    That is `cost - optimal_cost`, except on standby, where all four are 0.

    Args:
        eta: The global minimiser of the steady-state cost L_s.
        optimal_x: Its steady state.
        optimal_u: Its steady input.
        cost: L(x, u).
        optimal_cost: L_s(eta).
        planner: L_s(r) - L_s(eta).
        governor: L_s(v) - L_s(r).
        tracking: L(x, u) - L_s(v).
        holding: L_s(v_0) - L_s(eta), the regret of staying at the first reference.
        is_charged: False on standby.
    """

    eta: Array
    optimal_x: Array
    optimal_u: Array
    cost: Array
    optimal_cost: Array
    planner: Array
    governor: Array
    tracking: Array
    holding: Array
    is_charged: Mask

    @property
    def total(self) -> Array:
        return np.where(self.is_charged, self.cost - self.optimal_cost, 0.0)

    @property
    def terms(self) -> dict[str, Array]:
        return {"planner": self.planner, "governor": self.governor, "tracking": self.tracking}


@dataclass(frozen=True)
class HiddenCost:
    """What the margins to the limits cost, summed over the run.

    Args:
        by_reference_margin: What a steady state right at the limits would save beyond the optimum.
        by_design: The part of the regret that `margin` or the robust bounds force on the loop.
    """

    by_reference_margin: float
    by_design: float


class Benchmark:
    """The optimal steady state of each sample of a run, and the `regret` against it.

    The plant is taken as it is, under each sample's measured disturbances.
    """

    def __init__(self, steady: SteadyStates, trace: Trace) -> None:
        self.steady, self._trace = steady, trace
        self._costs = SteadyCosts(steady, steady.plant.disturbance_names)
        self._corrections = corrections = np.tile(self._costs.neutral, (len(trace.step), 1))
        if trace.disturbances is not None and (count := trace.disturbances.shape[1]):
            corrections[:, -count:] = _or_else(trace.disturbances, corrections[:, -count:])
        self.regret = self._split()

    def _split(self) -> Regret:
        """Where r has no steady cost, that of v is used, and the reverse; failing both, eta's."""
        steady, trace, costs, plant = self.steady, self._trace, self._costs, self.steady.plant
        eta = _nearest_turns(costs, steady, _optima(costs, trace.p, self._corrections), trace)
        points = [_steady_points(costs, v, self._corrections) for v in (eta, trace.r, trace.v)]
        optimal_x, optimal_u = np.split(points[0], [plant.n], axis=1)
        at_eta, at_r, at_v = (_cost(steady, z, trace.p) for z in points)
        at_r = _or_else(at_r, _or_else(at_v, at_eta))
        at_v = _or_else(at_v, at_r)
        cost = plant.cost(trace.x, trace.u, trace.p)[:, 0]
        is_charged = ~trace.on_standby
        holding = self._cost_of_holding() - at_eta
        terms = np.where(is_charged, [at_r - at_eta, at_v - at_r, cost - at_v, holding], 0)
        planner, governor, tracking, holding = terms
        return Regret(
            eta,
            optimal_x,
            optimal_u,
            cost,
            at_eta,
            planner,
            governor,
            tracking,
            holding,
            is_charged,
        )

    def _cost_of_holding(self) -> Array:
        """L_s(v_0) per sample, where v_0 is the first reference that the loop was in charge of."""
        trace, corrections = self._trace, self._corrections
        first = trace.v[np.argmax(np.isfinite(trace.v).all(axis=1) & ~trace.on_standby)]
        distinct = corrections if np.ptp(corrections, axis=0).any() else corrections[:1]
        z = _steady_points(self._costs, np.tile(first, (len(distinct), 1)), distinct)
        return _cost(self.steady, np.broadcast_to(z, (len(trace.p), z.shape[1])), trace.p)

    def hidden_cost(self, references: Polytope | None, margins: Array) -> HiddenCost:
        """Solves for the optima again, with next to no margin and with the planner's own.

        `references` and `margins` are what the planner had to keep to.
        """
        steady, regret, plant = self.steady, self.regret, self.steady.plant
        rows = np.unique(np.linspace(0, len(regret.cost) - 1, _SAMPLED_ROWS).astype(int))
        p, corrections = self._trace.p[rows], self._corrections[rows]
        count, share = len(plant.constraints.names), regret.is_charged.sum() / len(rows)

        def extra_cost(within: Polytope, kept: Array) -> float:
            restricted = replace(steady, references=within)
            costs = SteadyCosts(restricted, plant.disturbance_names, margins=kept)
            z = _steady_points(costs, _optima(costs, p, corrections), corrections)
            mean = np.nanmean(_cost(steady, z, p) - regret.optimal_cost[rows])
            return share * float(mean * len(rows))

        by_margin = by_design = 0.0
        worst = plant.constraints.values(regret.optimal_x[rows], regret.optimal_u[rows]).max(axis=1)
        if (worst > -1.5 * steady.margin).any():
            by_margin = -extra_cost(plant.declared_references, np.full(count, 1e-3 * steady.margin))
        kept = np.maximum(np.full(count, steady.margin), margins)
        within = references or steady.reachable
        if (kept > steady.margin).any() or not within.contains(regret.eta[rows]).all():
            by_design = extra_cost(within, kept)
        return HiddenCost(max(by_margin, 0.0), max(by_design, 0.0))

    def check(self) -> tuple[OptimumCheck, str]:
        """At a few samples: `check_optimum`, and the warning of `beyond_steady_states`."""
        steady, trace, corrections = self.steady, self._trace, self._corrections
        known = np.flatnonzero(np.isfinite(self.regret.optimal_cost))
        distinct = known[np.unique(np.hstack([trace.p, corrections])[known], True, axis=0)[1]]
        picks = np.linspace(0, len(distinct) - 1, min(len(distinct), _CHECKED_ROWS))
        claims, mismatch = [], ""
        for row in np.sort(distinct[picks.round().astype(int)]).tolist():
            p, z = trace.p[row], some_steady_states(steady, self._costs, corrections[row])
            mismatch = mismatch or beyond_steady_states(steady, z, p)
            best, at_z = float(self.regret.optimal_cost[row]), _cost(steady, z, p)
            # The range of the steady-state cost, unless that is flat.
            scale = np.nanmax(np.abs([0, *at_z - best]))
            changes = np.abs(_cost(steady, z + _PERTURBATION * steady.scales, p) - at_z)
            scale = float(np.nanmax([scale, *changes, _PERTURBATION * abs(best)])) or 1.0
            d = corrections[row, steady.plant.n :]
            claims.append(ClaimedOptimum(int(trace.step[row]), p, d, best, scale))
        return check_optimum(steady, claims), mismatch


def path_length(points: Array) -> float:
    """The sum of |z_t - z_{t-1}|. A gap counts as a straight line."""
    known = points[np.isfinite(points).all(axis=1)]
    return float(np.linalg.norm(np.diff(known, axis=0), axis=1).sum())


def _cost(steady: SteadyStates, z: Array, p: Array) -> Array:
    x, u = np.split(z, [steady.plant.n], axis=1)
    return np.where(np.isfinite(z).all(axis=1), steady.plant.cost(x, u, p)[:, 0], np.nan)


def _optima(costs: SteadyCosts, parameters: Array, corrections: Array) -> Array:
    """The minimiser for each row, solved once for each distinct one."""
    varying = corrections[:, np.ptp(corrections, axis=0) > 0]
    _, first, rows = np.unique(
        np.hstack([varying, parameters]), axis=0, return_index=True, return_inverse=True
    )
    found = []
    with progress_bar("Finding the optima") as progress:
        for start in range(0, len(first), _OPTIMA_PER_UPDATE):
            progress(start / len(first))
            chunk = first[start : start + _OPTIMA_PER_UPDATE]
            found.append(costs.minimisers(parameters[chunk], corrections[chunk]))
    return np.vstack(found)[rows.ravel()]


def _nearest_turns(costs: SteadyCosts, steady: SteadyStates, eta: Array, trace: Trace) -> Array:
    """Of the optima that differ by multiples of 2π in an angle, those nearest to the state."""
    for axis in np.flatnonzero(costs.references.is_endless):
        away, turned = trace.x[:, costs.memory.endless_states[axis]] - eta[:, axis], eta.copy()
        turned[:, axis] += math.tau * np.nan_to_num(np.round(away / math.tau))
        here, there = (_cost(steady, steady.stacked(v), trace.p) for v in (eta, turned))
        eta = np.where(np.isclose(there, here)[:, None], turned, eta)
    return eta


def _steady_points(costs: SteadyCosts, v: Array, corrections: Array) -> Array:
    starts = range(0, len(v), _ROWS_PER_CHUNK)  # the solver holds a matrix per row
    chunks = [slice(start, start + _ROWS_PER_CHUNK) for start in starts]
    return np.vstack([costs.steady_points(v[rows], corrections[rows]) for rows in chunks])


def _or_else(values: Array, default: Array) -> Array:
    return np.where(np.isfinite(values), values, default)

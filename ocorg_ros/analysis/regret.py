"""Dynamic regret against the optimal steady state, and its split."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocorg_ros.analysis.optimum_check import Claim, OptimumCheck, check_optimum
from ocorg_ros.arrays import Array
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.progress import progress_bar
from ocorg_ros.steady.applicability import beyond_steady_states, some_steady_states
from ocorg_ros.steady.cost import SteadyCosts

_ROWS_PER_CHUNK = 20_000
_OPTIMA_PER_UPDATE = 3000
_SAMPLED_ROWS, _CHECKED_ROWS = 200, 4
_BESIDE = 1e-3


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
    is_charged: Array

    @property
    def total(self) -> Array:
        return np.where(self.is_charged, self.cost - self.optimal_cost, 0.0)

    @property
    def terms(self) -> dict[str, Array]:
        return {"planner": self.planner, "governor": self.governor, "tracking": self.tracking}


def split_regret(steady: SteadyStates, trace: Trace) -> Regret:
    """Where r has no steady cost, v stands in for it, and the reverse; failing both, eta."""
    plant = steady.plant
    costs = SteadyCosts(steady, plant.disturbance_names)
    corrections = _corrections(costs, trace)
    eta = _nearest_turns(costs, steady, _optima(costs, trace.p, corrections), trace)
    points = [_steady_points(costs, v, corrections) for v in (eta, trace.r, trace.v)]
    optimal_x, optimal_u = np.split(points[0], [plant.n], axis=1)
    at_eta, at_r, at_v = (_cost(steady, z, trace.p) for z in points)
    at_r = _or_else(at_r, _or_else(at_v, at_eta))
    at_v = _or_else(at_v, at_r)
    cost = plant.cost(trace.x, trace.u, trace.p)[:, 0]
    is_charged = ~trace.on_standby
    planner, governor, tracking = np.where(is_charged, [at_r - at_eta, at_v - at_r, cost - at_v], 0)
    holding = np.where(is_charged, _cost_of_holding(costs, steady, trace, corrections) - at_eta, 0)
    terms = planner, governor, tracking, holding
    return Regret(eta, optimal_x, optimal_u, cost, at_eta, *terms, is_charged)


def _cost_of_holding(
    costs: SteadyCosts, steady: SteadyStates, trace: Trace, corrections: Array
) -> Array:
    """L_s(v_0) per sample, where v_0 is the first reference that the loop was in charge of."""
    first = trace.v[np.argmax(np.isfinite(trace.v).all(axis=1) & ~trace.on_standby)]
    distinct = corrections if np.ptp(corrections, axis=0).any() else corrections[:1]
    z = _steady_points(costs, np.tile(first, (len(distinct), 1)), distinct)
    return _cost(steady, np.broadcast_to(z, (len(trace.p), z.shape[1])), trace.p)


def hidden_by_limits(
    steady: SteadyStates,
    regret: Regret,
    trace: Trace,
    references: Polytope | None = None,
    margins: Array | None = None,
) -> tuple[float, float]:
    """What the run's optimum costs more than one right at the limits; and the design's than it.

    `references` and `margins` are the design's and the planner's. Both sums are estimated from
    up to 200 samples.
    """
    plant, count = steady.plant, len(steady.plant.constraints.names)
    rows = np.unique(np.linspace(0, len(trace.step) - 1, _SAMPLED_ROWS).astype(int))
    p, share = trace.p[rows], regret.is_charged.sum() / len(rows)

    def extra_cost(within: Polytope, kept: Array) -> float:
        costs = SteadyCosts(replace(steady, references=within), plant.disturbance_names, None, kept)
        corrections = _corrections(costs, trace)[rows]
        z = _steady_points(costs, _optima(costs, p, corrections), corrections)
        return share * float(
            np.nanmean(_cost(steady, z, p) - regret.optimal_cost[rows]) * len(rows)
        )

    by_margin = by_design = 0.0
    worst = plant.constraints.values(regret.optimal_x[rows], regret.optimal_u[rows]).max(axis=1)
    if (worst > -1.5 * steady.margin).any():
        by_margin = -extra_cost(plant.declared_references, np.full(count, 1e-3 * steady.margin))
    kept = np.maximum(np.full(count, steady.margin), 0.0 if margins is None else margins)
    within = references or steady.reachable
    if (kept > steady.margin).any() or not within.contains(regret.eta[rows]).all():
        by_design = extra_cost(within, kept)
    return max(by_margin, 0.0), max(by_design, 0.0)


def second_look(steady: SteadyStates, regret: Regret, trace: Trace) -> tuple[OptimumCheck, str]:
    """At a few samples: whether the optimum is right, and why none describes the problem, if so."""
    plant = steady.plant
    costs = SteadyCosts(steady, plant.disturbance_names)
    corrections, claims, mismatch = _corrections(costs, trace), [], ""
    known = np.flatnonzero(np.isfinite(regret.optimal_cost))
    distinct = known[np.unique(np.hstack([trace.p, corrections])[known], True, axis=0)[1]]
    spread = np.linspace(0, len(distinct) - 1, min(len(distinct), _CHECKED_ROWS))
    for row in np.sort(distinct[spread.round().astype(int)]):
        p, z = trace.p[row], some_steady_states(steady, costs, corrections[row])
        mismatch = mismatch or beyond_steady_states(steady, z, p)
        best, at_z = regret.optimal_cost[row], _cost(steady, z, p)
        # The range of the steady-state cost, unless that is flat.
        size = np.nanmax(np.abs([0, *at_z - best]))
        beside = np.abs(_cost(steady, z + _BESIDE * steady.scales, p) - at_z)
        size = float(np.nanmax([size, *beside, _BESIDE * abs(best)])) or 1.0
        claims.append(Claim(int(trace.step[row]), p, corrections[row, plant.n :], best, size))
    return check_optimum(steady, claims), mismatch


def path_length(points: Array) -> float:
    """The sum of |z_t - z_{t-1}|. A gap counts as a straight line."""
    known = points[np.isfinite(points).all(axis=1)]
    return float(np.linalg.norm(np.diff(known, axis=0), axis=1).sum())


def follows_previous(trace: Trace) -> Array:
    """For each row but the first, whether the row before it is the sample before it."""
    return np.diff(trace.step) == 1


def _cost(steady: SteadyStates, z: Array, p: Array) -> Array:
    x, u = np.split(z, [steady.plant.n], axis=1)
    return np.where(np.isfinite(z).all(axis=1), steady.plant.cost(x, u, p)[:, 0], np.nan)


def _corrections(costs: SteadyCosts, trace: Trace) -> Array:
    """The plant is taken as it is, under each sample's measured disturbances."""
    corrections = np.tile(costs.neutral, (len(trace.step), 1))
    if trace.disturbances is not None and (count := trace.disturbances.shape[1]):
        corrections[:, -count:] = _or_else(trace.disturbances, corrections[:, -count:])
    return corrections


def _optima(costs: SteadyCosts, parameters: Array, corrections: Array) -> Array:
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
    """Of the optima that are whole turns apart, those nearest to the state."""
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


def _or_else(values: Array, stand_in: Array) -> Array:
    return np.where(np.isfinite(values), values, stand_in)

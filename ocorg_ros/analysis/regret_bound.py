"""The planner's observed contraction factor κ, and the bounds that follow (Proposition 1).

If |r_t - eta_{t-1}| <= κ |r_{t-1} - eta_{t-1}| with κ < 1 at every sample, then

    Σ |r_t - eta_t| <= D = (|r_0 - eta_0| + Σ |eta_t - eta_{t-1}|) / (1 - κ),

the planner's regret is at most l D for a Lipschitz constant l of L_s, and its path length is at
most (1 + κ) D.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.analysis.regret import Regret, path_length
from ocorg_ros.arrays import Array, jacobian
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.steady_states import SteadyStates

#: Share of the reference set's size below which a distance is the minimiser's own error.
_RESOLUTION = 1e-6
#: How many of each the Lipschitz constant is sampled at.
_SAMPLED_COSTS = 50
_SAMPLED_REFERENCES = 200


@dataclass(frozen=True)
class Contraction:
    """The bounds are None where the proposition does not apply, and `reason` says why.

    Args:
        kappa: The largest ratio observed; None if r was never away from the optimum.
        lipschitz: The steepest slope of L_s, sampled over the reference set and the run.
        regret_bound: On the planner's regret.
        path_length_bound: On the path length of r.
        reason: Empty if the bounds apply.
    """

    kappa: float | None
    lipschitz: float | None = None
    regret_bound: float | None = None
    path_length_bound: float | None = None
    reason: str = ""


def observe_contraction(steady: SteadyStates, trace: Trace, regret: Regret) -> Contraction:
    """Measure κ on the run, and bound the planner's regret and path length with it."""
    resolution = _RESOLUTION * float(np.linalg.norm(steady.references.width))
    distance = np.linalg.norm(trace.r - regret.eta, axis=1)
    before, after = distance[:-1], np.linalg.norm(trace.r[1:] - regret.eta[:-1], axis=1)
    known = (np.diff(trace.step) == 1) & np.isfinite(before + after)
    away = known & (before > resolution)
    kappa = float((after[away] / before[away]).max()) if away.any() else None
    if not known.all() or not np.isfinite(distance).all():
        return Contraction(kappa, reason="samples or desired references are missing")
    rate = kappa or 0.0
    unresolved = np.maximum(after - rate * before, 0)
    if rate >= 1 or (unresolved > resolution).any():
        return Contraction(kappa, reason="r did not always move toward the last optimum")
    slack = float(unresolved.sum())
    total = (float(distance[0]) + path_length(regret.eta) + slack) / (1 - rate)
    resolved = distance > resolution
    secants = regret.planner[resolved] / distance[resolved]
    lipschitz = max(_steepest_slope(steady, trace.p), float(secants.max(initial=0.0)))
    return Contraction(kappa, lipschitz, lipschitz * total, (1 + rate) * total + slack)


def _steepest_slope(steady: SteadyStates, parameters: Array) -> float:
    references = steady.references
    spread = np.linspace(0, len(parameters) - 1, _SAMPLED_COSTS).astype(int)
    rows = np.unique(np.concatenate([spread, parameters.argmin(0), parameters.argmax(0)]))
    points = references.samples(max(round(_SAMPLED_REFERENCES ** (1 / steady.plant.o)), 2))
    points = points[:: -(-len(points) // (2 * _SAMPLED_REFERENCES))]

    def costs(v: Array) -> Array:
        return steady.plant.cost(*steady(v[..., None, :]), parameters[rows])[..., 0]

    lengths = np.linalg.norm(jacobian(costs, points, 1e-6 * references.width), axis=-1)
    return float(lengths[np.isfinite(lengths)].max(initial=0.0))

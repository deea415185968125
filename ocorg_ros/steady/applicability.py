"""Warns of a cost that steady-state optimisation cannot serve, such as storage under a tariff.

The sign is a state or input that has the same value at all steady states, such as a battery's
power, while the cost L(x, u, p) is clearly lower at another value of it.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.steady.cost import SteadyCosts

#: How many steady states are sampled, and how many values of a constant signal are tried.
_REFERENCES, _PROBES = 24, 41
_ROUNDING = 1e-7  # relative
#: A saving counts from this share of the range of the steady-state cost.
_MATERIAL = 0.1


def some_steady_states(steady: SteadyStates, costs: SteadyCosts, correction: Array) -> Array:
    """(x, u) at random references, as rows."""
    v = steady.admitted(steady.references.random(np.random.default_rng(0), _REFERENCES))
    z = costs.steady_points(v, correction)
    return z[np.isfinite(z).all(axis=1)]


def beyond_steady_states(steady: SteadyStates, z: Array, p: Array) -> str:
    """The warning for the steady states z and the cost parameters p; empty if there is none."""
    plant, scales = steady.plant, steady.scales
    if len(z) < 2 or not np.isfinite(costs := plant.cost(*np.split(z, [plant.n], axis=1), p)).all():
        return ""
    best, spread = z[costs.argmin()], float(np.ptp(costs))
    low = np.maximum(np.append(plant.state_low, plant.input_low), best - scales)
    high = np.minimum(np.append(plant.state_high, plant.input_high), best + scales)
    savings: dict[int, float] = {}
    for index in np.flatnonzero(np.ptp(z, axis=0) <= _ROUNDING * scales).tolist():
        moved = np.tile(best, (_PROBES, 1))
        moved[:, index] = np.linspace(low[index], high[index], _PROBES)
        x, u = np.split(moved, [plant.n], axis=1)
        if index >= plant.n:
            x[:, plant.declared :] = plant.memory_at_rest(u)
        savings[index] = costs.min() - np.nan_to_num(plant.cost(x, u, p), nan=np.inf).min()
    index = max(savings, key=savings.__getitem__, default=-1)
    if not savings.get(index, 0) > _MATERIAL * spread + _ROUNDING * abs(costs.min()):
        return ""
    name = [*plant.state_names, *plant.input_names][index]
    value = 0.0 if abs(best[index]) <= _ROUNDING * scales[index] else best[index]
    alike = ", and cost the same" if spread <= _ROUNDING * savings[index] else ""
    return (
        f"No steady state describes this problem: the cost is lower at another {name}, but all "
        f"steady states have {name} = {value:.4g}{alike}. The loop seeks "
        "only the best steady state, so it forgoes that gain, and the regret does not count it. "
        "Give it a cost with a target that can be held, from a planner above it; or use "
        "economic MPC."
    )

"""The feedback gain K(v) and the Lyapunov matrix P(v) at each node of the grid.

They are the linear-quadratic regulator of the linearisation (A, B) at the node's steady state.
For a model's own feedback, P solves the Lyapunov equation of A + BK. `lmi.py` has another method.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.admissible import admitted_near, at_reference, nearest_valid
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.design.lmi import lmi_gains
from ocorg_ros.design.refusals import not_stabilizable
from ocorg_ros.design.riccati import cost_to_go, solve_riccati, stage_weights
from ocorg_ros.errors import DesignError, ModelError
from ocorg_ros.plant.grid import Grid
from ocorg_ros.plant.steady_states import SteadyStates

#: Of the exact gain's decay per sample, what the interpolated one must reach at 95% of references.
_FAIR_SHARE = 0.3


def design_gains(design: Design, grid: Grid) -> tuple[Array, Array]:
    """(K, P). With the model's own feedback, K is its linearisation."""
    steady, plant, method = design.steady_states, design.plant, design.options.method
    x, u = steady(grid.nodes)
    used = steady.references.contains(grid.nodes) & steady.admits(grid.nodes)
    if plant.model.jacobians is not None:
        plant.check_jacobians(x[used], u[used])
    a, b = plant.linearise(x, u)
    weights = stage_weights(design.weights, design.change_weight, a, b)
    if plant.model.feedback is None:
        gain, metric = solve_riccati(a, b, weights)
    elif method == "lmi":
        raise DesignError("design_method:=lmi designs a feedback, but the model has its own.")
    else:
        require_feedforward(steady, grid.nodes[used])
        gain = plant.own_function("feedback").jacobian(0, x, grid.nodes)
        metric = cost_to_go(a + b @ gain, gain, weights)
    valid = np.asarray(np.isfinite(metric).all(axis=(1, 2)))
    for node in np.flatnonzero(used & ~valid):
        raise not_stabilizable(steady, grid.nodes[node])
    if not valid.any():
        raise DesignError("No node of the grid lies in the reference set. Raise `grid`.")
    source = nearest_valid(grid, valid)
    if method == "lmi":
        return lmi_gains(a[source], b[source], design.weights, metric[source], grid)
    return gain[source], metric[source]


def interpolates_well(design: Design) -> bool:
    """Whether sqrt V decays fast enough with K and P interpolated, beside exact ones."""
    steady = design.steady_states
    if design.options.method != "riccati" or design.plant.model.feedback is not None:
        return True
    v = admitted_near(steady, steady.references.random(np.random.default_rng(0), 200))
    sets = LevelSets(design, v)
    a, b = sets.a, sets.b
    gain, metric = solve_riccati(a, b, stage_weights(design.weights, design.change_weight, a, b))
    if not np.isfinite(metric).all():
        return False
    whiten = transpose(np.linalg.cholesky(metric))
    exact = np.linalg.norm(whiten @ (a + b @ gain) @ np.linalg.inv(whiten), 2, axis=(1, 2))
    return bool(np.quantile((1 - sets.linear_rate()) / (1 - exact), 0.05) > _FAIR_SHARE)


def require_feedforward(steady: SteadyStates, v: Array) -> None:
    """Refuse a model's own feedback that does not give the steady input at the steady state."""
    plant, (x, u) = steady.plant, steady(v)
    feedback = plant.own_function("feedback")
    allowed = 1e-7 * (steady.scales[plant.n :] + np.abs(u))
    for node in np.flatnonzero(~(np.abs(feedback(x, v) - u) <= allowed).all(axis=1)):
        raise ModelError(
            f"feedback does not hold the steady state {at_reference(plant, v[node])}: it gives "
            f"{feedback(x[node], v[node]).tolist()}, but the steady input is {u[node].tolist()}. "
            "Add the steady input as a feedforward term."
        )

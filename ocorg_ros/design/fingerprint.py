"""Tells whether a model is still the one that a design was made for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.admissible import admitted_near
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import SteadyStates

_PROBES = 24


def declared_facts(plant: Plant) -> dict[str, object]:
    """What the model states outright. The cost is not among it: no design depends on that."""
    normals, offsets = plant.declared_references.halfspaces
    return {
        "states": plant.state_names,
        "inputs": plant.input_names,
        "references": plant.reference_names,
        "sample time": plant.sample_time,
        "parameters": vars(plant.par),
        "limits": plant.constraints.names,
        "reference set": np.column_stack([normals, offsets]).round(10).tolist(),
        "own functions": [
            name for name in ("steady_state", "feedback", "lyapunov") if getattr(plant.model, name)
        ],
    }


def probe_points(steady_states: SteadyStates) -> dict[str, Array]:
    """States, inputs and references around the steady states."""
    rng, n = np.random.default_rng(0), steady_states.plant.n
    v = admitted_near(steady_states, steady_states.references.random(rng, _PROBES))
    z = steady_states.stacked(v)
    z += rng.uniform(-0.05, 0.05, z.shape) * steady_states.scales
    return {"x": z[:, :n], "u": z[:, n:], "v": v}


def behaviour(steady_states: SteadyStates, points: dict[str, Array]) -> dict[str, Array]:
    """The model's functions at the points. Renaming or reformatting them changes nothing here."""
    plant = steady_states.plant
    x, u, v = (points[name] for name in "xuv")
    values = {
        "dynamics": plant.dynamics(x, u),
        "constraints": plant.constraints.values(x, u),
        "steady states": steady_states.stacked(v),
    }
    for name in ("feedback", "lyapunov"):
        if getattr(plant.model, name):
            values[name] = plant.own_function(name)(x, v)
    return {name: np.nan_to_num(item) for name, item in values.items()}


def changed_functions(
    steady_states: SteadyStates, points: dict[str, Array], then: dict[str, Array], version: int
) -> list[str]:
    """The functions whose `behaviour` is no longer what a file of this version holds."""
    plant, scales = steady_states.plant, steady_states.scales
    sizes: dict[str, Array | float] = {
        "dynamics": scales[: plant.n],
        "constraints": 1.0,
        "steady states": scales,
        "feedback": scales[plant.n :],
    }

    def is_same(name: str, now: Array) -> bool:
        rounding = 1e-9 * (np.abs(now) + sizes.get(name, np.abs(now).max(axis=0)))
        same_shape = then[name].shape == now.shape
        return same_shape and bool((np.abs(then[name] - now) <= rounding).all())

    values = behaviour(steady_states, points)
    if version == 1:
        constraints = plant.constraints
        rescaled = constraints.scales / constraints.scales_in_version_1
        values["constraints"] = values["constraints"] * rescaled
        if not is_same("dynamics", values["dynamics"]) and plant.model.integrator == "auto":
            # Version 1 means one RK4 step. The checks tell whether the design suits finer ones.
            coarse = Plant(replace(plant.model, integrator="rk4"), original=plant)
            values["dynamics"] = np.nan_to_num(coarse.dynamics(points["x"], points["u"]))
    return [name for name, now in values.items() if not is_same(name, now)]

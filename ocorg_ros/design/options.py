"""From the settings' values to checked design options."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.design.design import DesignOptions
from ocorg_ros.errors import InputError
from ocorg_ros.plant.grid import MOST_DEFAULT_AXES, default_count
from ocorg_ros.plant.plant import Plant

if TYPE_CHECKING:
    from ocorg_ros.config.settings import Settings

#: The setting behind each field of `DesignOptions`.
DESIGN_SETTINGS = {
    "method": "design_method",
    "state_weight": "weights.state",
    "input_weight": "weights.input",
    "grid": "grid",
    "reference_margin": "reference_margin",
    "level_cap": "level_cap",
    "disturbance": "robust.disturbance",
    "noise": "robust.noise",
}
MOST_NODES = 50_000
_MOST_REFINED_NODES = 2000
_MOST_HEAVY_NODES = 125
_MOST_ENTRIES = 800_000  # of P over all nodes; long delays make many states


def design_options(plant: Plant, settings: Settings) -> DesignOptions:
    """The options that the settings and the model's defaults amount to."""
    model, grid = plant.model, settings["grid"]
    states = list(model.states)
    memory = (0.0,) * (plant.n - len(states))
    on_states = settings["weights.state"] or model.state_weight
    on_inputs = settings["weights.input"] or model.input_weight
    state_weight: tuple[float, ...] = ()
    input_weight: tuple[float, ...] = ()
    if on_states is not None or on_inputs is not None:  # one alone is meant relative to 1
        state_weight = _weights("weights.state", on_states, states)
        input_weight = _weights("weights.input", on_inputs, plant.input_names)
    if grid and settings["design_method"] == "on_demand":
        raise InputError("design_method:=on_demand has no grid. Drop one of the two settings.")
    if grid and (grid < 2 or grid**plant.o > MOST_NODES):
        most = int(MOST_NODES ** (1 / plant.o))
        takes = f"2 to {most}, or 0" if most > 1 else "only 0"
        raise InputError(
            f"grid cannot be {grid}. With {plant.o} reference(s) it takes {takes} to have it "
            "chosen."
        )
    disturbance, noise = (
        _per_name(name, settings[name] or 0.0, states) + memory
        for name in ("robust.disturbance", "robust.noise")
    )
    return DesignOptions(
        method=settings["design_method"],
        state_weight=state_weight,
        input_weight=input_weight,
        grid=grid,
        reference_margin=settings["reference_margin"],
        level_cap=settings["level_cap"],
        disturbance=disturbance,
        noise=noise,
    )


def grid_choices(plant: Plant, options: DesignOptions) -> list[DesignOptions]:
    """The options with their grid settled, in the order to try while each is too coarse."""
    needs_grid = {
        "robust bounds": options.robust,
        "design_method:=lmi": options.method == "lmi",
        "the model's own lyapunov": plant.has_own_lyapunov,
    }
    reasons = [reason for reason, applies in needs_grid.items() if applies]
    affordable = int((_MOST_ENTRIES / plant.n**2) ** (1 / plant.o))
    if not reasons and plant.is_heavy:
        affordable = int(_MOST_HEAVY_NODES ** (1 / plant.o))
    count = min(default_count(plant.o), max(affordable, 3))
    if options.method == "on_demand" and reasons:
        raise InputError(f"With {reasons[0]} the design needs a grid. Drop design_method.")
    if options.grid or options.method == "on_demand":
        return [options]
    if reasons and count**plant.o > MOST_NODES:
        raise InputError(
            f"With {reasons[0]} the design needs a grid, and {plant.o} references are too many "
            "for one. Do without, or use fewer references."
        )
    counts = [count] if reasons or plant.o <= MOST_DEFAULT_AXES else []
    most = MOST_NODES if reasons else 0 if plant.is_heavy else _MOST_REFINED_NODES
    if counts and (2 * count - 1) ** plant.o <= most:
        counts.append(2 * count - 1)
    grids = [replace(options, grid=count) for count in counts]
    return grids if reasons else [*grids, replace(options, method="on_demand")]


def _weights(setting: str, values: ArrayLike | None, names: list[str]) -> tuple[float, ...]:
    weights = _per_name(setting, 1.0 if values is None else values, names)
    if not all(0 < weight < np.inf for weight in weights):
        raise InputError("Every entry of weights.state and weights.input must be above 0.")
    return weights


def _per_name(setting: str, values: ArrayLike, names: list[str]) -> tuple[float, ...]:
    try:
        vector = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{setting} must be numbers, not {values!r}.") from None
    if vector.ndim > 1 or len(vector) not in (1, len(names)):
        raise InputError(
            f"{setting} has {vector.size} values. Give one, or one for each of: {', '.join(names)}."
        )
    return tuple(np.broadcast_to(vector, len(names)).tolist())

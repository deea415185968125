"""What the kernels know of a plant: its sizes, and its functions as traced formulas.

z is a steady state (x, u) as one vector, and `nominal` the same by the model alone. w is the
correction: an additive error per state, then the values of the parameters that vary.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.symbolic.array_kernels import Values


class SteadyFormulas(Protocol):
    """The `model` of a kernel that needs no design. A formula always returns a tuple."""

    STATES: int
    INPUTS: int
    REFERENCES: int
    #: Whether the states are the setpoints of servos.
    HAS_SERVOS: bool
    #: The kernel for the first guess of a steady state.
    guess: Callable[..., None]

    def state_of(self, z: Values) -> Values: ...

    def input_of(self, z: Values) -> Values: ...

    def dynamics(self, x: Values, u: Values, w: Values) -> Values: ...

    def cost(self, x: Values, u: Values, p: Values) -> Values: ...

    def constraints(self, x: Values, u: Values, w: Values) -> Values: ...

    def closed_form(self, v: Values) -> Values:
        """The nominal z, if the model gives it."""

    def unsteadiness(self, z: Values, following: Values, v: Values, w: Values) -> Values:
        """Zero where z, whose next state is `following`, is the steady state of v."""

    def displacement(self, z: Values, following: Values, nominal: Values, pins: Values) -> Values:
        """The same for a z that is tied to the nominal one by rows of `pins`."""

    def steady_excess(self, z: Values, w: Values, margins: Values) -> Values:
        """The largest constraint, each raised by its margin."""


def nominal_correction(plant: Plant, varying: Sequence[str]) -> Array:
    return np.array([*np.zeros(plant.n), *map(plant.value_of, varying)])


def steady_formulas(steady: SteadyStates, varying: Sequence[str]) -> dict[str, Any]:
    """The members that need no design."""
    plant, n = steady.plant, steady.plant.n
    x, u, v = plant.initial_state, plant.input_guess, steady.references.centre
    z, w = np.concatenate([x, u]), nominal_correction(plant, varying)

    def par(w: Array) -> Any:
        return plant.par_with(varying, w[n:])

    def unsteadiness(z: Array, following: Array, v: Array, w: Array) -> Array:
        reference = plant.reference_of(z[:n], z[n:], par(w))
        unfixed = reference is None or plant.o != plant.m  # then `displacement` serves instead
        return np.concatenate([following - z[:n], z[n:] if unfixed else reference - v])

    def displacement(z: Array, following: Array, nominal: Array, pins: Array) -> Array:
        return np.concatenate([following - z[:n], pins.reshape(plant.m, -1) @ (z - nominal)])

    def constraints(x: Array, u: Array, w: Array) -> Array:
        return plant.constraints.scaled(x, u, par(w))

    margins = np.zeros(len(plant.constraints.names))
    functions: dict[str, tuple[Callable[..., Any], tuple[Array, ...]]] = {
        "state_of": (lambda z: z[:n], (z,)),
        "input_of": (lambda z: z[n:], (z,)),
        "dynamics": (lambda x, u, w: plant.next_state(x, u, par(w)) + w[:n], (x, u, w)),
        "constraints": (constraints, (x, u, w)),
        "unsteadiness": (unsteadiness, (z, x, v, w)),
        "displacement": (displacement, (z, x, z, np.ones(plant.m * len(z)))),
        "steady_excess": (
            lambda z, w, margins: greatest(constraints(z[:n], z[n:], w) + margins),
            (z, w, margins),
        ),
    }
    if plant.model.steady_state is not None:
        functions["closed_form"] = (plant.steady_state_of, (v,))
    sizes = {"STATES": n, "INPUTS": plant.m, "REFERENCES": plant.o}
    sizes["HAS_SERVOS"] = plant.model.setpoints is not None
    return sizes | {"cost": plant.cost} | traced(plant, functions)


def greatest(values: Any) -> Any:
    most = values[0]
    for value in values[1:]:
        most = np.maximum(most, value)
    return most


def traced(plant: Plant, functions: dict[str, tuple]) -> dict[str, Any]:
    return {name: plant.formula(name, *entry) for name, entry in functions.items()}

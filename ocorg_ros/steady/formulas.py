"""What the kernels know of a plant: its sizes, and its functions as traced formulas.

z is a steady state (x, u) as one vector, and `nominal` the same by the model alone. w is the
correction: an additive error per state, then the values of the parameters that vary.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.symbolic.array_kernels import Values
from ocorg_ros.symbolic.formula import Formula

#: By name, a function of vectors and an example of its arguments.
Functions = Mapping[str, tuple[Callable[..., ArrayLike], tuple[Array, ...]]]


class SteadyFormulas(Protocol):
    """The `model` of a kernel that needs no design. A formula always returns a tuple."""

    STATES: int
    INPUTS: int
    REFERENCES: int
    #: Whether the states are the setpoints of servos.
    HAS_SERVOS: bool
    #: The kernel for the first guess of a steady state.
    guess: Callable[..., None]
    #: The kernels that `newton_step` calls.
    find_error: Callable[..., None]
    renew_inverse: Callable[..., bool]

    def state_of(self, z: Values) -> Values: ...

    def input_of(self, z: Values) -> Values: ...

    def dynamics(self, x: Values, u: Values, w: Values) -> Values:
        """The next state: f(x, u) with the parameters of w, plus its additive error."""

    def cost(self, x: Values, u: Values, p: Values) -> Values:
        """L(x, u, p)."""

    def constraints(self, x: Values, u: Values, w: Values) -> Values:
        """c(x, u) <= 0, each in units of its scale."""

    def closed_form(self, v: Values) -> Values:
        """The nominal z, if the model gives it."""

    def unsteadiness(self, z: Values, following: Values, v: Values, w: Values) -> Values:
        """The residual (following - x, reference output - v), where z's next state is following."""

    def displacement(self, z: Values, following: Values, nominal: Values, pins: Values) -> Values:
        """The residual (following - x, C (z - nominal)), where `pins` has the rows of C."""

    def steady_excess(self, z: Values, w: Values, margins: Values) -> Values:
        """max(c(z) + margins)."""


def nominal_correction(plant: Plant, varying: Sequence[str]) -> Array:
    """The w that leaves the model as it is."""
    return np.array([*np.zeros(plant.n), *map(plant.value_of, varying)])


def steady_formulas(steady: SteadyStates, varying: Sequence[str]) -> dict[str, Formula]:
    """The formulas of `SteadyFormulas`. `varying` names the parameters in w."""
    plant, n = steady.plant, steady.plant.n
    x, u, v = plant.initial_state, plant.input_guess, steady.references.centre
    z, w = np.concatenate([x, u]), nominal_correction(plant, varying)

    def par(w: Array) -> SimpleNamespace:
        return plant.par_with(varying, w[n:])

    def unsteadiness(z: Array, following: Array, v: Array, w: Array) -> Array:
        reference = plant.reference_of(z[:n], z[n:], par(w))
        if reference is None or plant.o != plant.m:  # then `displacement` serves instead
            return np.concatenate([following - z[:n], z[n:]])
        return np.concatenate([following - z[:n], reference - v])

    def displacement(z: Array, following: Array, nominal: Array, pins: Array) -> Array:
        return np.concatenate([following - z[:n], pins.reshape(plant.m, -1) @ (z - nominal)])

    def constraints(x: Array, u: Array, w: Array) -> Array:
        return plant.constraints.scaled(x, u, par(w))

    margins = np.zeros(len(plant.constraints.names))
    functions: Functions = {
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
        functions = {**functions, "closed_form": (plant.steady_state_of, (v,))}
    return {"cost": plant.cost} | traced(plant, functions)


def greatest(values: Iterable[float]) -> float:
    """max, in a form that can be traced without branches, and that passes NaN on."""
    return functools.reduce(np.maximum, values)


def traced(plant: Plant, functions: Functions) -> dict[str, Formula]:
    return {name: plant.formula(name, *entry) for name, entry in functions.items()}

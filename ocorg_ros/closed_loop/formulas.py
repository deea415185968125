"""The closed loop's functions as traced formulas. `steady/formulas.py` has the symbols.

With e = x - h(v), the feedback is g(x, v) = u_s(v) + Ke, and V(x, v) = e'Pe. K is `gain`, and P
is `metric`. The radius of the level set V <= Γ(v) is sqrt Γ.

`doubt` is the constraint tightening that the estimator asks for because of its uncertainty, in
units of each constraint's scale: one number for all, maybe followed by one for each constraint.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Protocol

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.design import Design
from ocorg_ros.steady.formulas import SteadyFormulas, greatest, nominal_correction, traced
from ocorg_ros.symbolic.array_kernels import Values
from ocorg_ros.symbolic.formula import Formula

#: The most that `doubt` adds to a margin, of the constraint's scale.
MOST_DOUBT = 0.12
#: The common `doubt` suits a scaled |∂c/∂x| up to this. Beyond, it grows in proportion.
STEEP = 3.0
#: The share of a steady state's slack that a tightened margin may take.
ROOM = 0.75


class Formulas(SteadyFormulas, Protocol):
    """The `model` of a kernel. Every formula returns a tuple, also of one number."""

    #: Whether V is the model's, and whether parameters can leave the design's checked range.
    HAS_OWN_LYAPUNOV: bool
    MAY_REDESIGN: bool
    #: Whether a hole of the reference set may lie between two admissible references.
    HAS_ROUTE: bool
    #: The kernel that gives K, P and Γ: from the grid, or from the Riccati equation.
    schedule: Callable[..., None]

    def control(
        self, x: Values, v: Values, z: Values, nominal: Values, gain: Values, w: Values
    ) -> Values:
        """g(x, v), not saturated."""

    def resting_input(self, v: Values, nominal: Values, w: Values) -> Values:
        """What a model's own feedback gives at the nominal state, with the present parameters."""

    def saturate(self, x: Values, u: Values) -> Values:
        """u within the limits on the input and on its rate."""

    def fallback(self, x: Values, z: Values, nominal: Values, w: Values) -> Values:
        """The input for a known state from which no reference is any use."""

    def constant_fallback(self, x: Values) -> Values:
        """The next command on the way to the model's `fallback_input`."""

    def acting_input(self, x: Values, u: Values) -> Values:
        """The input that reaches the plant while u is commanded."""

    def with_input(self, x: Values, u: Values) -> Values:
        """x with the past commands that u leaves when it is held."""

    def remembered(self, following: Values, x: Values, u: Values) -> Values:
        """The declared states of `following`, with the past commands that x and u leave."""

    def reference_output(self, x: Values, u: Values, w: Values) -> Values:
        """The reference whose steady state this would be; NaN if the model does not say."""

    def norm(self, x: Values, v: Values, z: Values, nominal: Values, metric: Values) -> Values:
        """sqrt V(x, v)."""

    def radius(
        self, z: Values, nominal: Values, level: Values, w: Values, margins: Values
    ) -> Values:
        """sqrt Γ at z, from the scheduled radius and slopes; not positive if z is inadmissible."""

    def kept(self, z: Values, w: Values, margins: Values, doubt: Values, most: Values) -> Values:
        """margins + doubt, but at most `most` and ROOM times z's slack, and at least `margins`."""

    def watched(self, x: Values, u: Values, w: Values, margins: Values) -> Values:
        """The constraints that saturation does not keep, each raised by its margin."""

    def excess(self, x: Values, u: Values, w: Values, margins: Values) -> Values:
        """The largest of those."""

    def cost_beside(
        self, x: Values, u: Values, p: Values, z: Values, slope: Values, pull: Values
    ) -> Values:
        """L(x, u, p); and with e = (x, u) - z, slope'e and the sum of pull e² over the states."""

    def readings(self, x: Values, u: Values, w: Values) -> Values:
        """All that a sensor may read: the states, then the outputs."""


def loop_formulas(
    design: Design, varying: Sequence[str], slopes: Array, doubt: Array
) -> dict[str, Formula]:
    """The formulas that `Formulas` adds. `slopes` are |∂c/∂x|, and `doubt` is an example.

    A model's own feedback, fallback and V move with the steady state. The first two also get the
    present parameters, and what they make of those at rest is not added a second time.
    """
    plant, n = design.plant, design.plant.n
    x, u, v = plant.initial_state, plant.input_guess, design.steady_states.references.centre
    z, w = np.concatenate([x, u]), nominal_correction(plant, varying)
    is_watched, margins = ~plant.constraints.enforced, np.zeros(len(plant.constraints.names))

    def par(w: Array) -> SimpleNamespace:
        return plant.par_with(varying, w[n:])

    def control(x: Array, v: Array, z: Array, nominal: Array, gain: Array, w: Array) -> Array:
        if plant.model.feedback is None:
            return z[n:] + gain.reshape(plant.m, n) @ (x - z[:n])
        return plant.feedback_of(x - (z - nominal)[:n], v, par(w)) + (z[n:] - gain[: plant.m])

    def resting_input(v: Array, nominal: Array, w: Array) -> Array:
        if plant.model.feedback is None or not varying:
            return nominal[n:]
        return plant.feedback_of(nominal[:n], v, par(w))

    def fallback(x: Array, z: Array, nominal: Array, w: Array) -> Array:
        command = plant.fallback_of(x, par(w))
        if plant.model.fallback is None:
            return command
        lacking = (z - nominal)[n:]  # without it, a load would sink an arm
        if varying:
            known = plant.fallback_of(nominal[:n], par(w)) - plant.fallback_of(nominal[:n])
            lacking = lacking - known
        return plant.saturate(x, command + lacking)

    def norm(x: Array, v: Array, z: Array, nominal: Array, metric: Array) -> float:
        if design.own_lyapunov:
            return np.sqrt(abs(plant.lyapunov_of(x - (z - nominal)[:n], v)))
        error, matrix = x - z[:n], metric.reshape(n, n)
        halves = [
            matrix[i, i] * error[i] + 2 * sum(matrix[i, :i] * error[:i], 0.0) for i in range(n)
        ]
        return np.sqrt(abs(error @ np.array(halves)))

    def radius(z: Array, nominal: Array, level: Array, w: Array, margins: Array) -> float:
        slack = -plant.constraints.scaled(z[:n], z[n:], par(w)) - margins
        if has_slopes(design):
            return -greatest([-level[0], *(-slack / np.maximum(level[1:], 1e-150))])
        # Without slopes, the level shrinks as the slack does; that is exact for linear limits.
        designed = np.array([*map(abs, plant.constraints.scaled(nominal[:n], nominal[n:]))])
        return -level[0] * greatest([-1.0, *(-slack / designed)])

    steepest = (slopes * design.steady_states.scales[:n]).max(axis=1).round(1)
    steepness = np.maximum(steepest / STEEP, 1.0).tolist()

    def kept(z: Array, w: Array, margins: Array, doubt: Array, most: Array) -> list[float]:
        added = [factor * doubt[0] for factor in steepness]
        if len(doubt) > 1:
            added = list(map(np.maximum, added, doubt[1:] - margins))
        added = [np.minimum(more, MOST_DOUBT) for more in added]
        room = map(np.minimum, -ROOM * plant.constraints.scaled(z[:n], z[n:], par(w)), most)
        return [
            np.maximum(margin, np.minimum(margin + more, limit)) if counts else 0.0
            for margin, more, limit, counts in zip(margins, added, room, is_watched, strict=True)
        ]

    def watched(x: Array, u: Array, w: Array, margins: Array) -> Array | list[float]:
        values = (plant.constraints.scaled(x, u, par(w)) + margins)[is_watched]
        return values if len(values) else [-1.0]

    def cost_beside(x: Array, u: Array, p: Array, z: Array, slope: Array, pull: Array) -> Array:
        error = np.concatenate([x, u]) - z
        return np.array([plant.stage_cost(x, u, p), slope @ error, pull[:n] @ (error * error)[:n]])

    def readings(x: Array, u: Array, w: Array) -> list[float]:
        return [*x, *plant.outputs_of(x, u, par(w))]

    def with_input(x: Array, u: Array) -> list[float]:
        return [*x[: plant.declared], *(u[owner] for owner in plant.memory.owners)]

    def remembered(following: Array, x: Array, u: Array) -> list[float]:
        return [*following[: plant.declared], *plant.remember(x, u)]

    def reference_output(x: Array, u: Array, w: Array) -> Array:
        reference = plant.reference_of(x, u, par(w))
        return np.full(plant.o, np.nan) if reference is None else reference

    at = (x + 0.01, v, z, z)
    return traced(
        plant,
        {
            "control": (control, (*at, np.ones(plant.m * n), w)),
            "resting_input": (resting_input, (v, z, w)),
            "saturate": (plant.saturate, (x, u)),
            "fallback": (fallback, (x, z, z, w)),
            "constant_fallback": (plant.constant_fallback, (x,)),
            "acting_input": (plant.memory.acting, (x, u)),
            "with_input": (with_input, (x, u)),
            "remembered": (remembered, (x, x, u)),
            "reference_output": (reference_output, (x, u, w)),
            "norm": (norm, (*at, np.eye(n).ravel())),
            "radius": (radius, (z, z, np.ones(1 + len(margins)), w, margins)),
            "kept": (kept, (z, w, margins, doubt, margins)),
            "watched": (watched, (x, u, w, margins)),
            "excess": (lambda *point: greatest(watched(*point)), (x, u, w, margins)),
            "cost_beside": (cost_beside, (x, u, plant.cost_defaults, z, z, z)),
            "readings": (readings, (x, u, w)),
        },
    )


def has_slopes(design: Design) -> bool:
    """Whether a level has a slope per constraint, beside its radius."""
    return design.slope is not None or design.on_demand is not None

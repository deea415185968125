"""The discrete dynamics x⁺ = f(x, u) of the declared states, for any values of the parameters.

f is the model's `dynamics`, or its `derivative` integrated over one sample with u held.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant import probes
from ocorg_ros.plant.equations import Equations
from ocorg_ros.plant.functions import Functions, Names
from ocorg_ros.plant.integration import SINGLE_STEP_TOLERANCE, Integration, Trial
from ocorg_ros.plant.integrators import in_substeps
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.tracer.dispatch import as_written


class Motion:
    """Traces the model's function once, however many stages and substeps use it.

    Args:
        example: Declared states and an input at which the model is defined.
        substeps: If positive, integrate at least as finely as this many RK4 steps, and never worse
            than without it.
        functions: The model's own functions.
    """

    def __init__(
        self,
        plant: Equations,
        example: tuple[Array, Array],
        substeps: int,
        functions: Functions,
    ) -> None:
        self._plant, self._example, self._functions = plant, example, functions
        self._substeps = substeps
        #: The model's `derivative` or `dynamics` as a formula of (x, u).
        self.law = self._law(())
        self._steps: dict[Names, Formula] = {(): self._step((), self._method)}
        method = self._method
        is_long = method.method == "stiff" or (method.method == "rk4" and method.substeps > 1)
        self._times = self._time_constants() if is_long else None

    @as_written
    def advance(self, x: Array, u: Array, par: SimpleNamespace) -> Array:
        """The next declared states under the input that acts, on numbers or symbols."""
        names, values = self._functions.varied(par)
        if names not in self._steps:
            self._steps[names] = self._step(names, self._method)
        return self._steps[names](x, u, *values)

    def advance_directly(self, x: Array, u: Array) -> Array:
        """The same for a batch, by calling the model's own function in place of its trace."""
        law = self._stepped_law((), self._method)
        if self._method.method == "discrete":
            return law.directly(x, u)
        return self._integrated(self._method, law, law.directly, x, u)

    @as_written
    def drift(self, x: Array, u: Array) -> Array:
        """The steady-state residual f(x, u) - x.

        If f takes long to integrate, it is τ dx/dt, with the same zeros and τ per state.
        """
        if self._times is None:
            return self.advance(x, u, self._plant.par) - x
        return self._times * self.law(x, u)

    def _time_constants(self) -> Array:
        """Per state, the sample time or, if that is shorter, its own time constant."""
        rates = np.abs(np.diagonal(self.law.jacobian(0, *self.resting), axis1=1, axis2=2))
        return 1 / np.maximum(
            np.nan_to_num(rates, posinf=0).max(axis=0), 1 / self._plant.sample_time
        )

    @cached_property
    def integration(self) -> Integration:
        """The method, with its measured error."""
        return self._measured(self._method)

    @cached_property
    def resting(self) -> tuple[Array, Array]:
        """The example and some steady states: rows of declared states, and rows of inputs."""
        return probes.resting_points(self._plant, self.law, *self._example)

    @cached_property
    def _trial(self) -> Trial:
        return Trial(self._plant, self.law, self.resting)

    @cached_property
    def _method(self) -> Integration:
        if self._plant.model.derivative is None:
            return Integration("discrete")
        if not self._substeps:
            return self._models_method()
        own = self._measured(self._models_method())
        wanted = Integration("rk4", self._substeps)
        if own.method == "rk4" and own.stable:
            return replace(wanted, substeps=max(own.substeps, self._substeps))
        # If few steps are good enough then so are more, and they are quicker to try.
        for count in sorted({min(self._substeps, few) for few in (4, 64)}):
            tried = self._trial.measured(Integration("rk4", count))
            if tried.stable and tried.error <= max(own.error, 1e-12):
                return wanted
        if own.method == "exact":
            return own
        best = own if own.stable else self._trial.cheapest(("rk4", "stiff"))
        growth = best.growth ** (1 / self._substeps)
        return Integration(best.method, best.substeps * self._substeps, growth)

    def _models_method(self) -> Integration:
        name, substeps = self._plant.model.integrator, self._plant.model.substeps
        if callable(name):
            return Integration("own", substeps or 1)
        if substeps or name in ("euler", "rk4"):
            return Integration("rk4" if name == "auto" else name, substeps or 1)
        if name == "stiff":
            return self._trial.cheapest(("stiff",))
        if self._trial.suffices(Integration("rk4"), SINGLE_STEP_TOLERANCE):
            return Integration("rk4")
        if self.law.has_constant_slope(0):
            return Integration("exact")
        return self._trial.cheapest(("rk4", "stiff"))

    def _measured(self, method: Integration) -> Integration:
        if method.method == "discrete":
            return method
        if method.method != "own":
            return self._trial.measured(method)
        result = self._step((), method)(self._trial.x, self._trial.u)
        return replace(method, error=self._trial.error_of(result))

    def _law(self, names: Names) -> Formula:
        is_discrete = self._plant.model.derivative is None
        return self._functions.formula("dynamics" if is_discrete else "derivative", names)

    def _stepped_law(self, names: Names, method: Integration) -> Formula:
        if method.method != "own":
            return self._law(names)
        time = self._plant.sample_time / method.substeps
        return self._functions.formula("integrator", names, time)

    def _step(self, names: Names, method: Integration) -> Formula:
        law = self._stepped_law(names, method)
        if method.method == "discrete":
            return law
        if method.method == "exact" and not law.has_constant_slope(0):
            method = self._trial.cheapest(("rk4", "stiff"))

        @as_written
        def step(x: Array, *held: Array) -> Array:
            return self._integrated(method, law, law, x, *held)

        example, _ = self._functions.arguments("dynamics", names)
        return Formula("dynamics", step, example, checked=False)

    def _integrated(
        self, method: Integration, law: Formula, value: Callable[..., Array], x: Array, *held: Array
    ) -> Array:
        """One sample, where `value` evaluates the law."""
        time = self._plant.sample_time
        if method.method == "own":
            return in_substeps(lambda at, _: value(at, *held), x, time, method.substeps)
        return method.advance(
            lambda at: value(at, *held), lambda at: law.jacobian(0, at, *held), x, time
        )

"""A model's limits and parameters as checked arrays, and its functions on the augmented state.

The augmented state is x = (the declared states, the past commands of `memory`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.plant import model_checks as checks
from ocorg_ros.plant.input_gains import gain_names
from ocorg_ros.plant.memory import Memory
from ocorg_ros.plant.model import Model
from ocorg_ros.plant.polytope import Polytope

#: The factor by which an estimate may differ from the model's value: of a parameter, and of an
#: input's gain. An actuator that is weaker still is a fault.
_ESTIMATE_FACTOR, _GAIN_FACTOR = 10.0, 2.0
#: The share of a sample, from 0 to 1, by which all commands act later than the model says.
DELAY = "command_delay"


class Parameters(SimpleNamespace):
    """A model's parameters, of which those in `_replaced` may have other values than its own."""

    __slots__ = ("_replaced",)


class Equations:
    """The part of a `Plant` that needs no tracing. Every method takes numbers or symbols.

    x holds the `declared` states and then the memory; u is the command. Where a method takes
    `par`, None means the model's parameters.
    """

    def __init__(self, model: Model) -> None:
        checks.check_structure(model)
        self.model, self.name, self.sample_time = model, model.name, float(model.sample_time)
        self.memory = Memory(model)
        self.state_names, self.input_names = [*model.states, *self.memory.names], list(model.inputs)
        self.reference_names, self.cost_names = list(model.references), list(model.cost_parameters)
        self.output_names, self.disturbance_names = list(model.outputs), list(model.disturbances)
        self.declared = len(model.states)
        self.n, self.m, self.o = len(self.state_names), len(model.inputs), len(model.references)
        self.par = SimpleNamespace(**{key: float(item) for key, item in model.parameters.items()})
        #: The inputs' gains, which are 1 unless `par_with` replaces them.
        self.gains = gain_names(model)
        #: What can be estimated beside the model's own parameters, and its value by the model.
        self.implicit = dict.fromkeys(self.gains, 1.0)
        self.implicit |= {} if DELAY in model.parameters else {DELAY: 0.0}
        self.input_low, self.input_high = checks.limits_of(model.inputs)
        low, high = checks.limits_of(model.states)
        self.state_low = np.concatenate([low, self.memory_at_rest(self.input_low)])
        self.state_high = np.concatenate([high, self.memory_at_rest(self.input_high)])
        self.cost_defaults, self.cost_low, self.cost_high = checks.cost_parameters_of(model)
        self.fallback_input = self._checked_input("fallback_input")
        self.declared_references = _declared_references(model)
        #: Whether `lyapunov` applies. It cannot, where there is memory that it does not see.
        self.has_own_lyapunov = model.lyapunov is not None and self.n == self.declared

    def par_with(self, names: Sequence[str], values: Iterable[float]) -> SimpleNamespace:
        """The model's parameters, with other values for some."""
        par = Parameters(**vars(self.par) | dict(zip(names, values, strict=True)))
        par._replaced = tuple(names)
        return par

    def value_of(self, name: str) -> float:
        """The nominal value of a parameter, which may be an `implicit` one."""
        return self.implicit[name] if name in self.implicit else getattr(self.par, name)

    def is_delay(self, name: str) -> bool:
        """Whether this names the commands' delay, and no parameter of the model's own."""
        return name == DELAY and name in self.implicit

    def parameter_range(self, name: str) -> tuple[float, float]:
        """The bounds of a parameter's estimate. One whose value is 0 has none by default."""
        if name in self.model.parameter_bounds:
            low, high = checks.limits_of({name: self.model.parameter_bounds[name]})
            return float(low[0]), float(high[0])
        if self.is_delay(name):
            return 0.0, 1.0
        value = self.value_of(name)
        factor = _GAIN_FACTOR if name in self.gains else _ESTIMATE_FACTOR
        ends = (value / factor, value * factor) if value else (-np.inf, np.inf)
        return min(ends), max(ends)

    def parameter_scale(self, name: str) -> float:
        """A parameter's size: its value, or its range if that is less."""
        low, high = self.parameter_range(name)
        scale = min(abs(self.value_of(name)) or np.inf, high - low)
        return scale if scale < np.inf else 1.0

    def memory_at_rest(self, u: Array) -> Array:
        """The memory states after u has been held; u may be a batch."""
        return self.memory.at_rest(u)

    def remember(self, x: Array, u: Array) -> Array:
        """The memory states one sample later."""
        return self.memory.shifted(x, u)

    def seen(self, x: Array, u: Array) -> tuple[Array, Array]:
        """What the model's functions get: the declared states and the input that acts."""
        return np.array(x[: self.declared]), self.memory.acting(x, u)

    def function_named(self, name: str) -> Callable[..., ArrayLike]:
        """A field of the model, or "output NAME". `steady_state` gives its pair as one vector."""
        kind, _, output = name.partition(" ")
        function = getattr(self.model, "outputs" if output else kind)
        if output:
            return function[output]
        if name == "steady_state":
            return lambda v, par: np.concatenate([np.ravel(part) for part in function(v, par)])
        if name == "cost" and not self.cost_names and checks.takes_two_arguments(function):
            return lambda x, u, p: function(x, u)
        return function

    def call(
        self, name: str, vectors: Sequence[Array], par: SimpleNamespace | None = None
    ) -> Array:
        """The result of one of the model's functions, as a vector."""
        # It gets copies, which it may write into.
        others = () if name == "cost" else (SimpleNamespace(**vars(par or self.par)),)
        return np.ravel(self.function_named(name)(*map(np.array, vectors), *others))

    def evaluate(self, name: str, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array:
        """One of the model's functions of (x, u, par), as a vector."""
        return self.call(name, self.seen(x, u), par)

    def stage_cost(self, x: Array, u: Array, p: Array) -> float:
        """L(x, u, p)."""
        return self.call("cost", (*self.seen(x, u), p))[0]

    def outputs_of(self, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array:
        """The values of `output_names`."""
        return np.array([self.evaluate(f"output {k}", x, u, par)[0] for k in self.output_names])

    def reference_of(self, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array | None:
        """The reference output v(x, u); None if only the model's `steady_state` defines v."""
        if self.model.reference_output is not None:
            return self.evaluate("reference_output", x, u, par)
        signals = dict(zip(self.state_names + self.input_names, [*x, *u], strict=True))
        for name in set(self.output_names) & set(self.reference_names):
            signals[name] = self.evaluate(f"output {name}", x, u, par)[0]
        if all(name in signals for name in self.reference_names):
            return np.array([signals[name] for name in self.reference_names])
        return None

    def targets_at(self, v: Array) -> Array:
        """The cost parameters that ask for no motion from v, by the model's `targets`."""
        assert self.model.targets is not None
        found = checks.call("targets", self.model.targets, v.copy())
        return checks.numbers_of("The result of targets", found, (len(self.cost_names),)).copy()

    def steady_state_of(self, v: Array, par: SimpleNamespace | None = None) -> Array:
        """(x, u) as one vector, by the model's own `steady_state`."""
        x, u = np.split(self.call("steady_state", (v,), par), [self.declared])
        return np.concatenate([x, self.memory_at_rest(u), u])

    def feedback_of(self, x: Array, v: Array, par: SimpleNamespace | None = None) -> Array:
        """The model's own `feedback`."""
        return self.call("feedback", (x[: self.declared], v), par)

    def lyapunov_of(self, x: Array, v: Array, par: SimpleNamespace | None = None) -> float:
        """The model's own `lyapunov`."""
        return self.call("lyapunov", (x[: self.declared], v), par)[0]

    def input_bounds(self, x: Array) -> tuple[Array, Array]:
        """The lowest and highest command that the input limits and rates allow from x."""
        low, high = self.input_low.tolist(), self.input_high.tolist()
        for index in self.memory.rate_limited:
            last, box = x[self.memory.newest[index]], (low[index], high[index])
            low[index] = _clip(last - self.memory.fall[index], *box)
            high[index] = _clip(last + self.memory.rise[index], *box)
        return np.array(low), np.array(high)

    def saturate(self, x: Array, u: Array) -> Array:
        """The command nearest to u within `input_bounds`."""
        return np.array([_clip(*entry) for entry in zip(u, *self.input_bounds(x), strict=True)])

    def clip_input(self, u: Array) -> Array:
        """u within the input limits, whatever the rates; u may be a batch."""
        return np.minimum(np.maximum(u, self.input_low), self.input_high)

    def fallback_of(self, x: Array, par: SimpleNamespace | None = None) -> Array:
        """The next command of the fallback for a known state, within limits and rates."""
        if self.model.fallback is None:
            return self.constant_fallback(x)
        return self._allowed_fallback(x, self.call("fallback", (x[: self.declared],), par))

    def constant_fallback(self, x: Array) -> Array:
        """The next command on the way to `fallback_input`. It reads only the memory in x.

        A position setpoint has no safe constant, and stays where it is.
        """
        if self.model.setpoints and self.model.setpoints.takes_positions:
            return np.array(x[: self.m])
        return self._allowed_fallback(x, self.fallback_input)

    def _allowed_fallback(self, x: Array, u: Array) -> Array:
        if not self.model.fallback_ignores_rate:
            return self.saturate(x, u)
        return np.array([_clip(*z) for z in zip(u, self.input_low, self.input_high, strict=True)])

    def _checked_input(self, field: str) -> Array:
        given = getattr(self.model, field)
        u = checks.numbers_of(field, given, (self.m,))
        if (self.clip_input(u) != u).any():
            raise ModelError(f"{field} {given} is outside the input limits.")
        return u


def _clip(value: float, low: float, high: float) -> float:
    return np.minimum(np.maximum(value, low), high)


def _declared_references(model: Model) -> Polytope:
    low, high = checks.limits_of(model.references)
    if not np.isfinite([low, high]).all():
        raise ModelError("Every reference needs finite limits: give each as (low, high).")
    if model.reference_polytope is None:
        return Polytope(low, high)
    if len(model.reference_polytope) != 2:
        raise ModelError("reference_polytope must be a pair (A, b) for A v <= b.")
    normals = checks.numbers_of(
        "A in reference_polytope", model.reference_polytope[0], (-1, len(low))
    )
    offsets = checks.numbers_of(
        "b in reference_polytope", model.reference_polytope[1], (len(normals),)
    )
    references = Polytope(low, high, normals, offsets).tightened()
    if references.is_empty:
        raise ModelError("The reference set is empty: reference_polytope excludes all references.")
    return references

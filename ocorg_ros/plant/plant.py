"""A checked model, with its limits as arrays and its functions as traced formulas."""

from __future__ import annotations

import contextlib
import copy
import logging
from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.errors import ModelError
from ocorg_ros.plant import model_checks as checks
from ocorg_ros.plant.constraints import Constraints
from ocorg_ros.plant.equations import Equations
from ocorg_ros.plant.functions import Functions
from ocorg_ros.plant.integration import Integration
from ocorg_ros.plant.model import Model
from ocorg_ros.plant.motion import Motion
from ocorg_ros.plant.probes import holding_input
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.tracer.dispatch import as_written
from ocorg_ros.symbolic.tracer.symbol import has_symbols, lowered, symbols

_log = logging.getLogger("ocorg")
#: The operations in one linearisation (states times those of f) above which a plant `is_heavy`.
_HEAVY = 3e5


class Plant(Equations):
    """What the algorithms know of a `Model`. Construction raises `ModelError` on a wrong one.

    Args:
        model: The description.
        substeps: If positive, integrate a continuous model with this many RK4 steps per sample, or
            by its own method in finer steps where that is better.
        original: The plant that this one is a variant of, whose warnings need no repeating.
    """

    def __init__(self, model: Model, substeps: int = 0, original: Plant | None = None) -> None:
        super().__init__(model)
        self._warned: set[str] = original._warned if original else set()
        self._own_functions: dict[str, Formula] = {}
        self._first = checks.numbers_of("initial_state", model.initial_state, (self.declared,))
        self.input_guess = self._middle_input()
        self._check_functions()
        self._functions = Functions(self, lambda: (self._first, self.input_guess), self._reported)
        self._motion = Motion(self, (self._first, self.input_guess), substeps, self._functions)
        self.input_guess = self._off_the_limits(self.input_guess)
        memory = self.memory_at_rest(self.initial_input) if self.memory.names else np.zeros(0)
        self.initial_state = np.concatenate([self._first, memory])
        self.start = self.initial_state  # of a simulation
        point = (self.initial_state, self.input_guess)
        self.dynamics = self.formula("dynamics", self.next_state, point)
        self.cost = self.formula("cost", self.stage_cost, (*point, self.cost_defaults))
        self.constraints = Constraints(self, point, lambda: self._motion.resting, self.formula)
        if original is None:
            self._trace_other_functions()

    def formula(
        self, name: str, function: Callable[..., object], example: Sequence[Array]
    ) -> Formula:
        """Trace a function that is built from the model's, and warn once if that fails."""
        return self._reported(Formula(name, function, example))

    def relaxed(self, resting: Mask) -> Plant:
        """A copy for the design, with these constraints relaxed.

        They are active at its steady states, so they would leave the level sets no interior.
        """
        if not resting.any():
            return self
        other = copy.copy(self)
        other.constraints = self.constraints.relaxed(resting, self.formula)
        return other

    @property
    def rests_on_a_limit(self) -> bool:
        """Whether any constraint is `relaxed`."""
        return bool(self.constraints.allowance.any())

    def _reported(self, formula: Formula) -> Formula:
        if formula.failure and (place := formula.failure.place or formula.name) not in self._warned:
            self._warned.add(place)
            _log.warning(
                "The model's %s runs many times slower than it could, because %s",
                formula.name,
                formula.obstacle,
            )
        return formula

    @as_written
    def call(
        self, name: str, vectors: Sequence[Array], par: SimpleNamespace | None = None
    ) -> Array:
        """On numbers this calls the model's function, and on symbols it replays its formula."""
        if not has_symbols([vectors, list(vars(par or self.par).values())]):
            return super().call(name, lowered(vectors), par)
        names, values = self._functions.varied(par or self.par)
        return self._functions.formula(name, names)(*map(symbols, [*vectors, *values]))

    @property
    def integration(self) -> Integration:
        """How a sample is integrated, and with what error."""
        return self._motion.integration

    @property
    def resting_points(self) -> tuple[Array, Array]:
        """Declared states and inputs, as rows: the first state, and some steady ones."""
        return self._motion.resting

    def traces_with(self, names: Sequence[str]) -> bool:
        """Whether no function loses its trace when these parameters vary."""
        return self._functions.trace_with(tuple(k for k in vars(self.par) if k in names))

    @property
    def is_heavy(self) -> bool:
        """Whether linearising is so much arithmetic that the design must use fewer samples."""
        return not self.dynamics.source or self.n * self.dynamics.operations > _HEAVY

    def own_function(self, name: str) -> Formula:
        """The model's `feedback` or `lyapunov` as a formula of (x, v)."""
        if name not in self._own_functions:
            example = (self.initial_state, self.declared_references.centre)
            self._own_functions[name] = self.formula(name, getattr(self, f"{name}_of"), example)
        return self._own_functions[name]

    @cached_property
    def initial_input(self) -> Array:
        """The input before the first command: the model's, or what best holds its first state."""
        if self.model.initial_input is not None:
            return self._checked_input("initial_input")
        return holding_input(self, self._motion.law, self._first, self.input_guess)

    def with_memory(self, x: Array) -> Array:
        """Declared states followed by the memory that a run starts with."""
        return np.concatenate([x, self.initial_state[self.declared :]])

    def next_state(self, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array:
        """f(x, u), on numbers or symbols."""
        state, acting = self.seen(x, u)
        if par is not None and self.gains.keys() & vars(par).keys():
            gains = {index: getattr(par, name, 1.0) for name, index in self.gains.items()}
            acting = np.array([gains.get(i, 1.0) * value for i, value in enumerate(acting)])
        following = self._motion.advance(state, acting, par or self.par)
        return np.concatenate([following, self.remember(x, u)]) if self.memory.names else following

    def next_state_directly(self, x: Array, u: Array) -> Array:
        """f(x, u) on numbers, by the model's own function and not by its trace."""
        return np.concatenate(
            [self._motion.advance_directly(*self.seen(x, u)), self.remember(x, u)]
        )

    def drift(self, x: Array, u: Array) -> Array:
        """The steady-state residual: it has the zeros of f(x, u) - x, and may be cheaper."""
        own = self._motion.drift(*self.seen(x, u))
        if not self.memory.names:
            return own
        return np.concatenate([own, self.remember(x, u) - x[self.declared :]])

    def linearise(self, x: Array, u: Array) -> tuple[Array, Array]:
        """df/dx and df/du at a batch of points (rows)."""
        if self.model.jacobians is None:
            return self._differentiate(x, u)
        seen, shift = self.memory.matrices()
        slopes = np.array(
            [np.vstack([self._own_jacobian(*at) @ seen, shift]) for at in zip(x, u, strict=True)]
        )
        return slopes[..., : self.n], slopes[..., self.n :]

    def check_jacobians(self, x: Array, u: Array) -> None:
        """Compare the model's own Jacobians, if any, with those of its dynamics."""
        given = checks.call("jacobians", self.linearise, x, u)
        for name, theirs, ours in zip("xu", given, self._differentiate(x, u), strict=True):
            if not np.allclose(theirs, ours, rtol=1e-3, atol=1e-6):
                raise ModelError(
                    f"jacobians gives a df/d{name} that differs from the derived one by "
                    f"{np.abs(theirs - ours).max():.3g}. It must be that of the discrete "
                    "dynamics. Correct it, or leave it out."
                )

    def _own_jacobian(self, x: Array, u: Array) -> Array:
        assert self.model.jacobians is not None
        x, u = (np.asarray(item, np.float64) for item in self.seen(x, u))
        a, b = (np.array(item) for item in self.model.jacobians(x, u, self.par))
        n = self.declared
        return np.hstack([np.reshape(a, (n, n)), np.reshape(b, (n, self.m))]).astype(float)

    def _differentiate(self, x: Array, u: Array) -> tuple[Array, Array]:
        return self.dynamics.jacobian(0, x, u), self.dynamics.jacobian(1, x, u)

    def _trace_other_functions(self) -> None:
        """So that a command warns about a slow function even if it does not use that one."""
        fields = ("reference_output", "fallback", "feedback", "lyapunov", "steady_state")
        given = [field for field in fields if getattr(self.model, field)]
        for name in [*(f"output {output}" for output in self.output_names), *given]:
            with contextlib.suppress(Exception):  # the design explains a wrong steady_state
                self._functions.formula(name)

    def _middle_input(self) -> Array:
        with np.errstate(invalid="ignore"):
            middle = (self.input_low + self.input_high) / 2
        given = self.model.initial_input is not None
        otherwise = self.initial_input if given else self.fallback_input
        return np.where(np.isfinite(middle), middle, otherwise)

    def _off_the_limits(self, u: Array) -> Array:
        """u, with the mean steady input in place of each entry that lies on a limit."""
        on_limit = (u == self.input_low) | (u == self.input_high)
        return np.where(on_limit, self._motion.resting[1].mean(axis=0), u) if on_limit.any() else u

    def _check_functions(self) -> None:
        model, par = self.model, self.par_with((), ())
        x, u, v = self._first, self.input_guess, self.declared_references.centre
        own_step = model.integrator if callable(model.integrator) else None
        expectations: dict[str, tuple[Callable[..., object] | None, tuple[object, ...], int]] = {
            "dynamics": (model.dynamics, (x, u, par), self.declared),
            "derivative": (model.derivative, (x, u, par), self.declared),
            "cost": (self.function_named("cost"), (x, u, self.cost_defaults), 1),
            "constraints": (model.constraints, (x, u, par), -1),
            "reference_output": (model.reference_output, (x, u, par), self.o),
            "feedback": (model.feedback, (x, v, par), self.m),
            "lyapunov": (model.lyapunov, (x, v, par), 1),
            "integrator": (own_step, (x, u, par, self.sample_time), self.declared),
            "fallback": (model.fallback, (x, par), self.m),
            **{f"output '{name}'": (item, (x, u, par), 1) for name, item in model.outputs.items()},
        }
        for name, (function, arguments, size) in expectations.items():
            if function is None:
                continue
            copies = [item.copy() if isinstance(item, np.ndarray) else item for item in arguments]
            value = checks.call(name, function, *copies)
            flat = checks.call(f"Reading the result of {name} as a vector", np.ravel, value)
            checks.numbers_of(f"The result of {name} at initial_state {x.tolist()}", flat, (size,))

"""The description of a plant, as a user writes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: (low, high), where None leaves a side, or both, free.
Limits = Sequence[float | None] | None
#: What a model's function gets.
Vector = NDArray[np.float64]
#: What it returns: one number, or several in a list, a tuple or an array.
Result = ArrayLike | Sequence[ArrayLike]
Numbers = Sequence[float] | NDArray[np.number]
#: A function of (x, u, par), or of (x, v, par).
Function = Callable[[Vector, Vector, SimpleNamespace], Result]
Cost = Callable[[Vector, Vector, Vector], Result] | Callable[[Vector, Vector], Result]
Integrator = Callable[[Vector, Vector, SimpleNamespace, float], Result]
SteadyState = Callable[[Vector, SimpleNamespace], Sequence[Result]]
Fallback = Callable[[Vector, SimpleNamespace], Result]


@dataclass(frozen=True)
class CostParameter:
    """A number that the cost depends on and that may change at any sample.

    Args:
        default: Its value until another one arrives.
        low: Smaller values are rejected.
        high: Larger values are rejected.
    """

    default: float
    low: float = float("-inf")
    high: float = float("inf")


class Setpoints(NamedTuple):
    """Marks a model whose states are the setpoints of its servos: positions, then speeds."""

    #: Whether the inputs are positions. If not, they are speeds.
    takes_positions: bool
    #: Per position, how far it may be from its setpoint, beside the servo's lag.
    following_errors: Sequence[float]
    #: The samples that a move through the whole range takes.
    longest_move: int


@dataclass(frozen=True, kw_only=True)
class Model:
    """A plant x+ = f(x, u) with constraints on (x, u) and a cost L(x, u, p).

    In the functions below `x`, `u`, `v` and `p` are numpy vectors in the order of `states`,
    `inputs`, `references` and `cost_parameters`, and `par` has `parameters` as attributes.
    `u` is the input that acts on the plant, which is an earlier command if it has a delay.

    Args:
        name: Names the plant in messages and reports.
        sample_time: Seconds per sample.
        states: Name -> (low, high). None leaves a side, or both, free.
        inputs: Name -> (low, high).
        references: Name -> (low, high), finite. A reference named like a state, an input or an
            output is that signal's steady value. Others need `reference_output` or `steady_state`.
        cost: L(x, u, p), or L(x, u) if it has no parameters.
        fallback_input: The input to apply when the state is unknown or the feedback cannot recover.
        initial_state: Where the simulator starts, and the first guess of a steady state.
        cost_parameters: Name -> default value, or a `CostParameter` with a range.
        dynamics: x+ = dynamics(x, u, par). Give this or `derivative`.
        derivative: dx/dt = derivative(x, u, par).
        integrator: For `derivative`: "auto" chooses a method from its measured error. Otherwise
            "euler", "rk4", "stiff", or x+ = integrator(x, u, par, dt) of your own.
        substeps: Steps of the integrator per sample. By default measured for "auto" and "stiff",
            and 1 for the others.
        parameters: Name -> value of the physical constants that settings may override.
        linear_constraints: (C, D, e) for C x + D u <= e.
        constraints: constraints(x, u, par) <= 0, one or several values.
        reference_polytope: (A, b) for A v <= b, within the limits in `references`.
        reference_output: v = reference_output(x, u, par) at a steady state.
        steady_state: (x, u) = steady_state(v, par). Solved for numerically when not given.
        jacobians: (df/dx, df/du) = jacobians(x, u, par) of the discrete dynamics. Derived when
            not given.
        feedback: u = feedback(x, v, par), in place of the gain-scheduled one.
        lyapunov: V = lyapunov(x, v, par), in place of the quadratic one. It must be 0 at the
            steady state and grow along every ray from there.
        state_weight: Diagonal of Q in the feedback design; one number means all states. Derived
            from the signals' ranges when not given.
        input_weight: Diagonal of R; one number means all inputs.
        step_size: Step of online gradient descent. Derived from the cost when not given.
        schedules: Name -> rows of (time in seconds, *cost parameters), as in a cost file. A
            row may end with the values of `disturbances`. The first is the default.
        outputs: Name -> y = output(x, u, par), one number that a sensor can read.
        output_limits: Name -> (low, high) of an output.
        disturbances: The names of the `parameters` that vary and are measured.
        parameter_bounds: Name -> (low, high) for the estimate of a parameter. By default it stays
            between a tenth of and ten times its value.
        input_rate: Name -> the most that an input may change per second, or (down, up).
        input_delay: Name -> whole samples between a command and its effect.
        initial_input: The input before the first command, from which rates and delays start. By
            default the one that best holds `initial_state`.
        fallback: u = fallback(x, par), in place of `fallback_input` while the state is known.
        blind_fallback: What to apply without a state: "constant" for `fallback_input`, or
            "predicted" for `fallback` at the model's prediction from the last known state.
        fallback_ignores_rate: Whether the fallback may exceed `input_rate`.
        margins: Name of a state or an output -> the share of its range that the governor keeps
            clear of its limits, where that is more than the `margin` setting.
        change_weight: Per state, the weight on its change per sample in the feedback design.
        waits_for_target: Whether the plant has brakes, and people beside it. After an inferred
            standby it then stays put until the cost parameters change; other plants resume.
        angles: The states, in radians, whose readings may wrap by a whole turn.
        endless: The references that may go beyond their range, which must span a turn or more.
            Each is named like a state without limits, and the plant is the same a turn further on.
        targets: The cost parameters that would keep the plant at a reference, as targets(v). With
            it, a parameter that nobody has given asks for no motion.
        setpoints: Set by `urdf_model` for an arm that takes positions or velocities.
    """

    name: str
    sample_time: float
    states: Mapping[str, Limits]
    inputs: Mapping[str, Limits]
    references: Mapping[str, Limits]
    cost: Cost
    fallback_input: Numbers
    initial_state: Numbers
    cost_parameters: Mapping[str, float | CostParameter] = field(default_factory=dict)
    dynamics: Function | None = None
    derivative: Function | None = None
    integrator: str | Integrator = "auto"
    substeps: int | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    linear_constraints: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None
    constraints: Function | None = None
    reference_polytope: tuple[ArrayLike, ArrayLike] | None = None
    reference_output: Function | None = None
    steady_state: SteadyState | None = None
    jacobians: Callable[[Vector, Vector, SimpleNamespace], Sequence[Result]] | None = None
    feedback: Function | None = None
    lyapunov: Function | None = None
    state_weight: float | Numbers | None = None
    input_weight: float | Numbers | None = None
    step_size: float | None = None
    schedules: Mapping[str, ArrayLike] = field(default_factory=dict)
    outputs: Mapping[str, Function] = field(default_factory=dict)
    output_limits: Mapping[str, Limits] = field(default_factory=dict)
    disturbances: Sequence[str] = ()
    parameter_bounds: Mapping[str, Limits] = field(default_factory=dict)
    input_rate: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    input_delay: Mapping[str, int] = field(default_factory=dict)
    initial_input: Numbers | None = None
    fallback: Fallback | None = None
    blind_fallback: str = "constant"
    fallback_ignores_rate: bool = False
    margins: Mapping[str, float] = field(default_factory=dict)
    change_weight: Numbers | None = None
    waits_for_target: bool = False
    angles: Sequence[str] = ()
    endless: Sequence[str] = ()
    targets: Callable[[Vector], Result] | None = None
    setpoints: Setpoints | None = None

"""The optimal control problems of the peers, built from the same `Plant` as our controller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.symbols import symbolic
from benchmarks.peers.terminal import cost_to_go, multipliers
from ocorg_ros.arrays import Array
from ocorg_ros.loop.setup import Setup

#: Solvers meet constraints only to a tolerance, which should not count as a violation.
BACK_OFF = 1e-5
_ACTIVE_WITHIN = 1.05  # times the distance that our steady states keep from a constraint


class Problem(ABC):
    """Minimise Σ stage(x, u, θ) + λ'(x_N - x_s) + ½|x_N - x_s|²_P within the plant's constraints.

    The terminal cost is the cost-to-go of the linear-quadratic approximation at a steady state
    x_s. The model and x_s follow the estimator's correction w, as ours do. A solver's parameter
    vector is (θ, w, x_s, λ, P).

    Args:
        setup: The loop to stand in for.
        stage_parameters: The length of θ.
        cautious: Whether to keep our margin from the constraints, for a plant that is not exact.
    """

    def __init__(self, setup: Setup, stage_parameters: int, cautious: bool) -> None:
        self.system, self.plant = system, plant = setup.system, setup.plant
        #: How many samples ahead the cost is known.
        self.forecast = round(setup.settings["forecast"] / plant.sample_time)
        n, formulas = plant.n, system.library.members
        x, u, w = ca.SX.sym("x", n), ca.SX.sym("u", plant.m), ca.SX.sym("w", len(system.neutral))
        theta, target = ca.SX.sym("theta", stage_parameters), ca.SX.sym("target", n)
        slope, curvature = ca.SX.sym("slope", n), ca.SX.sym("curvature", n, n)
        parameters = ca.vertcat(theta, w, target, slope, ca.vec(curvature))
        #: The parameters' number, and that of the first ones, which are all that a stage needs.
        self.size, self.stage_size = parameters.numel(), stage_parameters + w.numel()

        z, known = ca.vertcat(x, u), ca.vertcat(theta, w)
        following, stage = symbolic(formulas["dynamics"], x, u, w), self._stage_cost(x, u, theta)
        terminal = ca.dot(slope, x - target) + ca.bilin(curvature, x - target) / 2
        self.dynamics = ca.Function("dynamics", [x, u, known], [following])
        self.stage = ca.Function("stage", [x, u, known], [stage])
        self.terminal = ca.Function("terminal", [x, parameters], [terminal])

        constraints = symbolic(formulas["constraints"], x, u, w)
        margins = np.maximum(system.margins * cautious, BACK_OFF * ~plant.constraints.enforced)
        others = self._take_bounds(margins)
        rest = (constraints + margins)[others, 0]
        self.constraints = ca.Function("constraints", [x, u, known], [rest])
        #: The others cannot be changed in the first sample, and noise may have broken them.
        self.on_input = np.flatnonzero(ca.which_depends(rest, u, 1, True)).tolist()

        first_order = [ca.jacobian(following, z), ca.gradient(stage, z)]
        first_order += [constraints, ca.jacobian(constraints, z)]
        hessian = ca.hessian(stage + ca.dot(slope, following), z)[0]
        self._first_order = ca.Function("first_order", [z, known], first_order)
        self._hessian = ca.Function("hessian", [z, known, slope], [hessian])
        self._last = np.empty(0), np.empty(0)

    @abstractmethod
    def reveal(self, costs: Array) -> Array:
        """The solver's parameters for this sample, from the last one's cost parameters."""

    @abstractmethod
    def _stage_cost(self, x: Any, u: Any, theta: Any) -> Any: ...

    def _take_bounds(self, margins: Array) -> list[int]:
        """Solvers take a constraint on one signal as a bound. Returns the other constraints."""
        plant, constraints = self.plant, self.plant.constraints
        low, high = np.array([[-np.inf], [np.inf]]).repeat(plant.n + plant.m, axis=1)
        others = list(range(len(constraints.names)))
        for row, normal in enumerate(constraints.matrix):
            if np.count_nonzero(normal) == 1:
                others.remove(row)
                at = np.flatnonzero(normal)[0]
                bound = (constraints.offsets[row] - margins[row]) / normal[at]
                if normal[at] > 0:
                    high[at] = min(high[at], bound)
                else:
                    low[at] = max(low[at], bound)
        self.state_low, self.input_low = np.split(low, [plant.n])
        self.state_high, self.input_high = np.split(high, [plant.n])
        return others

    def _parameters(self, theta: Array, steady: Array) -> Array:
        known, states = (
            np.concatenate([theta, self.system.correction]),
            self.system.design.steady_states,
        )
        if not np.array_equal(key := np.concatenate([known, steady]), self._last[0]):
            jacobian, gradient, values, normals = (
                a.full() for a in self._first_order(steady, known)
            )
            kept = np.maximum(states.margin, 1.5 * self.system.margins)
            active = normals[values[:, 0] > -_ACTIVE_WITHIN * kept]
            slope = multipliers(jacobian, gradient[:, 0], active, states.scales)
            hessian = self._hessian(steady, known, slope).full()
            curvature = cost_to_go(jacobian, hessian, states.scales).ravel()
            self._last = key, np.concatenate([known, steady[: self.plant.n], slope, curvature])
        return self._last[1]


class Economic(Problem):
    """The plant's own cost, with the last known parameters held over the rest of the horizon."""

    def __init__(self, setup: Setup, cautious: bool = False) -> None:
        super().__init__(setup, len(setup.plant.cost_names), cautious)

    def reveal(self, costs: Array) -> Array:
        optimum = self.system.costs.at(costs).minimiser()
        return self._parameters(costs, np.concatenate(self.system.steady_state(optimum)))

    def _stage_cost(self, x: Any, u: Any, theta: Any) -> Any:
        return symbolic(self.plant.cost, x, u, theta)


class Tracking(Problem):
    """Follows our planner's reference with our feedback's weights: NMPC in the governor's place."""

    def __init__(self, setup: Setup, cautious: bool = False) -> None:
        self._weights = np.concatenate([np.diag(item) for item in setup.design.weights[:2]])
        super().__init__(setup, len(self._weights), cautious)
        self._planner, self._reference = setup.planner(), self.system.references.centre

    def reveal(self, costs: Array) -> Array:
        self._reference = self._planner.step(self.system.costs.at(costs), self._reference)
        steady = np.concatenate(self.system.steady_state(self._reference))
        return self._parameters(steady, steady)

    def _stage_cost(self, x: Any, u: Any, theta: Any) -> Any:
        # Scaled so that the solver's absolute tolerance is small beside every weight.
        return ca.dot(self._weights / self._weights.min(), (ca.vertcat(x, u) - theta) ** 2)

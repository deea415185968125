"""NMPC written directly in CasADi: multiple shooting, warm starts, compiled derivatives."""

from __future__ import annotations

import shutil
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.problem import Problem
from ocorg_ros.arrays import Array

IPOPT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-4,
    "constr_viol_tol": 1e-6,
    "max_iter": 200,
    "mu_init": 1e-5,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}
FATROP_OPTIONS = {
    "print_level": 0,
    "tol": 1e-4,
    "max_iter": 200,
    "mu_init": 1e-5,
    "bound_push": 1e-6,
}
_LARGEST_WRITTEN_OUT = 100_000


class Handwritten:
    """Solves a `Problem` each sample, starting from the last solution.

    Args:
        problem: What to solve.
        horizon: In samples.
        solver: `ipopt` or `fatrop`.
        compiled: Whether to compile the derivatives, if there is a C compiler.
    """

    def __init__(self, problem: Problem, horizon: int, solver: str, compiled: bool = True) -> None:
        plant = problem.plant
        self._n, self._stage = plant.n, plant.n + plant.m
        self.previewed = horizon if problem.forecast else 0
        nlp, equality = _transcribe(problem, horizon)
        options: dict[str, Any] = {"print_time": False, "calc_lam_p": False}
        if solver == "fatrop":
            options |= {"structure_detection": "auto", "equality": equality}
        options[solver] = FATROP_OPTIONS if solver == "fatrop" else IPOPT_OPTIONS
        if compiled and shutil.which("cc"):
            options |= {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O1"]}}
        self._solver = ca.nlpsol("nmpc", solver, nlp, options)

        def along_horizon(state: Array, action: Array) -> Array:
            return np.concatenate([*[state, action] * horizon, state])

        self._in = {
            "x0": along_horizon(plant.initial_state, plant.input_guess),
            "p": np.zeros(nlp["p"].numel()),
            "lbx": along_horizon(problem.state_low, problem.input_low),
            "ubx": along_horizon(problem.state_high, problem.input_high),
            "lbg": np.where(equality, 0.0, -np.inf),
            "ubg": np.zeros(len(equality)),
            "lam_x0": np.zeros(nlp["x"].numel()),
            "lam_g0": np.zeros(len(equality)),
        }
        self._in["lbx"][: plant.n], self._in["ubx"][: plant.n] = -np.inf, np.inf
        self._out = {name: self._in[f"{name}0"].copy() for name in ("x", "lam_x", "lam_g")}
        # A buffer spares each call the conversion of its arguments.
        self._buffer, self._evaluate = self._solver.buffer()
        for name, array in self._in.items():
            self._buffer.set_arg(self._solver.index_in(name), memoryview(array))
        for name, array in self._out.items():
            self._buffer.set_res(self._solver.index_out(name), memoryview(array))

    def start(self, x: Array, u: Array) -> None:
        """Forget the last run, and guess that the plant rests at (x, u)."""
        self._out["x"][:] = np.resize(np.concatenate([x, u]), len(self._out["x"]))
        self._out["lam_x"][:], self._out["lam_g"][:] = 0, 0

    def solve(self, x: Array, parameters: Array) -> Array:
        """The first input of the optimal sequence from x."""
        guess, last = self._in, self._out
        guess["x0"][:] = last["x"]
        guess["x0"][: -self._stage] = last["x"][self._stage :]
        guess["lam_x0"][:], guess["lam_g0"][:] = last["lam_x"], last["lam_g"]
        guess["p"][: self._n], guess["p"][self._n :] = x, parameters
        self._evaluate()
        return last["x"][self._n : self._stage]

    def converged(self) -> bool:
        """Whether the last solve did."""
        return bool(self._buffer.stats()["success"])


def _transcribe(problem: Problem, horizon: int) -> tuple[dict[str, Any], list[bool]]:
    """The NLP in the stage-wise order that Fatrop needs, and which constraints are equations."""
    n, m = problem.plant.n, problem.plant.m
    # Written out stage by stage, a large model's derivatives would take hours to compile.
    is_small = problem.dynamics.n_instructions() * n * horizon < _LARGEST_WRITTEN_OUT
    symbol = ca.SX.sym if is_small else ca.MX.sym
    measured, parameters = symbol("measured", n), symbol("parameters", problem.size)
    x, known = symbol("x", n), parameters[: problem.stage_size]
    variables, constraints, equality, cost = [x], [], [], 0
    count = len(problem.plant.cost_names)
    ahead = [symbol("cost", count) for _ in range(horizon if problem.forecast else 0)]
    for k in range(horizon):
        u, following = symbol("u", m), symbol("x", n)
        known = ca.vertcat(ahead[k], known[count:]) if ahead else known
        equations = [following - problem.dynamics(x, u, known)] + ([x - measured] if k == 0 else [])
        inequalities = problem.constraints(x, u, known)[slice(None) if k else problem.on_input, 0]
        constraints += [*equations, inequalities]
        equality += [True] * n * len(equations) + [False] * inequalities.numel()
        cost += problem.stage(x, u, known)
        variables += [u, following]
        x = following
    nlp = {
        "x": ca.vertcat(*variables),
        "p": ca.vertcat(measured, parameters, *ahead),
        "f": cost + problem.terminal(x, parameters),
        "g": ca.vertcat(*constraints),
    }
    return nlp, equality

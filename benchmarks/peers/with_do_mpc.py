"""The same problem in do-mpc, which solves it with IPOPT."""

from __future__ import annotations

import warnings

import casadi as ca
import numpy as np

from benchmarks.peers.handwritten import IPOPT_OPTIONS
from benchmarks.peers.problem import Problem
from ocorg_ros.arrays import Array

with warnings.catch_warnings():  # it lists its optional features that are not installed
    warnings.simplefilter("ignore")
    import do_mpc


class DoMpc:
    """Solves a `Problem` each sample; do-mpc starts from the last solution by itself."""

    previewed = 0

    def __init__(self, problem: Problem, horizon: int) -> None:
        plant = problem.plant
        model = do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (plant.n, 1))
        u = model.set_variable("_u", "u", (plant.m, 1))
        parameters = model.set_variable("_tvp", "parameters", (problem.size, 1))
        model.set_rhs("x", problem.dynamics(x, u, parameters[: problem.stage_size]))
        model.setup()
        x, u, parameters = model.x["x"], model.u["u"], model.tvp["parameters"]
        known = parameters[: problem.stage_size]

        mpc = self._mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = horizon, plant.sample_time
        mpc.settings.store_lagr_multiplier, mpc.settings.store_solver_stats = False, []
        mpc.settings.use_terminal_bounds = True
        mpc.settings.nlpsol_opts = {"print_time": False} | {
            f"ipopt.{name}": value for name, value in IPOPT_OPTIONS.items()
        }
        mpc.set_objective(problem.terminal(x, parameters), problem.stage(x, u, known))
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_x", "x"] = problem.state_low
        mpc.bounds["upper", "_x", "x"] = problem.state_high
        mpc.bounds["lower", "_u", "u"] = plant.input_low
        mpc.bounds["upper", "_u", "u"] = plant.input_high
        if problem.constraints.numel_out():
            mpc.set_nl_cons("others", problem.constraints(x, u, known), ub=0)
        self._parameters, self._stages = mpc.get_tvp_template(), horizon + 1
        mpc.set_tvp_fun(lambda time: self._parameters)
        mpc.setup()

    def start(self, x: Array, u: Array) -> None:
        """Forget the last run, and guess that the plant rests at (x, u)."""
        self._mpc.x0, self._mpc.u0 = x, u
        self._mpc.set_initial_guess()

    def solve(self, x: Array, parameters: Array) -> Array:
        """The first input of the optimal sequence from x."""
        # Filling the flat vector is far quicker than do-mpc's indexing by name.
        self._parameters.master = ca.DM(np.tile(parameters, self._stages))
        return self._mpc.make_step(x[:, None]).ravel()

    def converged(self) -> bool:
        """Whether the last solve did."""
        self._mpc.reset_history()  # a growing log would slow every later step
        return bool(self._mpc.solver_stats["success"])

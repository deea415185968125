"""Runs a peer on the simulated plant, with the information that our controller has."""

from __future__ import annotations

import time
from typing import NamedTuple, Protocol

import numpy as np

from benchmarks.peers.problem import Problem
from ocorg_ros.arrays import Array
from ocorg_ros.loop.setup import Setup


class Solver(Protocol):
    #: For how many stages it takes cost parameters of their own, after those of the problem.
    previewed: int

    def start(self, x: Array, u: Array) -> None: ...

    def solve(self, x: Array, parameters: Array) -> Array: ...

    def converged(self) -> bool: ...


class Run(NamedTuple):
    """States and inputs by sample, the seconds that each step took, and the failed solves."""

    x: Array
    u: Array
    step_time: Array
    unconverged: int = 0


def run_peer(setup: Setup, problem: Problem, solver: Solver, first_input: Array) -> Run:
    """u_t follows from the readings up to t, through our estimator, and the costs up to t - 1.

    A forecast extends those costs by as much as it does ours.

    No cost is known at sample 0, so it gets our `first_input`. Only the solver is timed. The
    estimate, the target and the terminal cost come free, which favours the peer.
    """
    plant, schedule, steps = setup.plant, setup.schedule, setup.steps
    assert schedule is not None
    simulator, estimator, costs = (
        setup.simulator(),
        setup.estimator(),
        schedule.at(np.arange(steps)),
    )
    x, u = np.empty((steps, len(simulator.state))), np.empty((steps, plant.m))
    step_time, unconverged = np.empty(steps), 0
    for t in range(steps):
        simulator.disturb(schedule.disturbances_at(t))
        estimator.update(simulator.measurement)
        state, command = estimator.state, first_input
        if t == 0:
            solver.start(state, command)
        else:
            known = np.minimum(t + np.arange(solver.previewed + 1), t - 1 + problem.forecast)
            ahead = costs[np.minimum(known, steps - 1)]
            parameters = np.append(problem.reveal(ahead[-1]), ahead[:-1])
            began = time.perf_counter()
            command = solver.solve(state, parameters)
            step_time[t] = time.perf_counter() - began
            unconverged += not solver.converged()
        if not np.isfinite(command).all():
            command = u[t - 1]
            solver.start(state, command)
        x[t], u[t] = simulator.state, plant.saturate(state, command)
        estimator.applied(u[t])
        simulator.step(u[t])
    return Run(x, u, step_time[1:], unconverged)

"""Runs ocorg and a peer on one case, and judges both alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from benchmarks.peers.loop import Run, Solver, run_peer
from benchmarks.peers.problem import Problem
from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.arrays import Array
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE


@dataclass
class Result:
    """One controller on one case. `regret` is per sample."""

    HEADER: ClassVar = [
        *("case", "controller", "regret", "violations"),
        *("median µs", "p99 µs", "worst µs", "median / ours", "p99 / ours"),
    ]
    case: str
    controller: str
    regret: Array
    violations: int
    step_time: Array
    unconverged: int

    @property
    def figures(self) -> dict[str, float]:
        """Less is better in each."""
        times = 1e6 * np.percentile(self.step_time, [50, 99, 100])
        values = [self.regret.sum(), self.violations, *times.round()]
        return dict(zip(self.HEADER[2:-2], values, strict=True))

    def row(self, ours: Result) -> list[str]:
        regret, violations, *times = self.figures.values()
        failed = f" ({self.unconverged} solves failed)" if self.unconverged else ""
        ratios = np.percentile(self.step_time, [50, 99]) / np.percentile(ours.step_time, [50, 99])
        return [
            *(self.case, self.controller, f"{regret:.5g}", f"{violations}{failed}"),
            *(f"{time:.0f}" for time in times),
            *(f"{ratio:.1f}" for ratio in ratios),
        ]

    def wins_over(self, ours: Result) -> Iterator[list[str]]:
        """A row for each figure in which this peer is better."""
        for (name, theirs), mine in zip(self.figures.items(), ours.figures.values(), strict=True):
            if theirs < mine and not self.controller.startswith("ocorg"):
                yield [self.case, self.controller, name, f"{mine:.6g}", f"{theirs:.6g}"]


def pooled(results: Sequence[Result]) -> Result:
    """Repeats of one run, with all their step times."""
    return replace(results[0], step_time=np.concatenate([item.step_time for item in results]))


class Contest:
    """Regret is against the simulated plant's optimum, as `ocorg simulate` gives it."""

    def __init__(self, case: str, setup: Setup) -> None:
        self.case, self.setup = case, setup
        self._trace = setup.simulate()  # which also warms the code up
        self._optimal_cost = analyze(setup, self._trace).regret.optimal_cost

    def ours(self, name: str = "ocorg") -> Result:
        trace = self.setup.simulate()
        return self._judged(name, Run(trace.x, trace.u, trace.step_time[1:]))

    def peer(self, name: str, problem: Problem, solver: Solver) -> Result:
        return self._judged(name, run_peer(self.setup, problem, solver, self._trace.u[0]))

    def _judged(self, name: str, run: Run) -> Result:
        plant = self.setup.true_plant
        regret = plant.cost(run.x, run.u, self._trace.p)[:, 0] - self._optimal_cost
        kept = plant.constraints.values(run.x, run.u).max(axis=1) <= VIOLATION_TOLERANCE
        return Result(self.case, name, regret, int((~kept).sum()), run.step_time, run.unconverged)

"""The default governor."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.governor.economic_kernels import Choice, govern
from ocorg_ros.governor.progress_kernels import Progress
from ocorg_ros.governor.ranking_kernels import Ranking
from ocorg_ros.system.quadratic_kernels import Quadratic
from ocorg_ros.system.system import System

_SHARE_FOR_RANKING = 0.1  # of what is affordable, since a search may come on top
_FEWEST_STEPS = 20


class EconomicGovernor:
    """Among the references in the predictive set, it takes one of least predicted cost.

    `parameters` are the last known cost parameters. While they are NaN, it takes the nearest.
    """

    def __init__(self, system: System, horizon: int = 0, may_rank: bool = True) -> None:
        plant, settling = system.plant, system.design.horizon
        count = max(int((~plant.constraints.enforced).sum()), 1)
        length = max(settling // 2, min(settling, 60))
        affordable, reach = system.affordable_steps, settling // 2
        ranks = (
            plant.o * (plant.o + 5) // 2 + 8
        ) * length + 8 * settling <= _SHARE_FOR_RANKING * affordable
        ranks = ranks and not plant.model.setpoints  # whose feedback is time-optimal already
        if not ranks:
            reach = min(reach, max(affordable // (8 * plant.o + 8), _FEWEST_STEPS))
        ratios = 2 ** np.arange(0, math.log2(reach) + 0.25, 0.5)
        instants = np.unique([0, *ratios.round().astype(np.int64)])
        rows, size = count * (len(instants) + 1), plant.n + plant.m
        ranking = Ranking(
            parameters=np.full(len(plant.cost_defaults), np.nan),
            v=np.zeros(plant.o),
            z=np.zeros(size),
            nominal=np.zeros(size),
            gain=np.zeros(plant.m * plant.n),
            cost=0.0,
            slope=np.zeros(size),
            pull=np.zeros(size),
            held=max(settling // 12, math.isqrt(settling)),
            length=length,
            last=np.zeros(plant.o),
            moves_on=True,
            final_excess=0.0,
            instants=instants,
            values=np.zeros(rows),
            moved=np.zeros(rows),
            point=np.zeros(plant.o),
            probe=np.zeros(plant.o),
            problem=Quadratic.of(system.references, rows),
        )
        self.memory = Choice(
            v=np.zeros(plant.o),
            desired=np.full(plant.o, np.nan),
            horizon=horizon or settling,
            ranks=ranks and may_rank,
            budget=affordable // 4,
            share=1.0,
            progress=Progress.of(system, horizon),
            base=np.zeros(plant.o),
            trial=np.zeros(plant.o),
            ranking=ranking,
        )
        self.parameters, self._system = ranking.parameters, system

    def step(self, x: Array, desired: Array, previous: Array) -> Array:
        memory = self.memory
        self._system.loop.x[:], memory.v[:], memory.desired[:] = x, previous, desired
        self._govern()
        return previous if math.isnan(memory.v[0]) else memory.v.copy()

    @cached_property
    def _govern(self) -> Callable[[], int]:
        """Bound at the first `step`: the loop calls `answer`, and need not compile this too."""
        return self._system.bind(govern, self._system.recovery, self.memory)

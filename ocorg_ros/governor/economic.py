"""The default governor: it sizes the search of `economic_kernels` for a plant and a sample time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.governor.economic_kernels import GIVEN_UP, Choice, govern
from ocorg_ros.governor.progress_kernels import Progress
from ocorg_ros.governor.ranking_kernels import Ranking
from ocorg_ros.steady.quadratic_kernels import Quadratic

#: The default budget, in predicted steps per sample.
_STEPS_PER_REFERENCE = 1000
#: J is used only if a round with it fits into this share of `System.affordable_steps`, since a
#: search for a recovery may come on top.
_SHARE_FOR_RANKING = 0.1
#: However short the sample time, the constraints are linearised this many samples ahead.
_FEWEST_STEPS = 20


class EconomicGovernor:
    """Among the references in the predictive set, it takes one of least predicted cost J.

    The loop gives it the cost parameters through `answer_kernels.answer`. `step` alone has none,
    and takes the safe reference nearest to r.

    Args:
        system: The closed loop.
        horizon: The safe set's, in samples; 0 takes the system's.
        may_rank: False to minimise the distance to r in place of J.
        budget: Predicted steps per sample; 0 chooses it.
    """

    def __init__(
        self, system: System, horizon: int = 0, may_rank: bool = True, budget: int = 0
    ) -> None:
        plant, settling, affordable = system.plant, system.design.horizon, system.affordable_steps
        count, size = max(int((~plant.constraints.enforced).sum()), 1), plant.n + plant.m
        horizon, length = horizon or system.horizon, max(settling // 2, min(settling, 60))
        # A very slow mode lengthens each test of safety, so the budget grows with the horizon.
        wanted = max(_STEPS_PER_REFERENCE * plant.o, 2 * (horizon - settling))
        budget = budget or min(wanted, affordable // 4)
        ranking_steps, last_instant = (plant.o * (plant.o + 5) // 2 + 4) * length, settling // 2
        ranks = ranking_steps + 4 * length + 8 * settling <= _SHARE_FOR_RANKING * affordable
        ranks = ranks and not plant.model.setpoints  # whose feedback is time-optimal already
        if not ranks:
            last_instant = min(last_instant, max(affordable // (8 * plant.o + 8), _FEWEST_STEPS))
        # The instants are 0 and the powers of √2, so they are densest where the plant moves most.
        ratios = 2 ** np.arange(0, math.log2(last_instant) + 0.25, 0.5)
        instants = np.unique([0, *ratios.round().astype(np.int64)])
        rows = count * (len(instants) + 1)
        ranking = Ranking(
            latest=np.full(len(plant.cost_defaults), np.nan),
            parameters=plant.cost_defaults,
            x=system.loop.x,
            correction=system.neutral,
            doubt=system.loop.doubt,
            cleared=system.loop.cleared,
            is_resumed=False,
            base=np.zeros(plant.o),
            base_rating=0.0,
            v=np.zeros(plant.o),
            z=np.zeros(size),
            nominal=np.zeros(size),
            gain=np.zeros(plant.m * plant.n),
            cost=0.0,
            slope=np.zeros(size),
            weights=np.zeros(size),
            hold=max(settling // 12, math.isqrt(settling)),
            length=length,
            last=np.zeros(plant.o),
            switches=True,
            final_excess=0.0,
            instants=instants,
            values=np.zeros(rows),
            probed=np.zeros(rows),
            rises=np.zeros(plant.o),
            probe=np.zeros(plant.o),
            problem=Quadratic.of(system.references, rows),
        )
        self.memory = Choice(
            v=np.zeros(plant.o),
            desired=np.full(plant.o, np.nan),
            horizon=horizon,
            budget=budget,
            may_rank=ranks and may_rank,
            ranks=False,
            spans_samples=ranking_steps > budget,
            skips_rating=False,
            task=GIVEN_UP,
            index=0,
            is_target_safe=False,
            is_base_safe=False,
            target_rating=0.0,
            progress=Progress.of(system, horizon),
            trial=np.zeros(plant.o),
            ranking=ranking,
        )
        self._system = system

    def step(self, x: Array, desired: Array, previous: Array) -> Array:
        memory = self.memory
        self._system.loop.x[:], memory.v[:], memory.desired[:] = x, previous, desired
        self._system.loop.spent[0] = 0
        self._govern()
        return previous if math.isnan(memory.v[0]) else memory.v.copy()

    @cached_property
    def _govern(self) -> Callable[[], int]:
        """Bound at the first `step`: the loop calls `answer`, and need not compile this too."""
        return self._system.bind(govern, self._system.recovery, self.memory)

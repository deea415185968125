"""Preview: the planner is shown the cost of a later sample, so that the plant arrives on time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.governor.block import GovernorBlock
from ocorg_ros.planner.trend import preview_lead

#: A change is a step if it is this many times the mean change per sample.
_STEP = 2.0
#: A move's simulation is spread over several samples, so that none of them takes long.
_SIMULATED_PER_SAMPLE = 8


def forecast_samples(system: System, seconds: float) -> int:
    """The whole samples within the forecast, as far as a lead can be of use."""
    return int(min(seconds / system.plant.sample_time + 1e-9, 2 * system.design.horizon))


class Preview:
    """Chooses the lead: that of the linear closed loop, except before a large step.

    For a step from p to p', the governed move x_k, u_k between their optima is simulated. Starting
    it d samples early changes the regret by the sum over k < d of

        [L(x_k, u_k, p) - L*(p)] - [L(x_k, u_k, p') - L*(p')]

    for the stage cost L and its least steady value L*. The lead is the d that minimises this.

    Args:
        system: One of its own, for those simulations.
        governor: On that system.
        samples: How far ahead the cost is known.
    """

    def __init__(self, system: System, governor: GovernorBlock, samples: int) -> None:
        self.samples, self._system, self._governor = samples, system, governor
        self._costs, self._lead = system.costs, preview_lead(system, samples)
        #: The sample of the last step that the planner was shown, and the present one.
        self._shown = self._now = -1
        #: The next step, the estimates of its lead, and the latest of those.
        self._step, self._estimates, self._step_lead = (-1, b""), iter([0]), 0

    def parameters(self, sample: int, rows: Array, correction: Array) -> Array:
        """The row to plan for. `rows` are the cost parameters from this sample on."""
        rows = rows[: self.samples + 1]
        shown = max(self._shown - sample, 0) if sample >= self._now else 0
        changes, last = np.abs(np.diff(rows, axis=0)), len(rows) - 1
        is_step = (changes * last > _STEP * changes.sum(axis=0)).any(axis=1)
        for ahead in (np.flatnonzero(is_step[shown:]) + shown + 1).tolist():
            if self._step != (step := (sample + ahead, rows[ahead].tobytes())):
                self._system.correction[:] = correction
                self._step, self._estimates = step, self._leads(rows[ahead - 1], rows[ahead])
            *_, self._step_lead = self._step_lead, *islice(self._estimates, _SIMULATED_PER_SAMPLE)
            if ahead > self._step_lead:
                last = ahead - 1
                break
            shown = ahead
        self._shown, self._now = sample + shown, sample
        return rows[min(max(self._lead, shown), last)]

    def _leads(self, before: Array, after: Array) -> Iterator[int]:
        """The best lead so far, after each simulated sample."""
        system, question, stage = self._system, self._system.question, self._system.plant.cost
        yield self._lead
        costs = [self._costs.at(before), self._costs.at(after)]
        start, goal = (cost.minimiser() for cost in costs)
        if not np.isfinite(gap := costs[0].value(start) - costs[1].value(goal)):
            return
        x = system.steady_state(start)[0]
        distance, radius, _ = system.level(x, goal)
        if distance <= radius:  # the governor lets it through
            return
        question.v[:], question.desired[:], question.parameters[:] = start, goal, after
        change, least, best = 0.0, 0.0, 0
        for lead in range(1, self.samples + 1):
            system.loop.x[:] = x
            self._governor.answer()
            if (v := question.reference) is None:
                return
            u = system.plant.saturate(x, system.feedback(x, v))
            change += stage.at(x, u, before)[0] - stage.at(x, u, after)[0] - gap
            least, best = min((least, best), (change, lead))
            if change > 0 and lead >= self._lead:
                break
            x = system.next_state(x, v)
            yield max(best, self._lead)
        yield best

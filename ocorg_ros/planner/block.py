"""Runs a planner from sample to sample, and keeps what it proposes admissible."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.interfaces.mode import IN_CHARGE, TESTING
from ocorg_ros.interfaces.protocols import Planner
from ocorg_ros.planner.trend import Trend
from ocorg_ros.plant.model_checks import describe_failure

NO_OPTIMUM = "no steady state within the limits had a finite cost, for the model as estimated"


class PlannerBlock:
    """`desired` is r for the next sample: until the first cost, the reference that was applied.

    If the planner fails, r stays where it is and `problem` says why.
    """

    def __init__(self, system: System, planner: Planner) -> None:
        self.planner = planner
        self.desired: Array | None = None
        self.problem, self._has_planned = "", False
        self._costs, self._references = system.costs, system.references
        self._shape, self._x = (system.plant.o,), system.loop.x

    def observe(self, v: Array | None, phase: int = IN_CHARGE) -> None:
        """Take in the reference that was applied; None for the fallback input.

        On standby r follows it, so that a local planner resumes from there and not from its old r.
        """
        if v is not None:
            self._costs.memory.applied[:] = v
        if v is not None and not (self._has_planned and phase in (IN_CHARGE, TESTING)):
            self.desired = v

    def step(self, parameters: Array) -> None:
        """Decide r_{t+1} from the cost parameters of sample t."""
        if self.desired is None:
            return
        cost, self._has_planned = self._costs.at(parameters), True
        self._costs.memory.x[:] = self._x
        try:
            proposal = np.array(self.planner.step(cost, self.desired.copy()), float, ndmin=1)
        except Exception as error:  # a user's planner must not stop the loop
            self.problem = f"the planner failed: {describe_failure(error)}"
            return
        if proposal.shape != self._shape or not np.isfinite(proposal).all():
            self.problem = self._describe_wrong(proposal)
            return
        self.problem = ""
        if type(self.planner) is Trend:  # its r is admissible already
            self.desired = proposal
        elif (admissible := cost.admissible_near(self._references.project(proposal))) is not None:
            self.desired = admissible

    def _describe_wrong(self, proposal: Array) -> str:
        if type(self.planner) is Trend:
            return NO_OPTIMUM
        return f"the planner gave {proposal.tolist()}, not {self._shape[0]} finite number(s)"

"""The whole controller in one process. The nodes call the same blocks in the same order."""

from __future__ import annotations

import math

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.estimator.estimator import Estimator
from ocorg_ros.feedback import Feedback
from ocorg_ros.governor.block import GovernorBlock
from ocorg_ros.governor.economic import EconomicGovernor
from ocorg_ros.governor.economic_kernels import LIMITING, TRACKING
from ocorg_ros.loop.sample_kernels import (
    NEEDS_REFERENCE,
    SATURATED,
    Sample,
    command_sample,
    reveal_sample,
)
from ocorg_ros.planner.block import PlannerBlock
from ocorg_ros.planner.trend import Trend
from ocorg_ros.system.mode import Mode
from ocorg_ros.system.system import System


class Controller:
    """Estimator, planner, governor and feedback. Per sample, call `command` and then `reveal`.

    After `command`, the attributes `state`, `r`, `v`, `mode` and `clipped` describe that sample,
    and `blind` says why its readings were unusable, if they were.
    """

    def __init__(
        self,
        system: System,
        estimator: Estimator,
        planner: PlannerBlock,
        governor: GovernorBlock,
        feedback: Feedback,
    ) -> None:
        self.system, self.estimator, self.planner = system, estimator, planner
        self.governor, self.feedback = governor, feedback
        self.mode, self.clipped, self.blind = Mode.HOLDING, False, ""
        self._r: Array | None = None
        self._v: Array | None = None
        self._last_reference: Array | None = None
        self._parameters: Array | None = None

    @property
    def state(self) -> Array:
        return self.estimator.state

    @property
    def r(self) -> Array | None:
        return self._r

    @property
    def v(self) -> Array | None:
        return self._v

    def command(self, y: Array) -> Array:
        """u_t from the readings. NaN is a fault; with `measured` set, it is an absent reading."""
        estimator, desired = self.estimator, self.planner.desired
        estimator.update(y)
        x, self.blind = estimator.state, estimator.implausible or self._unreadable(y)
        if self.blind:
            v, self.mode, u, self.clipped = None, Mode.FALLBACK, self.feedback.blind(x), False
        else:
            v, self.mode = self.governor.step(
                x, desired, self._v, self._last_reference, self._parameters, estimator.doubt
            )
            u, self.clipped = self.feedback.step(x, v)
        estimator.applied(u)
        self.planner.observe(v)
        self._r, self._v = v if desired is None else desired, v
        if v is not None:
            self._last_reference = v
        return u

    def reveal(self, parameters: Array) -> None:
        """Show the planner the cost of the sample just commanded."""
        self._parameters = parameters
        self.planner.step(parameters)

    def _unreadable(self, y: Array) -> str:
        sensors = self.system.sensors
        if not sensors.are_declared:
            for name, value in zip(sensors.states, y, strict=False):
                if not math.isfinite(value):
                    return f"The reading of {name} is {value}. Check the sensor."
        return ""


class FusedController(Controller):
    """The same for the default blocks, whose kernels it calls without Python in between."""

    def __init__(
        self,
        system: System,
        estimator: Estimator,
        planner: PlannerBlock,
        governor: GovernorBlock,
        feedback: Feedback,
    ) -> None:
        super().__init__(system, estimator, planner, governor, feedback)
        assert isinstance(governor.governor, EconomicGovernor)
        assert isinstance(planner.planner, Trend)
        self._choice, optimum = governor.governor.memory, system.costs.memory
        self._sample = Sample(
            not system.sensors.are_declared, False, self._choice.desired, self._choice.v
        )
        self._records = (estimator.memory, system.recovery, self._choice, self._sample)
        self._command = system.bind(command_sample, *self._records)
        self._reveal = system.bind(reveal_sample, optimum, planner.planner.memory, self._choice)
        self._y, self._p, self._u = estimator.memory.y, optimum.p, system.loop.u
        self._has_reference = self._has_started = False
        self._usual = {
            result + extra: (mode, bool(extra))
            for result, mode in ((TRACKING, Mode.TRACKING), (LIMITING, Mode.LIMITING))
            for extra in (0, SATURATED)
        }

    @property
    def state(self) -> Array:
        return self.system.loop.x.copy()

    @property
    def r(self) -> Array | None:
        return self.v if math.isnan(self._sample.desired[0]) else self._sample.desired.copy()

    @property
    def v(self) -> Array | None:
        return self._choice.v.copy() if self._has_reference else None

    def command(self, y: Array) -> Array:
        self._y[...] = y
        result = self._command() if self._has_reference else self._restart()
        if result in self._usual:
            self.mode, self.clipped = self._usual[result]
            return self._u.copy()
        return self._after_unusual(result)

    def reveal(self, parameters: Array) -> None:
        self._p[...] = parameters
        if self._has_started and not self._reveal():
            self.planner.problem = self.planner.describe_wrong(self.system.costs.memory.best)
        elif self.planner.problem:
            self.planner.problem = ""

    def _restart(self) -> int:
        """A sample without a last reference looks for one, and does not follow r yet."""
        choice, desired = self._choice, self._choice.desired.copy()
        choice.v[:] = np.nan
        if (result := self._command()) != NEEDS_REFERENCE:
            return result
        last = self._sample.last_reference
        choice.v[:] = last if self._has_started else self.governor.first_reference(self.state)
        choice.desired[:] = np.nan
        result = self._command()
        choice.desired[:] = desired
        return result

    def _after_unusual(self, result: int) -> Array:
        x, is_asked = self.state, self._has_reference and self._has_started
        self.blind, self.clipped = "", result >= SATURATED
        if result < 0:
            self.blind = self._unreadable(self._y) or self.estimator.explain(-1 - result)
            self.mode, plant = Mode.FALLBACK, self.system.plant
            predicts = plant.model.blind_fallback == "predicted"  # the kernel has done that
            u = self.feedback.finite(x) if predicts else plant.constant_fallback(x)
        else:
            self.mode = self.governor.mode_of(result % SATURATED, x, is_asked, True)
            u = self.feedback.finite(x)
            if self.mode is Mode.FALLBACK and not math.isnan(self._choice.v[0]):
                u, self.clipped = self.system.plant.constant_fallback(x), False  # x is undefined
        self._has_reference = self.mode is not Mode.FALLBACK
        if self._has_reference and not self._has_started:
            self._has_started, self._choice.desired[:] = True, self._choice.v
        self.estimator.applied(u)
        return u

"""The governor's part of a sample: from x, r and the last v to the new v and the mode.

The economic governor does all of that in the kernel `answer`. Any other runs here, in the same
order: permission to move, a waypoint around obstacles, the governor's step, the convergence test
of `progress_kernels`, and a recovery if neither a new v nor the last one is safe. A user's governor
is not trusted: its v must pass the safe set's test.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.follow_kernels import spread_references
from ocorg_ros.closed_loop.loop_kernels import follow_clearance
from ocorg_ros.closed_loop.system import System
from ocorg_ros.governor.answer_kernels import GRANTED, ON_STANDBY, Permit, answer, permission
from ocorg_ros.governor.classic import CommandGovernor, ScalarGovernor, farthest_safe
from ocorg_ros.governor.economic import EconomicGovernor
from ocorg_ros.governor.progress_kernels import HOLD, Progress, update_stage
from ocorg_ros.governor.route import make_route
from ocorg_ros.governor.route_kernels import steer
from ocorg_ros.governor.safe_sets import Predictive, margins_of
from ocorg_ros.governor.stall import StallWatch, is_as_good
from ocorg_ros.interfaces.mode import MODES, Mode
from ocorg_ros.interfaces.protocols import Governor, SafeSet
from ocorg_ros.plant.model_checks import describe_failure
from ocorg_ros.symbolic.kernels import Record

#: References that a restart tests, nearest first, for one that is safe.
_MOST_TRIED = 128


class GovernorBlock:
    """Answers `system.question`. Safety depends on no state of its own, so it may restart.

    `records` are the arguments of the kernel `answer`; empty for all but the economic governor.
    `problem` says why a user's governor was overruled in the last sample, if it was.
    """

    def __init__(self, system: System, governor: Governor, safe_set: SafeSet) -> None:
        self.governor, self.safe_set = governor, safe_set
        self.problem = ""
        self._system, self._stall = system, StallWatch(system.plant)
        self._is_classic = type(governor) in (ScalarGovernor, CommandGovernor)
        self._progress = None
        if self._is_classic and hasattr(safe_set, "horizon"):  # a level set cannot stall
            self._progress = Progress.of(system, safe_set.horizon)
            self._update_stage = system.bind(update_stage, self._progress)
        self._route = route = make_route(system)
        self._steer = None
        question = system.question
        permit = Permit(system.plant.model.waits_for_target, question.parameters, False)
        self._permission = system.bind(permission, question, permit)
        self._follow_clearance = system.bind(follow_clearance, question)
        self.records: tuple[Record, ...] = ()
        if isinstance(governor, EconomicGovernor):
            self.records = (permit, route, system.recovery, governor.memory)
            self._answer = system.bind(answer, question, *self.records)
        elif system.library.members["HAS_ROUTE"]:
            self._steer = system.bind(steer, route)

    @property
    def stall(self) -> str:
        """What keeps the reference from making progress; empty if it does."""
        return self._stall.text and f"{self._stall.text[0].upper()}{self._stall.text[1:]}."

    def answer(self) -> None:
        """Set the question's mode and v. v is NaN if no reference helps, for the fallback input."""
        loop, question = self._system.loop, self._system.question
        x, allowed = loop.x.copy(), self._permission()
        desired = question.desired.copy() if allowed == GRANTED else None
        if self.records:
            self._answer()
            v = desired if MODES[question.mode[0]] is Mode.TRACKING else question.reference
        else:
            v, mode = self._answer_in_python(x, desired)
            question.v[:] = np.nan if v is None else v
            question.mode[0] = MODES.index(Mode.STANDBY if allowed == ON_STANDBY else mode)
        has_stalled = self._stall.observe(x, lambda: self._command(x, v), v, desired)
        if has_stalled and is_as_good(self._extra_cost(v, desired)):
            self._stall.text = ""
        loop.x[:] = x  # a user's block may have asked the system about other states

    def margin(self, x: Array, v: Array) -> float:
        """The least of the safe set's margins; NaN if it has none."""
        margins = margins_of(self.safe_set)
        return float(np.min(margins(x, v))) if margins else float("nan")

    def _answer_in_python(self, x: Array, desired: Array | None) -> tuple[Array | None, Mode]:
        question, route = self._system.question, self._route
        is_converging = self._system.loop.doubt[0] >= 1  # the estimate of the unmeasured states
        previous, goal = question.v.copy(), None if is_converging else desired
        if goal is not None and self._steer is not None:
            route.previous[:], route.desired[:] = previous, goal
            self._steer()
            goal = goal if np.array_equal(route.desired, goal) else route.desired.copy()
        self._follow_clearance()
        previous = self._nearest_safe(x, previous) if question.restarts[0] else previous
        return self._step_in_python(x, goal, desired, previous)

    def _nearest_safe(self, x: Array, goal: Array) -> Array:
        """A safe reference near `goal`, or else `goal`. Invariance holds only inside the set."""
        distances = np.linalg.norm(
            (self._candidates - goal) / self._system.references.width, axis=1
        )
        for v in [goal, *self._candidates[distances.argsort()[:_MOST_TRIED]]]:
            if self.safe_set.contains(x, v):
                return farthest_safe(self.safe_set, x, v, goal)
        return goal

    @cached_property
    def _candidates(self) -> Array:
        return spread_references(self._system.design)

    def _extra_cost(self, v: Array | None, desired: Array | None) -> Array:
        """L_s(v) - L_s(r)."""
        system = self._system
        points = system.steady_state(np.array([v, desired]))
        held, wanted = system.plant.cost(*points, system.question.parameters)[:, 0]
        return held - wanted

    def _command(self, x: Array, v: Array | None) -> Array:
        assert v is not None
        return self._system.plant.saturate(x, self._system.feedback(x, v))

    def _step_in_python(
        self, x: Array, goal: Array | None, desired: Array | None, previous: Array
    ) -> tuple[Array | None, Mode]:
        """`goal` is r or a waypoint, and None to hold. `is` tells which one a governor returned."""
        if goal is not None:
            v = self._propose(x, goal, previous)
            if v is goal and self._progress is not None:
                self._progress.goal[0] = np.nan
            if v is not previous and (v is goal or not self._must_hold(x, goal, previous)):
                return v, Mode.TRACKING if v is desired else Mode.LIMITING
        waiting = Mode.HOLDING if desired is None else Mode.LIMITING
        if self.safe_set.contains(x, previous):
            return previous, waiting
        found, mode = self._system.keep_or_recover(x, previous)
        # Noise may put a measurement outside a robust set while the true state is inside.
        tolerates = isinstance(self.safe_set, Predictive) or self._system.robust_set is not None
        if mode is Mode.HOLDING:
            return found, waiting if tolerates else Mode.RECOVERING
        return found, mode

    def _must_hold(self, x: Array, goal: Array, previous: Array) -> bool:
        if self._progress is None:
            return False
        self._system.loop.x[:], self._progress.previous[:] = x, previous
        self._progress.desired[:] = goal
        return self._update_stage() == HOLD

    def _propose(self, x: Array, desired: Array, previous: Array) -> Array:
        if self._is_classic:
            return self.governor.step(x, desired, previous)
        self.problem = ""
        try:
            v = np.array(
                self.governor.step(x.copy(), desired.copy(), previous.copy()), float, ndmin=1
            )
        except Exception as error:  # a user's governor must not stop the loop
            self.problem = f"the governor failed: {describe_failure(error)}"
            return previous
        if (
            v.shape == previous.shape
            and self._system.references.contains(v)
            and self.safe_set.contains(x, v)
        ):
            return desired if np.array_equal(v, desired) else v
        if not np.array_equal(v, previous):
            self.problem = f"the governor's answer {v.tolist()} is not in the safe set"
        return previous

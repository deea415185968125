"""Runs a governor, checks its answer, and finds a reference when the last one is not safe."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.governor.classic import CommandGovernor, ScalarGovernor, farthest_safe
from ocorg_ros.governor.economic import EconomicGovernor
from ocorg_ros.governor.economic_kernels import LIMITING, TRACKING
from ocorg_ros.governor.progress_kernels import RESTING, Progress, pace
from ocorg_ros.governor.safe_sets import Predictive
from ocorg_ros.governor.stall import StallWatch
from ocorg_ros.plant.model_checks import describe_failure
from ocorg_ros.system.mode import Mode
from ocorg_ros.system.protocols import Governor, SafeSet
from ocorg_ros.system.rollout_kernels import BREAKING, HOPELESS, SAFE
from ocorg_ros.system.system import System

_MOST_TRIED = 128


class GovernorBlock:
    """Chooses v_t. Safety rests on nothing that it keeps between samples, so it may restart."""

    def __init__(self, system: System, governor: Governor, safe_set: SafeSet) -> None:
        self.governor, self.safe_set = governor, safe_set
        self.problem = ""
        self._system, self._stall = system, StallWatch(system.plant)
        self._checks_itself = type(governor) in (ScalarGovernor, CommandGovernor)
        self.route = self._progress = None
        if self._checks_itself and hasattr(safe_set, "horizon"):  # a level set cannot stall
            self._progress = Progress.of(system, safe_set.horizon)
            self._pace = system.bind(pace, self._progress)
        if system.design.steady_states.has_holes:
            from ocorg_ros.governor.route import Route

            self.route = Route(system)

    @property
    def stall(self) -> str:
        """What keeps the reference from making progress; empty if it does."""
        return self._stall.text and f"{self._stall.text[0].upper()}{self._stall.text[1:]}."

    def step(
        self,
        x: Array,
        desired: Array | None,
        previous: Array | None,
        hint: Array | None = None,
        parameters: Array | None = None,
        doubt: float = 0.0,
    ) -> tuple[Array | None, Mode]:
        """(v_t, mode); v_t is None if the feedback is hopeless at every reference.

        Args:
            x: The state.
            desired: r_t, or None to hold.
            previous: The v applied at the last sample, or None if there was none.
            hint: Where to look first when there is no `previous`.
            parameters: The last known cost parameters.
            doubt: The estimator's.
        """
        self._system.loop.doubt[0] = doubt
        if previous is None:
            previous, desired = self.first_reference(x) if hint is None else hint, None
            if not isinstance(self.governor, EconomicGovernor):
                previous = self._nearest_safe(x, previous)
        goal = None if doubt >= 1 else desired
        if goal is not None and self.route is not None:
            goal = self.route.toward(previous, goal)
        if isinstance(self.governor, EconomicGovernor):
            if parameters is not None:
                self.governor.parameters[:] = parameters
            result = self.governor.decide(x, goal, previous)
            mode = self.mode_of(result, x, desired is not None, goal is desired)
            v = None if mode is Mode.FALLBACK else self.governor.memory.v.copy()
            v = desired if mode is Mode.TRACKING else v
        else:
            v, mode = self._step_in_python(x, goal, desired, previous)
        self._stall.observe(x, lambda: self._command(x, v), v, desired)
        return v, mode

    def mode_of(self, result: int, x: Array, is_asked: bool, is_direct: bool) -> Mode:
        """What a result of the economic governor's kernel means."""
        if result in (TRACKING, LIMITING):
            return Mode.TRACKING if result == TRACKING and is_direct else Mode.LIMITING
        if result == HOPELESS or (result != SAFE and not self._system.is_defined_at(x)):
            return Mode.FALLBACK
        if result == BREAKING:
            return Mode.RECOVERING
        return Mode.LIMITING if is_asked else Mode.HOLDING

    def margin(self, x: Array, v: Array) -> float:
        """The least of the safe set's margins; NaN if it has none."""
        margins = getattr(self.safe_set, "margins", None)
        return float(np.min(margins(x, v))) if margins else float("nan")

    def first_reference(self, x: Array) -> Array:
        """The reference whose steady state is nearest to x."""
        system, plant, steady = self._system, self._system.plant, self._system.design.steady_states
        own = plant.reference_of(x, plant.initial_input)
        candidates = list(self._candidates)
        if own is not None and np.isfinite(own).all():
            v = system.references.project(np.array(own, dtype=float))
            if not steady.has_holes or steady.admits(v):
                if set(plant.reference_names) <= set(plant.state_names):
                    return v
                candidates.insert(0, v)
        errors = (steady(np.array(candidates))[0] - x) / steady.scales[: plant.n]
        return candidates[int(np.nan_to_num((errors**2).sum(axis=1), nan=np.inf).argmin())].copy()

    def _nearest_safe(self, x: Array, goal: Array) -> Array:
        """A set's guarantee starts only inside it. Without such a reference, this is the goal."""
        distances = np.linalg.norm(
            (self._candidates - goal) / self._system.references.width, axis=1
        )
        for v in [goal, *self._candidates[distances.argsort()[:_MOST_TRIED]]]:
            if self.safe_set.contains(x, v):
                return farthest_safe(self.safe_set, x, v, goal)
        return goal

    @cached_property
    def _candidates(self) -> Array:
        references = self._system.references
        spread = references.samples({1: 65, 2: 11, 3: 5}.get(references.size, 3))
        return self._system.design.steady_states.admitted(spread)

    def _command(self, x: Array, v: Array | None) -> Array:
        assert v is not None
        return self._system.plant.saturate(x, self._system.feedback(x, v))

    def _step_in_python(
        self, x: Array, goal: Array | None, desired: Array | None, previous: Array
    ) -> tuple[Array | None, Mode]:
        if goal is not None:
            v = self._propose(x, goal, previous)
            if v is goal and self._progress is not None:
                self._progress.goal[0] = np.nan
            if v is not previous and (v is goal or not self._must_rest(x, goal, previous)):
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

    def _must_rest(self, x: Array, goal: Array, previous: Array) -> bool:
        if self._progress is None:
            return False
        self._system.loop.x[:], self._progress.previous[:] = x, previous
        self._progress.desired[:] = goal
        return self._pace() == RESTING

    def _propose(self, x: Array, desired: Array, previous: Array) -> Array:
        if self._checks_itself:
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

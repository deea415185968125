"""The estimator, the supervisor and the feedback: all of a sample but the governor's answer."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.follow_kernels import Follower
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.estimator import Estimator
from ocorg_ros.interfaces.mode import DISABLED, HOLDING, IN_CHARGE, MODES, TESTING, Mode
from ocorg_ros.loop import sample_kernels
from ocorg_ros.loop.sample_kernels import SILENT, USABLE, WAS_INACTIVE, Sample
from ocorg_ros.loop.servo_kernels import Tracker
from ocorg_ros.loop.supervisor_kernels import Supervisor
from ocorg_ros.loop.weight_check import WeightCheck
from ocorg_ros.models.urdf.model import RobotModel

#: Of an arm's joint, in SI units: the speed that is rest, and the deceleration that is braking.
_AT_REST, _BRAKING = 1e-3, 0.02


class InnerLoop:
    """Per sample, call `read` and `sense`, have `system.question` answered, and call `act`.

    The properties describe the last sample.

    Args:
        system: The closed loop.
        estimator: On that system.
        infers: Whether a plant that does not answer its commands puts the loop on standby.
        needs_every_reading: Whether a NaN among the readings is a fault at once.
    """

    def __init__(
        self, system: System, estimator: Estimator, infers: bool, needs_every_reading: bool
    ) -> None:
        plant, self.system, self.estimator = system.plant, system, estimator
        zero, one = np.array([[0], [1]], dtype=np.int64)
        self.sample = Sample(
            needs_every_reading=needs_every_reading,
            predicts_blindly=plant.model.blind_fallback == "predicted",
            has_initial_input=plant.model.initial_input is not None,
            is_delayed=np.sign(plant.memory.delays).astype(np.int64),
            newest=np.array([plant.memory.newest.get(i, -1) for i in range(plant.m)], np.int64),
            actual=np.full(plant.m, np.nan),
            elapsed=one,
            is_silent=zero,
            is_enabled=one,
            takes_over=zero,
            awaits_target=zero,
            is_ignored=zero,
            has_started=zero,
            last_reference=np.full(plant.o, np.nan),
            desired=np.full(plant.o, np.nan),
            holding=np.zeros(plant.m),
            bad_channel=USABLE * one,
            mode=HOLDING * one,
            is_saturated=zero,
            follower=Follower.of(system.design),
            supervisor=Supervisor.of(system, infers),
            tracker=Tracker.of(system),
        )
        self.records = (estimator.memory, system.question, self.sample)
        self._weight_check = WeightCheck.of(plant)
        self._speeds = slice(plant.m, 2 * plant.m if isinstance(plant.model, RobotModel) else 0)

    def enable(self, is_enabled: bool, takes_over: bool = True) -> None:
        """From the next sample on. With `takes_over`, it also ends an inferred standby."""
        self.sample.is_enabled[0] = is_enabled
        self.sample.takes_over[0] |= is_enabled and takes_over

    def await_target(self) -> None:
        """From the next sample on, stand by as if the plant had not answered."""
        self.sample.awaits_target[0] = 1

    def read(
        self, y: Array | float, actual: Array | float, elapsed: int = 1, is_silent: bool = False
    ) -> None:
        """Take in the readings and the inputs as read, `elapsed` samples after the last ones."""
        sample = self.sample
        self.estimator.memory.y[:], sample.actual[:] = y, actual
        sample.elapsed[0], sample.is_silent[0] = elapsed, is_silent

    @cached_property
    def sense(self) -> Callable[[], bool]:
        """Estimates, and poses the governor's question. False if the readings are unusable."""
        return self.system.bind(sample_kernels.sense, *self.records)

    @cached_property
    def act(self) -> Callable[[], None]:
        """Leaves the command in `u`."""
        return self.system.bind(sample_kernels.act, *self.records)

    def answer(self, v: Array | None, verdict: Mode) -> None:
        """Take in the governor's v and mode, as from its node."""
        question = self.system.question
        question.v[:], question.mode[0] = np.nan if v is None else v, MODES.index(verdict)

    def answer_alone(self, searches: bool) -> None:
        """Without the governor: hold v. With `searches`, replace it if it is no longer safe."""
        question, phase = self.system.question, self.phase
        v: Array | None = question.v.copy()
        verdict = Mode.HOLDING
        if phase == IN_CHARGE and np.isnan(self.sample.last_reference[0]):
            v, verdict = None, Mode.FALLBACK
        elif searches:
            v, verdict = self.system.keep_or_recover(self.state, question.v.copy())
        self.answer(v, verdict if phase in (IN_CHARGE, TESTING) else Mode.STANDBY)

    def restore(self, correction: Array, state: Array, v: Array | None, phase: int) -> None:
        """Resume from what a node had before its restart."""
        self.estimator.restore(correction, state)
        sample, windup = self.sample, self.sample.supervisor.windup
        windup.confirmed[:] = windup.candidate[:] = correction
        sample.has_started[0], sample.last_reference[:] = 1, np.nan if v is None else v
        sample.supervisor.phase[0] = phase

    @property
    def state(self) -> Array:
        return self.system.loop.x.copy()

    @property
    def predicted(self) -> Array:
        """The next sample's state, by the corrected model."""
        loop = self.system.loop
        return self.system.library.formula("dynamics").at(loop.x, loop.u, loop.correction)

    @property
    def is_arm_moving(self) -> bool:
        return bool((np.abs(self.state[self._speeds]) > _AT_REST).any())

    @property
    def is_braking(self) -> bool:
        """Whether the command slows an arm. Under a learnt error, its speed need not reach zero."""
        fall = np.abs(self.state[self._speeds]) - np.abs(self.predicted[self._speeds])
        return self.is_arm_moving and bool((fall > _BRAKING * self.system.plant.sample_time).any())

    @property
    def u(self) -> Array:
        return self.system.loop.u.copy()

    @property
    def v(self) -> Array | None:
        return self.system.question.reference

    @property
    def mode(self) -> Mode:
        return MODES[self.sample.mode[0]]

    @property
    def phase(self) -> int:
        return int(self.sample.supervisor.phase[0])

    @property
    def clipped(self) -> bool:
        return bool(self.sample.is_saturated[0])

    @property
    def blind(self) -> str:
        """Why the readings are faulty; empty if they are not, or if there were none."""
        channel = int(self.sample.bad_channel[0])
        return "" if channel in (USABLE, SILENT) else self.estimator.explain(channel)

    def warnings(self) -> dict[str, str]:
        """By cause: a standby, a failed input, and the estimator's. Call it once per sample."""
        supervisor, names, found = self.sample.supervisor, self.system.plant.input_names, {}
        if self.phase not in (IN_CHARGE, DISABLED):
            waits = self.system.plant.model.waits_for_target
            cause = supervisor.cause[0]
            event = (
                "The readings were gone"
                if cause < 0
                else f"The plant did not answer {names[cause]}"
            )
            found["standby"] = (
                f"{event}, so the loop stands by until "
                f"{'it gets a new target' if waits else 'the plant answers again'}. A stop, an "
                "inactive controller, a manual input or a weak drive does that."
            )
            if cause == WAS_INACTIVE:
                found["standby"] = "The controller is active now. The loop awaits a new target."
            elif self.system.plant.model.setpoints and cause >= 0:
                found["standby"] += " If the servo is merely slow or soft, raise following_error."
        elif (failed := supervisor.failed_input[0]) >= 0:
            found[f"silent {names[failed]}"] = (
                f"The plant does not answer {names[failed]} as the model says. Check that "
                "actuator and its limits."
            )
        if self._weight_check:
            is_valid = self.phase == IN_CHARGE and not self.blind
            found |= self._weight_check.step(self.state, self.u, is_valid)
        return found | self.estimator.warnings()

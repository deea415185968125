"""The feedback node: it forms each sample, estimates x, gets v from the governor, and sends u.

If the governor does not answer within `deadline`, it keeps the last v. That is safe, since the
safe set is invariant for a constant v.
"""

from __future__ import annotations

import math
import secrets
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from std_msgs.msg import String
from std_srvs.srv import SetBool

from ocorg_ros import topics
from ocorg_ros.bags.loop_info import describe_loop
from ocorg_ros.errors import InputError
from ocorg_ros.estimator.changes import spelled
from ocorg_ros.interfaces.mode import DISABLED, Mode
from ocorg_ros.launching.processes import BROKE_CONSTRAINT
from ocorg_ros.nodes.base import LOCKSTEP_DEADLINE, LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.driver.actuator import Actuator
from ocorg_ros.nodes.driver.monitor import Monitor
from ocorg_ros.nodes.driver.routes import check_routes
from ocorg_ros.nodes.driver.sample_gate import SampleGate
from ocorg_ros.nodes.driver.sampler import Sample
from ocorg_ros.nodes.driver.state_input import StateInput
from ocorg_ros.nodes.driver.takeover import Takeover
from ocorg_ros.nodes.handover import Journal, last_sample
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.sample_publisher import SamplePublisher
from ocorg_ros.nodes.wiring import NANOSECONDS
from ocorg_ros.topics import Tag

if TYPE_CHECKING:
    from ocorg_ros.nodes.governor import GovernorNode

_MODES = {mode.value: mode for mode in Mode}


@dataclass
class _Question:
    """A sample that waits for its command."""

    sample: Sample
    ticket: str
    asked: float  # steady time at which the sample was complete


class FeedbackNode(LoopNode):
    role = "feedback"
    #: The governor of a composed process, which answers on the same system, without a message.
    governor: GovernorNode | None = None

    def connect(self) -> None:
        plant, setup = self.plant, self.setup
        check_routes(setup)
        self._inner = inner = setup.inner_loop()
        self._sense, self._act = inner.sense, inner.act
        setup.system.library.build()
        self._patience = (
            LOCKSTEP_DEADLINE if self.lockstep else self.settings["deadline"] * plant.sample_time
        )
        self._has_time_to_search = True
        self._external = self.settings["plant"] == "external"
        self._steps, self._step, self._knows_step = setup.steps, -1, False
        self._hold = False
        self._question: _Question | None = None
        self._session, self._asked = secrets.token_hex(4), 0
        self._started = False
        self.health.figures |= {"missed_samples": 0, "coasted_samples": 0}
        self._monitor, self._sample_out = Monitor(self), SamplePublisher(self)
        self._actuator, self._journal = Actuator(self, inner), Journal(self, topics.APPLIED)
        is_gated = plant.model.setpoints and self._external and not self.lockstep
        self._gate = SampleGate(plant.sample_time) if is_gated else None
        self._takeover = Takeover(self, inner)
        self._states = StateInput(self, self._takeover, self._on_sample)
        if self.governor is None:
            self.listen(topics.GOVERNED_REFERENCE, self._on_answer)
        self.create_service(SetBool, "hold", self._on_hold)
        names = {topic: self.resolve_topic_name(topic) for topic in topics.RECORDED}
        self.publisher(topics.LOOP_INFO).publish(String(data=describe_loop(setup, names)))

    def poll(self, now: float) -> float:
        return min(self._poll_samples(now), self._actuator.commands.poll(now))

    def _poll_samples(self, now: float) -> float:
        if not self._started:
            self._start_when_ready()
            return now + 0.02
        if self._question is not None and self.governor is not None:
            if (due := self.governor.ready_at(self._step, self._question.asked)) > now:
                return due
            self._answer_here(self.governor)
        if self._question is not None:
            if now < self._question.asked + self._patience:
                return self._question.asked + self._patience
            self._act_without_governor()
        if self.stopping:
            return self._actuator.wind_down(now) if self._external else math.inf
        if self._states.fails_to_start():
            self._report_no_state(self._states.why_silent([]))
            return now + 0.02 if self.lockstep else self._actuator.keep_blind(now)
        return self._states.poll(now)

    def is_idle(self) -> bool:
        return self._question is None

    def inspect(self) -> None:
        self._states.check()
        self._actuator.commands.check()
        if self._started:
            self._states.clock.check()
        system = self.setup.system
        for name, value in zip(system.correction_names, system.correction.tolist(), strict=True):
            self.health.figures[name] = f"{value:.6g}"
        moved = self._inner.estimator.changes().items()
        self.health.figures["moved"] = ", ".join(spelled(*item) for item in moved)
        self.health.figures["gains"] = "designed online" if system.is_redesigned else "as designed"
        faults = [reader.fault for reader in self._states.readers.per_topic]
        commands = self._actuator.commands
        if commands.is_misnamed or (
            not self._states.has_sampled and any([*faults, commands.fault])
        ):
            self.stopping, self.exit_status = True, InputError.exit_status

    def has_work_left(self) -> bool:
        return self._external and (self._actuator.is_ramping or self._actuator.is_moving)

    def finish(self) -> None:
        if self._external and self._started:
            self._actuator.leave()
        else:
            self._actuator.commands.close()
        if self._external and self.health.figures["violations"]:
            self.exit_status = BROKE_CONSTRAINT

    def _start_when_ready(self) -> None:
        presence = self.presence
        was_running = presence.loop_is_running or self._journal.last is not None
        rejoining = was_running and presence.is_connected_to("governor")
        goes_ahead = rejoining or (self._external and presence.is_overdue)
        awaited = ([] if goes_ahead else presence.awaited()) + self._actuator.commands.awaited()
        if awaited:
            self.health.figures["mode"] = f"waiting for {', '.join(awaited)}"
            return
        if self._actuator.commands.fault:
            return  # `inspect` ends the run
        self._started = True
        self._actuator.commands.start()
        self.health.figures["mode"] = "waiting for the state"
        if (kept := last_sample(self, self._journal.last)) is not None:
            self._inner.restore(kept.correction, kept.x, kept.v, kept.tag.phase)
            self._takeover.restore(kept.tag)
            self._actuator.knows_state = True
        # A plant in lock-step may publish its state only once; any other will send a newer one.
        self._states.open(with_latest=not self._external and not rejoining)

    def _on_sample(self, sample: Sample, arrived: float) -> None:
        if self._question is not None:
            self._act_without_governor()
        if self._gate is not None:
            now = self._states.clock.now() / NANOSECONDS
            age = (self.ros_time() - sample.stamp) / NANOSECONDS
            sample.advance = self._gate.admit(sample.y, sample.advance, now, age)
        if self.stopping or not sample.advance:
            return
        self._step += sample.advance
        elapsed = self._actuator.catch_up(sample.advance)
        self._takeover.set_controller_active(self._actuator.commands.is_receiver_active)
        has_reading = any(value == value for value in sample.y)
        if sample.silent and not has_reading and not self.lockstep:
            self._actuator.send_blind(elapsed)
            self._report_no_state(self._states.why_silent(sample.silent))
            self.health.count("missed_samples", sample.advance)
            return
        inner, y = self._inner, sample.y + self._states.disturbances_at(self._step)
        inner.read(np.array(y), self._takeover.actual(), elapsed, bool(sample.silent))
        self._asked += 1
        self._question = _Question(sample, f"{self._session}-{self._asked}", arrived)
        if self._sense():
            if self.governor is None:
                self._ask(self._question, self.setup.system.question.v.tolist())
            elif not (self._knows_step and self.governor.ready_at(self._step, arrived)):
                self._answer_here(self.governor)
            self.health.clear("state")
        else:
            self._apply()
            self._report_no_state(inner.blind or self._states.why_silent(sample.silent))
        self.health.count("missed_samples", sample.advance - 1)
        self.health.count("coasted_samples", not has_reading)

    def _ask(self, question: _Question, start: list[float]) -> None:
        tag = self._tag(question.ticket)
        tag.step = self._step if self._knows_step else -1
        tag.restarts = bool(self.setup.system.question.restarts[0])
        self._sample_out.publish_question(question.sample.stamp, start, tag)

    def _answer_here(self, governor: GovernorNode) -> None:
        """With the governor in this process. All other messages follow the command."""
        question = self._question
        assert question is not None
        if not self._knows_step:
            self._resume(governor.completed(Tag(), question.sample.stamp))
        start = self.setup.system.question.v.tolist()
        governor.decide(self._hold)
        tag = self._apply()
        if self._sample_out.has_question_subscriber():
            self._ask(question, start)
        governor.conclude(question.sample.stamp, tag)
        self._report_fallback()

    def _resume(self, tag: Tag) -> None:
        """After a restart, the governor remembers where the run stands."""
        self._knows_step, self._step = True, max(tag.step, self._step)
        self._hold |= tag.hold

    def _report_no_state(self, cause: str) -> None:
        is_disabled = self._inner.phase == DISABLED
        self.health.figures["mode"] = (Mode.STANDBY if is_disabled else Mode.FALLBACK).value
        action = " Applying the fallback input." if self._actuator.has_sent else ""
        self.health.report("state", ERROR, cause + action, 2 + self.plant.sample_time)

    def _on_answer(self, answer: Vector) -> None:
        question, tag = self._question, answer.tag
        if question is None or tag.ticket != question.ticket:
            self.health.count("late_references_dropped")
            return
        if tag.design != self.design_hash:
            self._act_without_governor()
            return
        if not self._knows_step:
            self._resume(tag)
        v = answer.read(self.plant.reference_names)
        mode = _MODES.get(tag.mode, Mode.HOLDING)
        self._inner.answer(v, Mode.FALLBACK if v is None and mode is not Mode.STANDBY else mode)
        self._apply()
        self._report_fallback()

    def _report_fallback(self) -> None:
        if self._inner.mode is Mode.FALLBACK:
            self.health.report(
                "fallback",
                ERROR,
                "No reference is safe for this state. Applying the fallback until one is.",
            )

    def _act_without_governor(self) -> None:
        began, inner = time.thread_time(), self._inner
        inner.answer_alone(self._has_time_to_search)
        # Uncompiled, that search can take samples, and a late command is the greater harm.
        self._has_time_to_search &= time.thread_time() - began < self._patience
        self._apply()
        text = "No usable answer from the governor in time"
        if inner.mode is Mode.FALLBACK:
            self.health.report(
                "fallback", ERROR, f"{text}, and no reference to hold. Applying the fallback."
            )
        else:
            is_back = inner.mode is Mode.RECOVERING
            action = "Steering back alone" if is_back else "Holding the last reference"
            self.health.report("governor", WARN, f"{text}. {action}.")
        self.health.count("missed_deadlines")

    def _tag(self, ticket: str) -> Tag:
        inner, disabled = self._inner, not self._takeover.by_service
        head = (self._step, ticket, self.design_hash, inner.mode.value, self._hold, inner.phase)
        return Tag(*head, disabled=disabled)

    def _apply(self) -> Tag:
        assert self._question is not None
        question, self._question = self._question, None
        inner, sample = self._inner, question.sample
        self._act()
        u, tag = inner.u, self._tag(question.ticket)
        latency = self._actuator.send(sample.stamp, u, str(tag)) - question.asked
        read = self._sample_out.publish_applied(sample, inner, latency, tag)
        self._monitor.report(inner)
        self._monitor.observe(read, inner, sample.advance == 1)
        self.health.time_step(latency)
        if latency > self._patience and self.governor is not None:  # nothing can interrupt it
            self.health.count("missed_deadlines")
        self.health.figures |= {"step": self._step, "on_hold": self._hold}
        self.presence.mark_running()
        if 0 < self._steps <= self._step + 1:
            self.stopping, self._actuator.lets_sample_end = True, True
            self.linger = max(self.linger, 0 if self.lockstep else self.plant.sample_time)
        return tag

    def _on_hold(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._hold = request.data
        response.success = True
        response.message = (
            "The reference is on hold." if self._hold else "The reference is free to move."
        )
        self.note(response.message)
        return response

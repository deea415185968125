"""The governor node: answers each sample with the reference that is safe for it."""

from __future__ import annotations

import math
import time

from sensor_msgs.msg import JointState

from ocorg_ros import topics
from ocorg_ros.arrays import Array, labelled
from ocorg_ros.nodes.base import LOCKSTEP_DEADLINE, LoopNode
from ocorg_ros.nodes.clock import LoopClock
from ocorg_ros.nodes.cost_input import CostInput
from ocorg_ros.nodes.handover import Keeper
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import prefixed, read_vector, stamp_of, vector_message
from ocorg_ros.system.mode import MODES, Mode
from ocorg_ros.topics import Tag


class GovernorNode(LoopNode):
    """Each question brings the reference really applied, so no step builds on a lost one."""

    role = "governor"

    def connect(self) -> None:
        plant = self.plant
        self._governing = self.setup.governor_block()
        self.setup.system.library.build()
        self._x_names, self._v_names = (
            prefixed("x", plant.state_names),
            prefixed("v", plant.reference_names),
        )
        self._p_names = prefixed("p", plant.cost_names)
        self._keeper, self._time = Keeper(self), LoopClock(self)
        self._desired: Array | None = None
        self._cost_parameters: Array | None = None
        self._desired_step, self._desired_age = -1, 0
        self._waiting: tuple[JointState, Tag, float] | None = None
        self._last: tuple[Array, Array] | None = None
        # Kept for a feedback node that restarts.
        self._last_tag, self._last_stamp, self._last_time = Tag(), 0, 0
        self._answer_out = self.publisher(topics.GOVERNED_REFERENCE)
        self.subscribe(topics.DESIRED_REFERENCE, self._on_desired)
        self.subscribe(topics.SAMPLE, self._on_sample)
        # Kept for a planner that restarts.
        self._costs = CostInput(self) if self.settings["cost"] == "external" else None

    def poll(self, now: float) -> float:
        self._time.now()  # it tells a jump by the time since it last looked
        if self._waiting is None:
            return math.inf
        message, tag, give_up = self._waiting
        if self._desired_step < tag.step and now < give_up:
            return give_up
        self._waiting = None
        self._answer(message, tag)
        return math.inf

    def inspect(self) -> None:
        self._keeper.offer()
        if self._last is not None:
            self.health.figures["safety_margin"] = round(self._governing.margin(*self._last), 6)

    def _on_desired(self, message: JointState) -> None:
        desired = read_vector(message, self.plant.reference_names)
        self._desired = None if desired is None else self.setup.system.references.project(desired)
        self._cost_parameters = read_vector(message, self._p_names)
        self._desired_step, self._desired_age = Tag.parse(message.header.frame_id).step, 0

    def _on_sample(self, message: JointState) -> None:
        tag = Tag.parse(message.header.frame_id)
        if self.lockstep and self._desired_step < tag.step:
            self._waiting = (message, tag, time.monotonic() + LOCKSTEP_DEADLINE / 2)
        else:
            self._answer(message, tag)

    def _answer(self, message: JointState, tag: Tag) -> None:
        began, stamp = time.monotonic(), stamp_of(message)
        x, previous = read_vector(message, self._x_names), read_vector(message, self._v_names)
        if x is None or previous is None:
            return
        if tag.step < 0 <= self._last_tag.step:
            tag.step = self._last_tag.step + self._samples_until(stamp)
            tag.hold = tag.hold or self._last_tag.hold
        self._keeper.take(message, tag)
        self._desired_age += 1
        planner_is_quiet = self._desired_age > self.settings["state_timeout"]
        desired = None if tag.hold or planner_is_quiet else self._desired
        loop, question = self.setup.system.loop, self.setup.system.question
        doubt = read_vector(message, self.setup.system.doubt_names)
        loop.x[:], loop.doubt[:] = x, 0.0 if doubt is None else doubt
        question.v[:], question.restarts[0], question.phase[0] = previous, tag.restarts, tag.phase
        question.desired[:] = math.nan if desired is None else desired
        question.parameters[:] = (
            math.nan if self._cost_parameters is None else self._cost_parameters
        )
        self._governing.answer()
        v, mode = question.reference, MODES[question.mode[0]]
        answer = Tag(tag.step, tag.ticket, self.design_hash, mode.value, tag.hold)
        names, values = ([], []) if v is None else (self.plant.reference_names, v.tolist())
        self._answer_out.publish(vector_message(stamp, names, values, answer))
        spent = time.monotonic() - began
        self._last_tag, self._last_stamp, self._last_time = tag, stamp, self._time.now()
        if v is not None:
            self._last = (x, v)
        if self._costs is not None:
            self._costs.advance(stamp)
        self._report(x, mode, spent, planner_is_quiet)

    def _samples_until(self, stamp: int) -> int:
        """Since the last sample: by the stamps, unless they have jumped."""
        by_stamp = round((stamp - self._last_stamp) / self.period)
        by_clock = round((self._time.now() - self._last_time) / self.period)
        if self.lockstep:
            return int(stamp != self._last_stamp)
        return by_stamp if 0 <= by_stamp <= by_clock + self.settings["state_timeout"] else by_clock

    def _report(self, x: Array, mode: Mode, spent: float, planner_is_quiet: bool) -> None:
        health = self.health
        health.time_step(spent)
        health.figures |= {"mode": mode.value, "on_hold": self._last_tag.hold}
        self.presence.mark_running()
        if not self.lockstep and spent > self.settings["deadline"] * self.plant.sample_time:
            health.count("missed_deadlines")
            is_compiled = self.setup.system.library.compiled
            remedy = "Give it a core of its own" if is_compiled else "Have it compiled"
            text = f"A step took {1e3 * spent:.0f} ms, past the deadline."
            health.report("slow", WARN, f"{text} {remedy}, or lower `horizon`.")
        if planner_is_quiet:
            health.report("planner", WARN, "The planner is quiet. Holding the last reference.", 0.5)
        if self._governing.stall:
            health.report("stall", WARN, self._governing.stall, 2 + self.plant.sample_time)
        if self._governing.problem:
            health.report(
                "governor", ERROR, f"Holding the last reference: {self._governing.problem}."
            )
        if mode in (Mode.FALLBACK, Mode.RECOVERING):
            state = labelled(self.plant.state_names, x)
            if mode is Mode.FALLBACK:
                health.report(
                    "no reference", ERROR, f"No reference is safe for the state {state}.", 0.5
                )
            else:
                health.report(
                    "outside",
                    WARN,
                    f"The state {state} is outside the safe set; steering back.",
                    0.5,
                )

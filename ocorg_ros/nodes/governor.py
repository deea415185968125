"""The governor node: answers each sample with the reference that is safe for it."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from ocorg_ros import topics
from ocorg_ros.arrays import Array, labelled
from ocorg_ros.interfaces.mode import MODES, Mode
from ocorg_ros.loop.setup import Setup
from ocorg_ros.nodes.base import LOCKSTEP_DEADLINE, LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.clock import LoopClock
from ocorg_ros.nodes.cost_input import CostInput
from ocorg_ros.nodes.handover import EstimateKeeper, Journal
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import prefixed
from ocorg_ros.topics import Tag

if TYPE_CHECKING:
    from ocorg_ros.nodes.feedback import FeedbackNode


class GovernorNode(LoopNode):
    """Each `sample` carries the v that was really applied, so a lost answer has no effect."""

    role = "governor"

    def share(self, host: LoopNode) -> Setup:
        """On the feedback's own system, question and answer need no copy."""
        cast("FeedbackNode", host).governor = self
        return host.setup

    def connect(self) -> None:
        plant = self.plant
        self._governing = self.setup.governor_block()
        self.setup.system.library.build()
        self._x_names = prefixed("x", plant.state_names)
        self._v_names = prefixed("v", plant.reference_names)
        self._p_names = prefixed("p", plant.cost_names)
        self._keeper, self._time = EstimateKeeper(self), LoopClock(self)
        self._desired: Array | None = None
        self._cost_parameters: Array | None = None
        self._desired_step, self._desired_age = -1, 0
        self._quiet_after, self._spent = self.settings["state_timeout"], 0.0
        self._waiting: tuple[Vector, float] | None = None
        self._last: tuple[Array, Array] | None = None
        # Kept for a feedback node that restarts.
        self._last_tag, self._last_stamp, self._last_time = Tag(), 0, 0
        if (journal := Journal(self, topics.APPLIED)).last is not None:
            self._last_tag, self._last_stamp = journal.last.tag, journal.last.stamp
            self._last_time = self._time.now() - journal.age
        self._answer_out = self.channel(topics.GOVERNED_REFERENCE)
        self.listen(topics.DESIRED_REFERENCE, self._on_desired)
        if not self.bus.is_composed:
            self.listen(topics.SAMPLE, self._on_sample)
        # Kept for a planner that restarts.
        keeps_costs = self.settings["cost"] == "external" and not self.bus.is_composed
        self._costs = CostInput(self) if keeps_costs else None

    def poll(self, now: float) -> float:
        self._time.now()  # it detects a jump only if it is read often
        if self._waiting is None:
            return math.inf
        sample, asked = self._waiting
        if now < (due := self.ready_at(sample.tag.step, asked)):
            return due
        self._waiting = None
        self._answer(sample)
        return math.inf

    def inspect(self) -> None:
        self._keeper.offer()
        if self._last is not None:
            loop = self.setup.system.loop
            kept = loop.x.copy(), loop.u.copy()  # they may be the feedback's
            self.health.figures["safety_margin"] = round(self._governing.margin(*self._last), 6)
            loop.x[:], loop.u[:] = kept

    def ready_at(self, step: int, asked: float) -> float:
        """0 if it can answer now. In lock-step it waits for r, until the time returned."""
        return asked + LOCKSTEP_DEADLINE / 2 if self.lockstep and self._desired_step < step else 0.0

    def completed(self, tag: Tag, stamp: int) -> Tag:
        """The tag, with the step and the hold that a feedback node has lost in a restart."""
        if not tag.step < 0 <= self._last_tag.step:
            return tag
        step = self._last_tag.step + self._samples_until(stamp)
        return replace(tag, step=step, hold=tag.hold or self._last_tag.hold)

    def decide(self, hold: bool) -> None:
        """Compute v for the x and the last v in `system.question`."""
        began, question = time.monotonic(), self.setup.system.question
        self._desired_age += 1
        is_held = hold or self._desired is None or self._desired_age > self._quiet_after
        question.desired[:] = math.nan if is_held else self._desired
        question.parameters[:] = (
            math.nan if self._cost_parameters is None else self._cost_parameters
        )
        self._governing.answer()
        self._spent = time.monotonic() - began

    def conclude(self, stamp: int, tag: Tag) -> None:
        """Publish the v that `decide` has computed, and update the diagnostics."""
        system, names = self.setup.system, self.plant.reference_names
        x, v, mode = system.loop.x.copy(), system.question.reference, MODES[system.question.mode[0]]
        if not self.bus.is_composed or self._answer_out.is_heard():
            answer = Tag(tag.step, tag.ticket, self.design_hash, mode.value, tag.hold)
            named = {} if v is None else dict(zip(names, v.tolist(), strict=True))
            self._answer_out.send(Vector(stamp, named, answer))
        self._last_tag, self._last_stamp, self._last_time = tag, stamp, self._time.now()
        if v is not None:
            self._last = (x, v)
        if self._costs is not None:
            self._costs.advance(stamp)
        self._report(x, mode, self._spent, self._desired_age > self._quiet_after)

    def _on_desired(self, plan: Vector) -> None:
        desired = plan.read(self.plant.reference_names)
        self._desired = None if desired is None else self.setup.system.references.project(desired)
        self._cost_parameters = plan.read(self._p_names)
        self._desired_step, self._desired_age = plan.tag.step, 0

    def _on_sample(self, sample: Vector) -> None:
        if self.ready_at(sample.tag.step, now := time.monotonic()):
            self._waiting = (sample, now)
        else:
            self._answer(sample)

    def _answer(self, sample: Vector) -> None:
        x, previous = sample.read(self._x_names), sample.read(self._v_names)
        if x is None or previous is None:
            return
        tag, system = self.completed(sample.tag, sample.stamp), self.setup.system
        self._keeper.take(sample._replace(tag=tag))
        loop, question, doubt = system.loop, system.question, sample.read(system.doubt_names)
        loop.x[:], loop.doubt[:] = x, 0.0 if doubt is None else doubt
        question.v[:], question.restarts[0], question.phase[0] = previous, tag.restarts, tag.phase
        self.decide(tag.hold)
        self.conclude(sample.stamp, tag)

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
            health.report("slow", WARN, f"{text} {remedy}, or lower `budget` or `horizon`.")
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
                text = f"The state {state} is outside the safe set; steering back."
                health.report("outside", WARN, text, 0.5)

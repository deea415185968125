"""The planner node. It works between samples, so no command ever waits for it."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.mode import IN_CHARGE, TESTING
from ocorg_ros.loop.blocks import make_preview
from ocorg_ros.nodes.base import LOCKSTEP_DEADLINE, LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.cost_input import CostInput
from ocorg_ros.nodes.driver.routes import wires_of
from ocorg_ros.nodes.driver.wired_costs import WiredCosts
from ocorg_ros.nodes.handover import EstimateKeeper, Journal
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import prefixed
from ocorg_ros.topics import Tag

#: How long it waits for a sample's cost, before it plans with the last one.
_SHARE_OF_SAMPLE_FOR_COST = 0.4


class PlannerNode(LoopNode):
    """Once sample t is commanded and its cost known, it publishes r for sample t + 1."""

    role = "planner"

    def connect(self) -> None:
        plant = self.plant
        self._planning = self.setup.planner_block()
        self._preview = make_preview(self.setup.system, self.settings)
        self.setup.system.library.build()
        self._live = {name: self.settings[name] for name in ("algorithm", "step_size")}
        self._v_names = prefixed("v", plant.reference_names)
        self._p_names = prefixed("p", plant.cost_names)
        self._scheduled = self.settings["cost"] != "external"
        unset = self.setup.schedule.unset if self.setup.schedule else []
        wired = wires_of(self.setup, plant.cost_names)
        self._has_no_forecast = np.array([name in [*unset, *wired] for name in plant.cost_names])
        self._expects_costs = self._scheduled and bool(plant.cost_names)
        self._patience = (
            LOCKSTEP_DEADLINE / 4
            if self.lockstep
            else _SHARE_OF_SAMPLE_FOR_COST * plant.sample_time
        )
        self._step, self._stamp, self._arrived = -1, -1, 0.0
        self._give_up: float | None = None
        self._samples_without_cost = 0
        self._planned_for: Array | None = None
        self._desired_out = self.channel(topics.DESIRED_REFERENCE)
        self._keeper, self._journal = EstimateKeeper(self), Journal(self, topics.APPLIED)
        self._wired = None if self._scheduled else WiredCosts(self)
        relays = bool(self._wired and self._wired.wires) or plant.model.targets is not None
        self._costs = CostInput(self, self._on_cost, relays)
        self._x_names = prefixed("estimated", plant.state_names)
        self._applied: tuple[Array | None, bool] = (None, False)
        self.listen(topics.APPLIED, self._on_applied)

    def poll(self, now: float) -> float:
        if self._give_up is not None and now >= self._give_up:
            self._plan()
        return self._give_up or math.inf

    def change(self, values: Mapping[str, object]) -> None:
        wanted = self._live.copy()
        wanted.update(values)
        if ":" in wanted["algorithm"] and wanted["algorithm"] != self.settings["algorithm"]:
            raise InputError("A factory runs code, so it can be named only at the start.")
        if wanted["algorithm"] == "ogd" or wanted["algorithm"] != self._live["algorithm"]:
            self._planning.planner = self.setup.planner(wanted["algorithm"], wanted["step_size"])
        self._live = wanted
        self.note(f"Now algorithm:={wanted['algorithm']} step_size:={wanted['step_size']:g}")

    def inspect(self) -> None:
        self.health.figures["algorithm"] = self._live["algorithm"]
        self._keeper.offer()
        if self._wired is not None:
            self._wired.readers.check()

    def _on_applied(self, applied: Vector) -> None:
        if self._give_up is not None:
            self._plan()
        tag, v = applied.tag, applied.read(self._v_names)
        step, stamp = tag.step, applied.stamp
        if step < 0:
            return
        # Wait for this sample's cost only from a source that sent the last sample's.
        cost_is_coming = self._costs.has_just_got(self._stamp) and (
            self._expects_costs or self._stamp >= 0
        )
        had_reference = self._planning.desired is not None
        self._keeper.take(applied)
        self._journal.write(applied)
        self._planning.observe(v, tag.phase)
        self._applied = (v, tag.phase not in (IN_CHARGE, TESTING))
        if self.plant.model.endless and (x := applied.read(self._x_names)) is not None:
            self.setup.system.loop.x[:] = x
        self._step, self._stamp, self._arrived = step, stamp, time.monotonic()
        if v is not None and not had_reference and step == 0:
            self._publish(step, stamp)
        if cost_is_coming and self._costs.newest_stamp != stamp:
            self._give_up = self._arrived + self._patience
        else:
            self._plan()

    def _on_cost(self) -> None:
        self._samples_without_cost = 0
        if self._give_up is not None and self._costs.newest_stamp >= self._stamp:
            self._plan()

    def _plan(self) -> None:
        began, health, self._give_up = time.monotonic(), self.health, None
        if self._wired is not None and self._wired.latest:
            self._costs.pass_on(self._stamp, self._wired.latest)
            self._wired.latest.clear()
        self._costs.advance(self._stamp, *self._applied)
        if self._costs.parameters is not None:
            self._planned_for = self._with_preview(self._costs.parameters)
            self._planning.step(self._planned_for)
        self._publish(self._step + 1, self._stamp + self.period)
        ended = time.monotonic()
        health.time_step(ended - began)
        health.figures["mode"] = (
            "holding" if self._costs.parameters is None or self._planning.problem else "planning"
        )
        if not self.lockstep and ended - self._arrived > self.plant.sample_time:
            health.count("missed_deadlines")
            health.report(
                "slow",
                WARN,
                "The planner takes longer than a sample. Try compile:=always or another algorithm.",
            )
        if self._planning.problem:
            health.report("planner", ERROR, f"Holding the reference: {self._planning.problem}.")
        self._samples_without_cost += 1
        if self._costs.parameters is None:
            wired = (
                [reader.full_name for reader in self._wired.readers.per_topic]
                if self._wired
                else []
            )
            where = " or ".join([*wired, self.resolve_topic_name(topics.COST_PARAMETERS)])
            health.report("no cost", WARN, f"No cost yet on {where}. Holding the reference.", 0.5)
        elif self._expects_costs and self._samples_without_cost > self.settings["state_timeout"]:
            health.report("no cost", WARN, "The cost source is quiet. Keeping the last cost.", 0.5)

    def _with_preview(self, present: Array) -> Array:
        """The cost parameters to plan for, given the forecast."""
        if self._preview is None:
            return present
        ahead, schedule = np.arange(self._preview.samples + 1), self.setup.schedule
        if schedule is None:
            rows = self._costs.expected(self._stamp + self.period * ahead)
        else:
            rows = np.where(self._has_no_forecast, present, schedule.at(self._step + ahead))
        return self._preview.parameters(self._step, rows, self.setup.system.correction)

    def _publish(self, step: int, stamp: int) -> None:
        desired, named = self._planning.desired, {}
        if desired is not None:
            named = dict(zip(self.plant.reference_names, desired.tolist(), strict=True))
        if self._planned_for is not None:
            named.update(zip(self._p_names, self._planned_for.tolist(), strict=True))
        self._desired_out.send(Vector(stamp, named, Tag(step, design=self.design_hash)))

"""The simulator node. It behaves as a driver must, including the watchdog on commands."""

from __future__ import annotations

import math
import time

import numpy as np
from std_msgs.msg import Float64MultiArray

from ocorg_ros import topics
from ocorg_ros.arrays import Array, labelled
from ocorg_ros.bags.cdr import vector_bytes
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.launching.processes import BROKE_CONSTRAINT
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.clock import LoopClock
from ocorg_ros.nodes.driver.readers import Readers
from ocorg_ros.nodes.driver.routes import ENABLE, wires_of
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import NANOSECONDS
from ocorg_ros.plant.limit_check import LimitCheck
from ocorg_ros.topics import Tag

_SECONDS_BETWEEN_REPEATS = 2.0
_SECONDS_BEFORE_COMPLAINING = 20.0
_LONGEST_CATCH_UP = 10_000  # samples
#: The stamps follow the ROS clock where it jumps by more than this.
_SMALLEST_JUMP = NANOSECONDS // 5


class PlantNode(LoopNode):
    """Publishes sample 0 once the loop is connected."""

    role = "plant"

    def connect(self) -> None:
        self._simulator = self.setup.simulator()
        self._limits, self._on_standby = LimitCheck(self._simulator.plant), False
        self._steps, self._step = self.setup.steps, 0
        self._stamp: int | None = None
        self._input = self._simulator.plant.constant_fallback(self._simulator.state)
        self._samples_since_command = 0
        self._answered = self._done = False
        self._repeat_at = time.monotonic() + _SECONDS_BEFORE_COMPLAINING
        self.health.figures["violations"] = 0
        self._state_out = self.publisher(topics.STATE)
        sensors = self.setup.sensors
        is_hidden = any(self.settings["sim.noise"]) or len(sensors.states) < self.plant.declared
        self._truth_out = self.publisher(topics.TRUE_STATE) if is_hidden else None
        self._time, self._ticked = LoopClock(self), 0
        self._heard: dict[str, float] = {}
        wires = wires_of(self.setup, sensors.disturbances)
        self._readers = Readers(self, wires, self._on_disturbances, held=wires)
        self._disturb()
        if self.settings["command_type"] == "float64_multi_array":
            self.subscribe(topics.COMMAND, self._on_array)
        else:
            self.listen(topics.COMMAND, self._on_vector)

    def poll(self, now: float) -> float:
        if self.stopping or self._done:
            return math.inf
        if self._stamp is None:
            self._start_when_ready(now)
            return now + 0.02
        if self.lockstep:
            if now >= self._repeat_at:  # for a feedback node that has restarted
                self._publish()
            return self._repeat_at
        passed = self._time.now() - self._ticked
        if abs(jump := self.ros_time() - self._stamp - passed) > _SMALLEST_JUMP:
            self._stamp += jump
        if elapsed := passed // self.period:
            for _ in range(min(elapsed, _LONGEST_CATCH_UP)):  # a plant does not wait for anyone
                self._advance()
            self._stamp += elapsed * self.period
            self._ticked += elapsed * self.period
            self._publish()
        if self.settings["use_sim_time"]:
            return math.inf
        return now + (self.period - passed % self.period) / NANOSECONDS

    def inspect(self) -> None:
        self._readers.check()

    def finish(self) -> None:
        if self.health.figures["violations"]:
            self.exit_status = BROKE_CONSTRAINT

    def _start_when_ready(self, now: float) -> None:
        presence, stamp = self.presence, self.ros_time()
        rejoining = presence.loop_is_running and presence.is_connected_to("feedback")
        awaited = ([] if rejoining else presence.awaited()) + ([] if stamp else ["/clock"])
        if not awaited:
            self._stamp, self.health.figures["mode"] = stamp, "running"
            self._ticked = self._time.now()
            self._publish()
            return
        self.health.figures["mode"] = f"waiting for {', '.join(awaited)}"
        if now > self._repeat_at:
            self.health.report("start", WARN, f"Still {self.health.figures['mode']}.")

    def _on_vector(self, command: Vector) -> None:
        self._on_command(command.read(self.plant.input_names), command.stamp, command.tag)

    def _on_array(self, message: Float64MultiArray) -> None:
        """It has no stamp and no tag, so it counts for the present sample."""
        u = np.array(message.data)
        is_valid = u.shape == (self.plant.m,) and np.isfinite(u).all()
        tag = Tag(self._step, mode="" if self._simulator.obeys else Mode.STANDBY.value)
        self._on_command(u if is_valid else None, None, tag)

    def _on_command(self, u: Array | None, stamp: int | None, tag: Tag) -> None:
        if u is None:
            self.health.report(
                "command",
                ERROR,
                f"Ignoring a command without finite {', '.join(self.plant.input_names)}.",
            )
            return
        if self._stamp is None or self._done or self.stopping:
            return
        too_old = self._stamp - self.settings["state_timeout"] * self.period
        if stamp is not None and (stamp != self._stamp if self.lockstep else stamp < too_old):
            return
        self._input, self._samples_since_command = self.plant.clip_input(u), 0
        self._answered = self._answered or stamp is None or stamp >= self._stamp
        self._done = 0 < self._steps <= tag.step + 1
        self._on_standby = tag.mode == Mode.STANDBY.value
        if self._done:
            self._check_limits(self._input)
        elif self.lockstep:
            self._advance()
            self._stamp += self.period
            self._publish()

    def _advance(self) -> None:
        began, health = time.monotonic(), self.health
        self._samples_since_command += 1
        health.count("missed_deadlines", not self._answered)
        timed_out = self._samples_since_command > self.settings["state_timeout"]
        plant, state = self._simulator.plant, self._simulator.state
        if timed_out:
            self._input = plant.constant_fallback(state)
            health.report(
                "watchdog", ERROR, "No command. The watchdog applies the fallback input.", 0.5
            )
        u = self._input
        if not self.lockstep and not plant.model.fallback_ignores_rate:
            u = plant.saturate(state, u)  # after a lost command, it catches up at its rate
        self._check_limits(u)
        self._simulator.step(u)
        self._step, self._answered = self._step + 1, False
        self._disturb()
        health.figures |= {"mode": "fallback" if timed_out else "running", "step": self._step}
        health.time_step(time.monotonic() - began)

    def _on_disturbances(self, stamp: int, values: dict[str, float]) -> None:
        self._heard |= {name: value for name, value in values.items() if value == value}

    def _disturb(self) -> None:
        names, schedule, values = self.plant.disturbance_names, self.setup.schedule, {}
        if schedule is not None and schedule.disturbance_columns:
            planned = dict(zip(names, schedule.disturbances_at(self._step), strict=True))
            values = {name: planned[name] for name in schedule.disturbance_columns}
        if values := values | self._heard:
            held = dict(zip(names, self._simulator.disturbances, strict=True))
            self._simulator.disturb(np.array(list((held | values).values())))

    def _check_limits(self, u: Array) -> None:
        plant, state = self._simulator.plant, self._simulator.state
        broken = self._limits.broken(state, u, self._simulator.disturbances, self._step > 0)
        if broken and not self._on_standby:
            self.health.count("violations")
            where = labelled(plant.state_names, state)
            self.health.report(
                "violation", ERROR, f"Constraint broken: {', '.join(broken)} ({where})."
            )

    def _publish(self) -> None:
        assert self._stamp is not None
        simulator, declared = self._simulator, self.plant.declared
        names, y = list(self.setup.sensors.names), simulator.measurement.tolist()
        if "enable" in simulator.operator.tells:
            names, y = [*names, ENABLE], [*y, float(simulator.obeys)]
        if "inputs" in simulator.operator.tells:
            names, y = names + self.plant.input_names, y + simulator.input.tolist()
        self._state_out.publish(vector_bytes(self._stamp, "", tuple(names), y))
        if self._truth_out is not None:
            names, x = self.plant.state_names[:declared], simulator.state[:declared].tolist()
            self._truth_out.publish(vector_bytes(self._stamp, "", tuple(names), x))
        self._repeat_at = time.monotonic() + _SECONDS_BETWEEN_REPEATS

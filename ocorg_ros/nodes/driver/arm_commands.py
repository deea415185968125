"""An arm's commands, as each of ros2_control's controllers takes them."""

from __future__ import annotations

import math
import time

import numpy as np
from builtin_interfaces.msg import Duration

from ocorg_ros.arrays import Array
from ocorg_ros.config.robot import Ros2Controller, controller_wires, ros2_controller
from ocorg_ros.interfaces.mode import DISABLED
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.clock import LoopClock
from ocorg_ros.nodes.driver.commands import Commands
from ocorg_ros.nodes.driver.controller_status import ControllerStatus
from ocorg_ros.nodes.driver.fields import message_class
from ocorg_ros.nodes.driver.setpoints import Point, Ramp, Spline
from ocorg_ros.nodes.watchdog import Watchdog
from ocorg_ros.nodes.wiring import NANOSECONDS

_SECONDS_PER_POSITION = 0.004


class ForwardCommands(Commands):
    """To a forward controller, in the order of its joints."""

    def __init__(
        self, node: LoopNode, inner: InnerLoop, controller: Ros2Controller, model: RobotModel
    ) -> None:
        super().__init__(node, controller.setting)
        self._inner, self._controller, self._model = inner, controller, model
        self.status = ControllerStatus(node, controller, model.joints)
        self._prepare()

    def _prepare(self) -> None:
        """What a subclass needs besides."""

    @property
    def is_receiver_active(self) -> bool:
        return self.status.is_active

    @property
    def fault(self) -> str:
        return self.status.fault

    @property
    def is_misnamed(self) -> bool:
        return bool(self.status.fault) and not self.status.has_fitted

    def awaited(self) -> list[str]:
        return super().awaited() + self.status.awaited(time.monotonic())

    def start(self) -> None:
        self.status.start(time.monotonic())

    def poll(self, now: float) -> float:
        return self.status.poll(now)

    def check(self) -> None:
        super().check()
        self.status.check()

    def send(self, stamp: int, u: Array, tag: str, is_blind: bool) -> None:
        if self._may_send():
            self._forward(u)

    def _may_send(self) -> bool:
        # A plant in lock-step would wait for ever for the command that is left out.
        if self._node.lockstep:
            return not self.status.fault
        # An activation is noticed late. Until then the setpoint follows the readings, and an
        # arm that sags would sink.
        setpoints = self._model.setpoints
        is_ignored = setpoints and setpoints.takes_positions and not self.status.is_active
        return not (is_ignored or self.status.awaits_joints(time.monotonic()) or self.status.fault)

    def _forward(self, u: Array) -> None:
        self.writers[0].send(0, u[self.status.order].tolist(), "")


class PositionCommands(ForwardCommands):
    """In small steps, since a fast servo would follow each sample's step with a burst of speed."""

    def _prepare(self) -> None:
        self._ramp, self._clock = Ramp(self._node.plant.sample_time), LoopClock(self._node)
        self._due, self._played, self._looked = math.inf, 0.0, 0

    @property
    def is_underway(self) -> bool:
        ramp = self._ramp
        return self._played < ramp.end and (ramp.at(self._played) != ramp.at(ramp.end)).any()

    def _time(self) -> float:
        """The ramp's time. It gains at most a sample per call, so a pause ends in no jump."""
        before, self._looked = self._looked, self._clock.now()
        self._played += min(self._looked - before, self._node.period) / NANOSECONDS
        return self._played

    def send(self, stamp: int, u: Array, tag: str, is_blind: bool) -> None:
        self._ramp.add(self._time(), u)
        if self._due == math.inf:
            self._due = time.monotonic()
            self._step(self._due)

    def poll(self, now: float) -> float:
        if now >= self._due:
            self._step(now)
        return min(super().poll(now), self._due)

    def _step(self, now: float) -> None:
        played = self._time()
        if self._may_send():
            self._forward(self._ramp.at(played))
        self._due = max(self._due + _SECONDS_PER_POSITION, now + _SECONDS_PER_POSITION / 2)
        if played >= self._ramp.end:
            self._due = math.inf


class VelocityCommands(ForwardCommands):
    """The controller keeps the last speed for ever, so a watchdog process zeroes it."""

    def _prepare(self) -> None:
        node, count = self._node, len(self._model.joints)
        is_timed = not (node.lockstep or node.settings["use_sim_time"])
        self._patience = node.settings["state_timeout"] if is_timed else math.inf
        timeout = self._patience * node.plant.sample_time
        self._watchdog = Watchdog(node.get_namespace(), self.writers[0].full_name, count, timeout)

    def brakes_within(self, samples: int) -> bool:
        return samples > self._patience

    def _forward(self, u: Array) -> None:
        self._watchdog.feed()
        super()._forward(u)

    def check(self) -> None:
        super().check()
        self._watchdog.keep_alive()

    def close(self) -> None:
        self._watchdog.close()


class TrajectoryCommands(ForwardCommands):
    """Each message holds the latest part of the setpoints' spline, and then a stop.

    It starts in the past, so the controller never interpolates from the measured state, which
    lags. Its times are on the readings' clock, so a late message causes no jump.
    """

    def _prepare(self) -> None:
        model, plant = self._model, self._node.plant
        limits = np.array([plant.model.states[joint] for joint in model.joints], float).T
        self._spline = Spline(plant.sample_time, np.array(model.decelerations), *limits)
        self._message = message_class(self.writers[0].kind)(joint_names=model.joints)
        self._point_type = message_class("trajectory_msgs/msg/JointTrajectoryPoint")

    def brakes_within(self, samples: int) -> bool:
        return samples > 1

    def skip(self, u: Array) -> None:
        self._extend(u, None)

    def send(self, stamp: int, u: Array, tag: str, is_blind: bool) -> None:
        is_lockstep = self._node.lockstep
        is_timed = not is_lockstep and not (is_blind and self._spline.has_time)
        self._extend(u, stamp / NANOSECONDS if is_timed else None)
        if not self._may_send():
            return
        if is_lockstep:  # there is no clock, and a zero stamp means now
            self._publish(0.0, self._spline.trajectory(knots=2))
        elif self._inner.phase != DISABLED:  # otherwise the controller is left to others
            points = self._spline.trajectory()
            self._publish(max(points[0].time, 0.0), points)

    def _extend(self, u: Array, stamp: float | None) -> None:
        self._spline.extend(u, self._inner.predicted[len(u) : 2 * len(u)], stamp)

    def _publish(self, start: float, points: list[Point]) -> None:
        message, stamp = self._message, self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round(start * NANOSECONDS), NANOSECONDS)
        message.points = []
        for at, positions, speeds in points:
            seconds, rest = divmod(round((at - points[0].time) * NANOSECONDS), NANOSECONDS)
            point = self._point_type(time_from_start=Duration(sec=seconds, nanosec=rest))
            point.positions.extend(positions.tolist())  # the setter would check each, slowly
            point.velocities.extend(speeds.tolist())
            message.points.append(point)
        self.writers[0].publish(message)


def make_commands(node: LoopNode, inner: InnerLoop) -> Commands:
    """For the controller that the settings name, unless the user has wired its inputs by hand."""
    settings, model = node.settings, node.setup.model
    controller = ros2_controller(settings) if settings["plant"] == "external" else None
    if controller is None or not isinstance(model, RobotModel):
        return Commands(node)
    if not controller_wires(model, controller).items() <= settings.given.items():
        return Commands(node)
    is_fine = node.lockstep or node.plant.sample_time < 2 * _SECONDS_PER_POSITION
    kind = {
        "position_controller": ForwardCommands if is_fine else PositionCommands,
        "trajectory_controller": TrajectoryCommands,
        "velocity_controller": VelocityCommands,
        "effort_controller": ForwardCommands,
    }[controller.setting]
    return kind(node, inner, controller, model)

"""Simulates ros2_control with the two-link arm, after the behaviour of its Jazzy release.

It runs on /clock, which it advances only in `run_until`, and has the joints in reverse order.
"""

import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from harness import LATCHED, JointState, joint_state, stamp
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from scipy.interpolate import CubicHermiteSpline
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory
from two_link import URDF

JOINTS, STEP, LAG, SAMPLE_TIME = ["elbow", "shoulder"], 0.004, 0.04, 0.02
GRIPPER = """<link name="finger"/><joint name="grip" type="prismatic"><parent link="{0}"/>
<child link="finger"/><limit lower="0" upper="0.04" effort="5" velocity="0.1"/></joint></robot>"""


def seconds(time):
    return time.sec + 1e-9 * time.nanosec


class Ros2Control:
    """`commands` has what the hardware got in each cycle, and `received` every message.

    While the loop makes samples, the clock waits for each. Clear `waits` before they stop.
    """

    def __init__(self, ros, kind):
        self._ros, self._kind = ros, kind
        self.q, self.w, self.t = np.array([0.5, 1.0]), np.zeros(2), 10.0
        self.state, self.has_read_hardware = "active", True
        self.command = np.zeros(2) if kind == "velocity" else self.q
        self.commands, self.received, self.rejected, self._spline = [], [], [], None
        self.applied, self.waits = ros.listen("applied"), True
        self._statuses, self._last_before_gap = ros.statuses["/ocorg/feedback"], 0
        self._executor = SingleThreadedExecutor(context=ros.node.context)
        manager, controller = self._node("controller_manager"), self._node("arm")
        controller.declare_parameter("joints", JOINTS)
        if kind == "trajectory":
            controller.create_subscription(JointTrajectory, "~/joint_trajectory", self._on_path, 10)
        else:
            controller.declare_parameter("interface_name", kind)
            controller.create_subscription(Float64MultiArray, "~/commands", self._on_array, 10)
        self._clock = manager.create_publisher(Clock, "/clock", 10)
        self._states = manager.create_publisher(JointState, "/joint_states", 10)
        self._diagnostics = manager.create_publisher(DiagnosticArray, "/diagnostics", 10)
        manager.create_timer(0.2, self.report)
        text = URDF.read_text()
        link = text.rpartition('<link name="')[2].partition('"')[0]
        description = String(data=text.replace("</robot>", GRIPPER.format(link)))
        manager.create_publisher(String, "/robot_description", LATCHED).publish(description)
        self._costs = manager.create_publisher(JointState, "/ocorg/cost_parameters", 10)

    def _node(self, name):
        self._executor.add_node(node := rclpy.create_node(name, context=self._executor.context))
        return node

    def aim(self, **targets):
        self.run_until(lambda: self._costs.get_subscription_count() >= 2)
        self._costs.publish(joint_state(0, **{f"{j}_target": q for j, q in targets.items()}))

    def run_until(self, condition, what="the condition"):
        end = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < end, f"timed out waiting for {what}"
            self.cycle()

    def spin_until(self, condition):
        """While the clock stands still."""
        end = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < end, "timed out waiting for the loop"
            self._executor.spin_once(timeout_sec=STEP)

    def run_for(self, duration):
        end = self.t + duration
        self.run_until(lambda: self.t >= end)

    def _await_sample(self):
        """Three statuses without the sample show that the loop has dropped it."""
        count, statuses = len(self.applied), len(self._statuses)
        if self.t - stamp(self.applied[-1]) / 1e9 > SAMPLE_TIME - STEP / 2:
            self.spin_until(lambda: len(self.applied) > count or len(self._statuses) > statuses + 2)
            if len(self.applied) == count:
                self._last_before_gap = count

    def cycle(self):
        is_sampled = len(self.applied) > self._last_before_gap
        if is_sampled and self.waits:
            self._await_sample()
        end = time.monotonic() + (STEP if is_sampled else 5 * STEP)
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        self.t += STEP
        if self._spline is not None:
            self.command = self._spline(min(self.t, self._spline.x[-1]))
        self.w = self.command if self._kind == "velocity" else (self.command - self.q) / LAG
        self.q = self.q + STEP * self.w
        self.commands.append(self.command)
        q, w = (self.q, self.w) if self.has_read_hardware else np.zeros((2, 2))
        message = joint_state(round(self.t * 1e9), **dict(zip(JOINTS, q, strict=True)))
        message.velocity = w.tolist()
        self._clock.publish(Clock(clock=message.header.stamp))
        self._states.publish(message)

    def report(self):
        values = [KeyValue(key="arm.state", value=self.state)]
        status = DiagnosticStatus(name="controller_manager: Controllers Activity", values=values)
        self._diagnostics.publish(DiagnosticArray(status=[status]))

    def _on_array(self, message):
        self.received.append(np.array(message.data))
        if len(message.data) != 2 or not np.isfinite(message.data).all():
            self.rejected.append(message)
        elif self.state == "active":
            self.command = self.received[-1]

    def _on_path(self, message):
        self.received.append(message)
        start = seconds(message.header.stamp) or self.t
        times = [start + seconds(point.time_from_start) for point in message.points]
        is_valid = sorted(message.joint_names) == JOINTS and (np.diff(times) > 0).all()
        if not is_valid or any(message.points[-1].velocities):
            self.rejected.append(message)
        elif self.state == "active" and times[-1] >= self.t:
            order = [message.joint_names.index(joint) for joint in JOINTS]
            knots = [
                (at, np.array(point.positions)[order], np.array(point.velocities)[order])
                for at, point in zip(times, message.points, strict=True)
            ]
            measured = [(self.t, self.q, self.w)] if self.t < times[0] else []
            self._spline = CubicHermiteSpline(*zip(*measured, *knots, strict=True))

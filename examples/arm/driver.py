#!/usr/bin/env python3
"""Simulates a robot under ros2_control, with MuJoCo as the plant. It needs nothing from ocorg.

python -m examples.arm.driver examples/arm/desk_arm.urdf [--takes position]
"""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from examples.arm.physics import TIME_STEP, Arm

PUBLISH_PERIOD = 0.005
COMMAND_TIMEOUT = 0.1


class Driver(Node):
    """Publishes what joint_state_broadcaster does, and takes what a forward controller takes."""

    def __init__(self, arm: Arm) -> None:
        super().__init__("arm_driver")
        self.arm, self._commanded_at = arm, 0.0
        self._began = self.get_clock().now().nanoseconds
        self._states = self.create_publisher(JointState, "/joint_states", 10)
        self.create_subscription(
            Float64MultiArray,
            f"/{arm.takes}_controller/commands",
            self._on_command,
            qos_profile_sensor_data,
        )
        self.create_timer(PUBLISH_PERIOD, self._publish)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._catch_up()
        if len(message.data) == len(self.arm.joints) and np.isfinite(message.data).all():
            self.arm.drive(message.data)
            self._commanded_at = self.arm.data.time

    def _publish(self) -> None:
        self._catch_up()
        positions, speeds = np.split(self.arm.state, 2)
        message = JointState(
            name=self.arm.joints,
            position=positions.tolist(),
            velocity=speeds.tolist(),
            effort=self.arm.efforts.tolist(),
        )
        stamp = self._began + round(1e9 * self.arm.data.time)
        message.header.stamp = Time(nanoseconds=stamp).to_msg()
        self._states.publish(message)

    def _catch_up(self) -> None:
        now = (self.get_clock().now().nanoseconds - self._began) / 1e9
        while self.arm.data.time + TIME_STEP <= now:
            # The watchdog: when the controller or the network dies, only the driver can act.
            if not self.arm.braked and self.arm.data.time > self._commanded_at + COMMAND_TIMEOUT:
                self.arm.brake()
                self.get_logger().warning("No command; the brakes are on.")
            self.arm.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("urdf", type=Path)
    parser.add_argument("joints", nargs="*", help="those that move; default: all")
    parser.add_argument("--takes", choices=("effort", "position", "velocity"), default="effort")
    arguments = parser.parse_args(remove_ros_args()[1:])
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Driver(Arm(arguments.urdf, arguments.joints, takes=arguments.takes)))


if __name__ == "__main__":
    main()

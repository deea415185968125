#!/usr/bin/env python3
"""A driver to copy: it needs nothing from ocorg. Replace `Reactor` with your hardware's I/O.

ocorg run plant:=external
python examples/driver.py --ros-args -r __ns:=/ocorg
"""

import contextlib
import math

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import JointState

SAMPLE_TIME = 0.1
COMMAND_TIMEOUT = 0.35
FALLBACK_FLOW = 2.0  # the model's fallback_input; zero would let the reaction run away


class Reactor:
    """A simulation in place of the hardware."""

    def __init__(self) -> None:
        self.concentration, self.temperature = 0.2632, 0.6519
        self.coolant_flow = 0.7583  # as the operator left it

    def run_for(self, seconds: float) -> None:
        c, t = self.concentration, self.temperature
        reaction = 300 * c * math.exp(-5 / t)
        cooling = 0.117 * self.coolant_flow * (t - 0.3816)
        self.concentration += seconds * ((1 - c) / 20 - reaction)
        self.temperature += seconds * ((0.3947 - t) / 20 + reaction - cooling)


class Driver(Node):
    def __init__(self) -> None:
        super().__init__("driver")
        self.reactor = Reactor()
        self.commanded_at: Time | None = None
        self.states = self.create_publisher(JointState, "state", qos_profile_sensor_data)
        self.create_subscription(JointState, "command", self.on_command, qos_profile_sensor_data)
        self.create_timer(SAMPLE_TIME, self.on_timer)

    def on_command(self, message: JointState) -> None:
        flow = dict(zip(message.name, message.position, strict=False)).get("coolant_flow", math.nan)
        stamp = Time.from_msg(message.header.stamp)
        if 0 <= flow <= 2 and self.age(stamp) < COMMAND_TIMEOUT:  # false for NaN too
            self.reactor.coolant_flow, self.commanded_at = flow, stamp

    def on_timer(self) -> None:
        # The watchdog: when the controller or the network dies, only the driver can act.
        if self.commanded_at is not None and self.age(self.commanded_at) > COMMAND_TIMEOUT:
            self.reactor.coolant_flow = FALLBACK_FLOW
            self.get_logger().error("No command; cooling fully.", throttle_duration_sec=5.0)
        self.reactor.run_for(SAMPLE_TIME)
        message = JointState(
            name=["concentration", "temperature"],
            position=[self.reactor.concentration, self.reactor.temperature],
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self.states.publish(message)

    def age(self, stamp: Time) -> float:
        return abs(self.get_clock().now().nanoseconds - stamp.nanoseconds) / 1e9


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Driver())

"""Plain rclpy nodes that pass on the loop's messages and compute nothing: the floor for latency."""

from __future__ import annotations

import contextlib
import sys

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from ocorg_ros.topics import Tag

#: Per node: the topic heard, the topic sent, and the names in the latter, unless they are kept.
HOPS = {
    "echo": [("state", "command", [])],
    "feedback": [
        ("state", "sample", ["x.concentration", "x.temperature", "v.temperature"]),
        ("governed_reference", "command", ["coolant_flow"]),
    ],
    "governor": [("sample", "governed_reference", ["temperature"])],
}


def main(role: str, namespace: str = "bare") -> None:
    rclpy.init(args=[])
    node = rclpy.create_node(role, namespace=namespace)
    tag = str(Tag(1000, "0" * 12, "0" * 16, "tracking"))
    for heard, sent, names in HOPS[role]:
        publisher = node.create_publisher(JointState, sent, 100)

        def relay(message: JointState, publisher=publisher, names=names) -> None:
            if names:
                message.header.frame_id, message.name = tag, names
            publisher.publish(message)

        qos = qos_profile_sensor_data if heard == "state" else 100
        node.create_subscription(JointState, heard, relay, qos)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main(*sys.argv[1:])

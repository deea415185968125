"""Reads the robot's URDF and its controller's joints from ROS, and prints them as JSON.

python -m ocorg_ros.nodes.survey CONTROLLER_NODE COMMAND_TOPIC DESCRIPTION_TOPIC SECONDS
"""

from __future__ import annotations

import json
import posixpath
import signal
import sys
import time

import rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from ocorg_ros.nodes.driver.parameter_query import ParameterQuery

_SECONDS_FOR_THE_CONTROLLER = 2.5
#: DDS discovers a process's services and topics at nearly the same time.
_SECONDS_AFTER_ITS_TOPIC = 0.3
_DESCRIBERS = ("robot_state_publisher", "controller_manager")


def ask_description(node: Node, topic: str, seconds: float) -> str:
    """From the latched topic, or the parameter of a node beside it."""
    texts: list[str] = []
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(String, topic, lambda message: texts.append(message.data), latched)
    owners = [posixpath.join(posixpath.dirname(topic), name) for name in _DESCRIBERS]
    queries = [ParameterQuery(node, owner, ["robot_description"]) for owner in owners]
    end = time.monotonic() + seconds
    while not any(texts) and (now := time.monotonic()) < end:
        rclpy.spin_once(node, timeout_sec=0.02)
        for query in queries:
            query.poll(now)
            texts += [text for text in query.values.values() if isinstance(text, str)]
    return next(filter(None, texts), "")


def ask_joints(node: Node, controller: str, topic: str) -> list[str]:
    """Empty if the controller does not tell."""
    query, start = ParameterQuery(node, controller, ["joints"]), time.monotonic()
    end = start + _SECONDS_FOR_THE_CONTROLLER
    while not query.is_answered and (now := time.monotonic()) < end:
        rclpy.spin_once(node, timeout_sec=0.02)
        query.poll(now)
        if query.is_reachable:
            end = start + 2 * _SECONDS_FOR_THE_CONTROLLER
        elif node.count_subscribers(topic):  # a driver that is no ros2_control
            end = min(end, now + _SECONDS_AFTER_ITS_TOPIC)
    joints = query.values.get("joints")
    return [str(name) for name in joints] if isinstance(joints, list) else []


def main(controller: str, commands: str, description: str, seconds: str) -> None:
    """An empty name is not asked for."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = Node("_ocorg_survey", start_parameter_services=False, enable_rosout=False)
    urdf = ask_description(node, description, float(seconds)) if description else ""
    joints = ask_joints(node, controller, commands) if controller else []
    print(json.dumps({"description": urdf, "joints": joints}))
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])

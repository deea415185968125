"""Message types and QoS of the loop's topics, and conversions to and from messages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from ocorg_ros import topics
from ocorg_ros.config.settings import Settings

#: A ROS message, or a field of one, whose type is known only at run time.
Message = Any

NANOSECONDS = 10**9
LATCHED = (topics.LOOP_INFO, topics.PRESENCE, topics.HELD_COST)
#: Others publish or subscribe to these, so a mismatch of QoS is worth rclpy's warning.
SHARED_WITH_OTHERS = (topics.STATE, topics.COMMAND, topics.COST_PARAMETERS)
_PER_SAMPLE = (
    topics.SAMPLE,
    topics.GOVERNED_REFERENCE,
    topics.DESIRED_REFERENCE,
    topics.APPLIED,
)
_DEPTH, _FORECAST_DEPTH = 100, 2000


def message_type(topic: str, settings: Settings) -> type:
    if topic == topics.COMMAND and settings["command_type"] == "float64_multi_array":
        return Float64MultiArray
    if topic == topics.DIAGNOSTICS:
        return DiagnosticArray
    return String if topic in (topics.LOOP_INFO, topics.PRESENCE) else JointState


def qos(topic: str, settings: Settings, publishing: bool) -> QoSProfile:
    """Reliable and volatile, apart from the latched topics and those of a driver."""
    if topic in LATCHED:
        return QoSProfile(
            depth=1 if publishing else _DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL
        )
    if topic == topics.COST_PARAMETERS and settings["forecast"]:  # which may come in one burst
        return QoSProfile(depth=_FORECAST_DEPTH)
    if settings["plant"] == "external":
        if topic == topics.STATE:  # this matches reliable and best-effort drivers
            return best_effort()
        if topic == topics.COMMAND and publishing:  # after an outage, resend only the newest
            return QoSProfile(depth=1)
    return QoSProfile(depth=_DEPTH)


def control_qos(topic: str, settings: Settings) -> QoSProfile:
    """For a subscriber that acts on the newest message, unlike a recorder."""
    if topic in _PER_SAMPLE and settings["plant"] == "external" and settings["pace"] != "lockstep":
        # A reliable one holds back all newer ones until a lost one is resent. And a governor that
        # has fallen behind must skip the samples that are over.
        return best_effort(1 if topic == topics.SAMPLE else _DEPTH)
    if topic == topics.SAMPLE and settings["pace"] != "lockstep":
        return QoSProfile(depth=1)
    return qos(topic, settings, publishing=False)


def best_effort(depth: int = _DEPTH) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def vector_message(
    stamp: int, names: list[str], values: Sequence[float], frame: str = ""
) -> JointState:
    message = JointState()
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp, NANOSECONDS)
    header.frame_id = frame
    message.name = names
    message.position.extend(values)  # the setter would check every element, slowly
    return message


def has_header(kind: type[Message]) -> bool:
    return kind.get_fields_and_field_types().get("header") == "std_msgs/Header"


def stamp_of(message: Message) -> int:
    stamp = message.header.stamp
    return stamp.sec * NANOSECONDS + stamp.nanosec


def prefixed(prefix: str, names: list[str]) -> list[str]:
    return [f"{prefix}.{name}" for name in names]

"""What the ROS graph says about the other end of a topic."""

from __future__ import annotations

from collections import Counter

from rclpy.topic_endpoint_info import TopicEndpointInfo

from ocorg_ros.errors import InputError
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.fields import Field
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.watchdog import NODE_NAME as WATCHDOG
from ocorg_ros.wires import Wire

#: DDS may take this long to discover a node, so until then an absence proves nothing.
SECONDS_TO_DISCOVER = 3.0
UNNAMED = "a node not yet named"
_PASSIVE_NODES = ("recorder", "rosbag2_recorder", "_ros2cli")


class Route:
    """The wires on one topic. `fields` is empty until its type is stated or seen."""

    def __init__(self, node: LoopNode, family: str, wires: dict[str, Wire]) -> None:
        self._family, self.wires = family, wires
        self.topic = next(iter(wires.values())).topic
        self.full_name = node.resolve_topic_name(self.topic)
        self.kind = self.fault = ""
        self.fields: dict[str, Field] = {}
        if kind := next((wire.kind for wire in wires.values() if wire.kind), ""):
            self._take(kind)

    def learn_type(self, others: list[TopicEndpointInfo]) -> None:
        """Take the type of these endpoints, or say in `fault` why that does not work."""
        kinds = sorted({other.topic_type for other in others})
        if len(kinds) > 1:
            self.fault = (
                f"{self.full_name} has several types: {', '.join(kinds)}. State one, as in "
                f"{self.topic}@{kinds[0]}:FIELD."
            )
        elif kinds:
            try:
                self._take(kinds[0])
            except InputError as error:
                self.fault = str(error)

    def _take(self, kind: str) -> None:
        fields = {}
        for name, wire in self.wires.items():
            try:
                fields[name] = Field(kind, wire)
            except InputError as error:
                raise InputError(f"{self._family}{name}: {error}") from None
            if fields[name].angle and self._family == "write.":
                raise InputError(
                    f"write.{name}: the {fields[name].angle} of a quaternion can only be read. "
                    "Write to a field that the message has."
                )
        self.kind, self.fields, self.fault = kind, fields, ""


def by_topic(node: LoopNode, wires: dict[str, Wire]) -> list[dict[str, Wire]]:
    """The wires that share a topic, however they spell it."""
    groups: dict[str, dict[str, Wire]] = {}
    for name, wire in wires.items():
        groups.setdefault(node.resolve_topic_name(wire.topic), {})[name] = wire
    return list(groups.values())


def listeners(node: LoopNode, full_name: str) -> list[TopicEndpointInfo]:
    """The subscribers that might act on a topic, unlike a recorder or `ros2 topic echo`."""
    found = node.get_subscriptions_info_by_topic(full_name)
    return [other for other in found if not other.node_name.startswith(_PASSIVE_NODES)]


def name_of(other: TopicEndpointInfo) -> str:
    if "_UNKNOWN_" in other.node_name:  # DDS tells of an endpoint before it tells whose it is
        return UNNAMED
    return f"{other.node_namespace.rstrip('/')}/{other.node_name}"


def report_duplicates(node: LoopNode, full_name: str) -> None:
    """Name the publishers of a topic that has too many. The loop's watchdog does not count."""
    found = node.get_publishers_info_by_topic(full_name)
    names = Counter(name_of(other) for other in found if other.node_name != WATCHDOG)
    if sum(names.values()) - names[UNNAMED] < 2:
        return
    # DDS lists a killed process until its lease ends, beside the one that replaced it.
    maybe_dead = len(names) == 1
    node.health.report(
        f"publishers of {full_name}",
        WARN if maybe_dead else ERROR,
        f"{sum(names.values())} publishers of {full_name}: {', '.join(names.elements())}. "
        "Stop all but one, or give each loop its own namespace."
        + (" A killed node stays listed for about 20 s." if maybe_dead else ""),
    )

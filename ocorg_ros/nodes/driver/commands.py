"""Sends each input to its topic and field, and checks that someone takes it."""

from __future__ import annotations

import math
import time

from rclpy.publisher import Publisher
from rclpy.qos import QoSCompatibility, QoSProfile, qos_check_compatible
from rclpy.topic_endpoint_info import TopicEndpointInfo

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.bags.cdr import vector_bytes
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver import graph
from ocorg_ros.nodes.driver.fields import message_class
from ocorg_ros.nodes.driver.routes import input_wires, named_wire
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import NANOSECONDS, Message, has_header, qos
from ocorg_ros.wires import Wire


class Commands:
    """One message per topic and sample. `setting` names the topic, if no `write.NAME` does."""

    def __init__(self, node: LoopNode, setting: str = "") -> None:
        self._node = node
        groups = graph.by_topic(node, input_wires(node.setup))
        self.writers = [_TopicWriter(node, wires, setting) for wires in groups]
        self._check_from = time.monotonic() + graph.SECONDS_TO_DISCOVER

    @property
    def is_receiver_active(self) -> bool:
        """Whether the receiver acts on commands, as far as it tells."""
        return True

    @property
    def fault(self) -> str:
        """Why no command can be sent, if the settings are to blame."""
        return next((writer.fault for writer in self.writers if writer.fault), "")

    @property
    def is_underway(self) -> bool:
        """Whether some of the last command's motion has yet to be sent."""
        return False

    @property
    def is_misnamed(self) -> bool:
        """Whether the receiver's first answer, however late, shows it to be the wrong one."""
        return False

    def awaited(self) -> list[str]:
        """What is still needed to tell a topic's type."""
        return [f"a subscriber of {item.full_name}" for item in self.writers if not item.open()]

    def start(self) -> None:
        """Called once nothing is awaited."""

    def send(self, stamp: int, u: Array, tag: str, is_blind: bool) -> None:
        """A blind command has the clock's stamp, and not a sample's."""
        for writer in self.writers:
            writer.send(stamp, u.tolist(), tag)

    def brakes_within(self, samples: int) -> bool:
        """Whether the plant starts to stop by itself, if commands are this many samples apart."""
        return False

    def skip(self, u: Array) -> None:
        """Record the command of a missed sample, without sending it."""

    def poll(self, now: float) -> float:
        """Do what is due between samples; return the steady time of the next thing."""
        return math.inf

    def close(self) -> None:
        """Called after the last command."""

    def check(self) -> None:
        node = self._node
        for writer in self.writers:
            if writer.fault:
                node.health.report(f"wire {writer.full_name}", ERROR, writer.fault)
            if writer.kind and node.count_publishers(writer.full_name) > 1:
                graph.report_duplicates(node, writer.full_name)
            if node.settings["plant"] == "external" and time.monotonic() > self._check_from:
                writer.check_listeners()


class _TopicWriter(graph.Route):
    def __init__(self, node: LoopNode, wires: dict[str, Wire], setting: str) -> None:
        super().__init__(node, "write.", wires)
        self._node, self._setting = node, setting or f"write.{next(iter(wires))}"
        self._is_own = self.topic == topics.COMMAND
        # Reliable matches every subscriber. After an outage, only the newest is worth resending.
        self._qos = qos(self.topic, node.settings, True) if self._is_own else QoSProfile(depth=1)
        self._publisher: Publisher = None
        inputs = tuple(node.plant.input_names)
        plain = {name: named_wire(topics.COMMAND, name) for name in inputs}
        self._plain_names = inputs if wires == plain else ()
        self.open()

    def open(self) -> bool:
        """Whether it can send."""
        if not self.kind:
            self.learn_type(graph.listeners(self._node, self.full_name))
        if self.kind and self._publisher is None:
            kind, inputs = message_class(self.kind), self._node.plant.input_names
            self._message = kind()
            for field in self.fields.values():  # an array is as long as the names known so far
                field.writer(self._message)
            self._setters = [
                (inputs.index(name), field.writer(self._message))
                for name, field in self.fields.items()
            ]
            self._header = self._message.header if has_header(kind) else None
            self._publisher = self._node.publisher(self.topic, kind, self._qos)
        return self._publisher is not None

    def send(self, stamp: int, u: list[float], tag: str) -> None:
        if self._plain_names:
            self._publisher.publish(vector_bytes(stamp, tag, self._plain_names, u))
            return
        for index, write in self._setters:
            write(u[index])
        if (header := self._header) is not None:
            header.stamp.sec, header.stamp.nanosec = divmod(stamp, NANOSECONDS)
            if self._is_own:  # others take frame_id for a coordinate frame
                header.frame_id = tag
        self._publisher.publish(self._message)

    def publish(self, message: Message) -> None:
        """A whole message of this topic's type."""
        self._publisher.publish(message)

    def check_listeners(self) -> None:
        others, health = graph.listeners(self._node, self.full_name), self._node.health
        key, setting = f"listeners of {self.full_name}", self._setting
        if not others:
            what = f"({self.kind}), so no command acts" if self.kind else "to tell its type"
            health.report(
                key,
                ERROR,
                f"Nobody subscribes to {self.full_name} {what}. Start the driver or its "
                f"controller, or correct {'topics.command' if self._is_own else setting}.",
            )
        elif self.kind and (wrong := [text for item in others if (text := self._mismatch(item))]):
            fix = f"command_type or {setting}" if self._is_own else setting
            health.report(
                key,
                ERROR if len(wrong) == len(others) else WARN,
                f"No command reaches {'; nor '.join(wrong[:3])}. Correct the subscriber, or {fix}.",
            )
        else:
            health.clear(key)

    def _mismatch(self, other: TopicEndpointInfo) -> str:
        who = f"{graph.name_of(other)}: it subscribes to {self.full_name}"
        if other.topic_type != self.kind:
            return f"{who} as {other.topic_type}, but the loop sends {self.kind}"
        # The graph spells 'no deadline' unlike our own profile, so take ours from there too.
        for own in self._node.get_publishers_info_by_topic(self.full_name):
            verdict, reason = qos_check_compatible(own.qos_profile, other.qos_profile)
            if verdict == QoSCompatibility.ERROR and own.node_name == self._node.get_name():
                return f"{who} with another QoS ({reason.replace('ERROR: ', '').rstrip(';')})"
        return ""

"""Subscribes to the topics that signals are wired to, and hands on the numbers in them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from ocorg_ros import topics
from ocorg_ros.bags import cdr
from ocorg_ros.nodes import wiring
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver import graph
from ocorg_ros.nodes.driver.duplicates import DuplicatePublishers
from ocorg_ros.nodes.driver.fields import message_class
from ocorg_ros.nodes.executor import tells_message_info
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.wires import Wire

#: Takes a message's stamp (0 if it has none) and its values by signal; NaN is no reading.
OnValues = Callable[[int, dict[str, float]], None]
#: rclpy's message info. Of its numbers, only the publisher's sequence number is used.
_Info = Mapping[str, int | None]


class Readers:
    """Messages that name none of the signals are not ours, and have no effect.

    Args:
        node: Subscribes.
        wires: By signal.
        on_values: Called for each message that is ours.
        held: The signals that hold their value, and so may be published only once.
    """

    def __init__(
        self, node: LoopNode, wires: dict[str, Wire], on_values: OnValues, held: Collection[str]
    ) -> None:
        self._node = node
        self.per_topic = [
            _TopicReader(node, group, on_values, is_held=all(name in held for name in group))
            for group in graph.by_topic(node, wires)
        ]

    def check(self) -> None:
        """Look for the topics that have appeared since, and for those with too many publishers."""
        for reader in self.per_topic:
            reader.open()
            count = 0 if reader.is_held else self._node.count_publishers(reader.full_name)
            if reader.duplicates.exist(count, time.monotonic()):
                graph.report_duplicates(self._node, reader.full_name)
            if reader.fault:
                self._node.health.report(f"wire {reader.full_name}", ERROR, reader.fault)
            for name in (name for name, field in reader.fields.items() if field.angle):
                self._check_wrap(name, reader.wires[name])

    def _check_wrap(self, name: str, wire: Wire) -> None:
        """Before the type was known, the wire's names may not have shown the quaternion."""
        node = self._node
        unwrapped = {*node.settings["angles"], *node.plant.model.angles}
        if name in node.plant.state_names and name not in unwrapped and abs(wire.scale) == 1:
            text = f"read.{name} is a quaternion's angle, which jumps at ±π. Add angles:={name}."
            node.health.report(f"wrap of {name}", WARN, text)

    def reader_of(self, name: str) -> _TopicReader:
        return next(reader for reader in self.per_topic if name in reader.wires)


class _TopicReader(graph.Route):
    def __init__(
        self, node: LoopNode, wires: dict[str, Wire], on_values: OnValues, is_held: bool
    ) -> None:
        super().__init__(node, "read.", wires)
        self._node, self._on_values, self.is_held = node, on_values, is_held
        self._subscribed: set[tuple[ReliabilityPolicy, DurabilityPolicy]] = set()
        self._labels, self._has_header = "", False
        self._decode = cdr.JointStates().whole
        is_own = self.topic == topics.STATE and not node.settings["topics.state"]
        self.duplicates = DuplicatePublishers(is_shared=not is_own)
        #: By signal, what is wrong with its latest value.
        self.invalid: dict[str, str] = {}
        self.open()

    def open(self) -> None:
        node = self._node
        if self._subscribed and not self.is_held:
            return
        others = node.get_publishers_info_by_topic(self.full_name)
        if not self.kind:
            self.learn_type(others)
        if not self.kind:
            return
        kind, is_own = message_class(self.kind), self.topic == topics.STATE
        self._labels = next((field.labels for field in self.fields.values() if field.labels), "")
        self._has_header = wiring.has_header(kind)
        # Best effort matches every publisher, but may lose a single message or a latched one.
        profiles = [
            wiring.qos(self.topic, node.settings, False) if is_own else wiring.best_effort()
        ]
        for offered in (other.qos_profile for other in others if self.is_held):
            if offered.reliability == ReliabilityPolicy.RELIABLE:
                latched = offered.durability == DurabilityPolicy.TRANSIENT_LOCAL
                durability = offered.durability if latched else DurabilityPolicy.VOLATILE
                profiles.append(QoSProfile(depth=10, durability=durability))
        # rclpy takes longer to build a JointState than the loop to answer it.
        raw = kind is JointState and all(
            wire.path[0][0] != "header" for wire in self.wires.values()
        )
        receive = self._on_bytes if raw else self._on_message
        # rclpy passes the info to a callback that takes two arguments.
        callback = receive if tells_message_info(node.settings) else partial(receive, info={})
        for profile in profiles:
            if (profile.reliability, profile.durability) not in self._subscribed:
                self._subscribed.add((profile.reliability, profile.durability))
                node.subscribe(self.topic, callback, profile, raw, kind)

    def why_unheard(self, names: list[str]) -> str:
        """The likeliest reason that these signals have never come."""
        others, topic = self._node.get_publishers_info_by_topic(self.full_name), self.full_name
        setting = "topics.state" if self.topic == topics.STATE else f"read.{names[0]}"
        if not others:
            return f"nothing publishes {topic}. Start the driver, or correct {setting}."
        if not self.kind:
            return self.fault or f"the type of {topic} is not known yet."
        if all(other.topic_type != self.kind for other in others):
            return (
                f"{graph.name_of(others[0])} publishes {topic} as {others[0].topic_type}, but the "
                f"loop reads {self.kind}. Set read.{names[0]}:={topic}:FIELD."
            )
        if not self.duplicates.layouts:
            return (
                f"{topic} has a publisher, but no message arrives. It may be slow or inactive, "
                "or a firewall may drop its UDP packets."
            )
        keys = [key for name in names for _, key in self.wires[name].path if isinstance(key, str)]
        seen = ", ".join(sorted({name for layout in self.duplicates.layouts for name in layout}))
        return (
            f"no message on {topic} names {', '.join(dict.fromkeys(keys or names))} so far, only "
            f"{seen[:200] or 'nothing'}. That sensor is slow, or has another name."
        )

    def _on_bytes(self, data: bytes, info: _Info) -> None:
        try:
            message = self._decode(data)
        except cdr.MALFORMED:  # as the middleware would drop it
            return
        self._read(message, message.stamp, info)

    def _on_message(self, message: wiring.Message, info: _Info) -> None:
        self._read(message, wiring.stamp_of(message) if self._has_header else 0, info)

    def _read(self, message: wiring.Message, stamp: int, info: _Info) -> None:
        values = {}
        for name, field in self.fields.items():
            try:
                value = field.read(message)
            except IndexError:
                self.invalid[name] = f"'{name}' has no value at {field.wire.field}"
                values[name] = math.nan
                continue
            if value is None:
                continue
            if math.isfinite(value):
                values[name] = value
                self.invalid.pop(name, None)
            else:
                values[name], self.invalid[name] = math.nan, f"'{name}' is {value}"
        layout = tuple(sorted(getattr(message, self._labels))) if self._labels else ()
        number = info.get("publication_sequence_number")
        self.duplicates.note(layout, bool(values), number, time.monotonic())
        if values:
            self._on_values(stamp, values)

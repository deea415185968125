"""The topics between the loop's own nodes. Within a process they are calls, and DDS gets a copy."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rclpy.publisher import Publisher
from sensor_msgs.msg import JointState

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.bags.cdr import vector_bytes
from ocorg_ros.nodes.wiring import stamp_of
from ocorg_ros.topics import Tag

_SENDERS = {
    topics.SAMPLE: "feedback",
    topics.APPLIED: "feedback",
    topics.GOVERNED_REFERENCE: "governor",
    topics.DESIRED_REFERENCE: "planner",
    topics.COST_PARAMETERS: "cost_source",
}
_SECONDS_BETWEEN_COUNTS = 0.01
UNTAGGED = Tag()


class Vector(NamedTuple):
    """What such a message says. Its receivers share it, and must not change it."""

    stamp: int
    values: dict[str, float]
    tag: Tag

    @classmethod
    def of(cls, message: JointState) -> Vector:
        values = dict(zip(message.name, message.position, strict=False))
        return cls(stamp_of(message), values, Tag.parse(message.header.frame_id))

    def read(self, names: list[str]) -> Array | None:
        """The named values; None if one is absent or not finite."""
        try:
            ordered = [self.values[name] for name in names]
        except KeyError:
            return None
        return np.array(ordered) if abs(sum(ordered)) < math.inf else None


Receiver = Callable[[Vector], None]


class Bus:
    """Joins the nodes of one process, whose `roles` are set before any of them connects."""

    def __init__(self) -> None:
        self.roles: list[str] = []
        self.receivers: dict[str, list[Receiver]] = defaultdict(list)
        self.queue: deque[tuple[Receiver, Vector]] = deque()

    @property
    def is_composed(self) -> bool:
        return len(self.roles) > 1

    def carries(self, topic: str) -> bool:
        return self.is_composed and _SENDERS[topic] in self.roles

    def deliver(self) -> bool:
        """What has been sent since the last call. Returns whether there was anything."""
        queue, had_work = self.queue, bool(self.queue)
        while queue:
            receive, vector = queue.popleft()
            receive(vector)
        return had_work


class Channel:
    """The sender's end of a topic."""

    def __init__(self, topic: str, publisher: Publisher, bus: Bus) -> None:
        self._publisher = publisher
        self._is_local, self._receivers = bus.carries(topic), bus.receivers[topic]
        self._later, self._is_heard, self._count_at = bus.queue.append, False, 0.0

    def is_heard(self) -> bool:
        """Whether anyone subscribes over DDS."""
        if (now := time.monotonic()) >= self._count_at:
            self._is_heard = self._publisher.get_subscription_count() > 0
            self._count_at = now + _SECONDS_BETWEEN_COUNTS
        return self._is_heard

    def send(self, vector: Vector) -> None:
        if not self._is_local:
            self._publish(vector)
            return
        if self.is_heard():
            self._later((self._publish, vector))
        for receive in self._receivers:
            self._later((receive, vector))

    def _publish(self, vector: Vector) -> None:
        stamp, values, tag = vector
        frame = "" if tag is UNTAGGED else str(tag)
        self._publisher.publish(vector_bytes(stamp, frame, tuple(values), values.values()))

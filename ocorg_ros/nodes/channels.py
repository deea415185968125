"""The topics between the loop's own nodes. Within a process they are calls, and DDS gets a copy."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rclpy.publisher import Publisher

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.bags import cdr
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
    """The content of such a message. Its receivers share it, and must not change it."""

    stamp: int
    values: dict[str, float]
    tag: Tag

    def read(self, names: list[str]) -> Array | None:
        """The named values; None if one is absent or not finite."""
        try:
            ordered = [self.values[name] for name in names]
        except KeyError:
            return None
        return np.array(ordered) if abs(sum(ordered)) < math.inf else None


Receiver = Callable[[Vector], None]


def decoding(receive: Receiver) -> Callable[[bytes], None]:
    """The callback of a raw subscription, which saves rclpy's time to build a JointState."""
    decode = cdr.JointStates()

    def on_bytes(data: bytes) -> None:
        try:
            stamp, frame, names, numbers = decode(data)
        except cdr.MALFORMED:  # as the middleware would drop it
            return
        values = dict(zip(names, numbers, strict=False))
        receive(Vector(stamp, values, Tag.parse(frame.decode(errors="replace"))))

    return on_bytes


class Bus:
    """The message queue within one process. `roles` is complete before any node connects."""

    def __init__(self) -> None:
        self.roles: list[str] = []
        self.receivers: dict[str, list[Receiver]] = defaultdict(list)
        self.queue: deque[tuple[Receiver, Vector]] = deque()

    @property
    def is_composed(self) -> bool:
        return len(self.roles) > 1

    def carries(self, topic: str) -> bool:
        return self.is_composed and _SENDERS.get(topic) in self.roles

    def deliver(self) -> bool:
        """Call the receivers of all queued messages. Returns whether there were any."""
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
        self._publisher.publish(cdr.vector_bytes(stamp, frame, tuple(values), values.values()))

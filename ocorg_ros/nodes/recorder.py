"""The recorder node: writes the loop's topics to a rosbag2."""

from __future__ import annotations

import math
import sqlite3
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ocorg_ros import topics
from ocorg_ros.bags.writer import open_writer
from ocorg_ros.errors import InputError, OcorgError, require
from ocorg_ros.nodes import wiring
from ocorg_ros.nodes.base import LoopNode

if TYPE_CHECKING:
    from rosbags.interfaces import Connection, Qos

_SECONDS_PER_COMMIT = 0.4
_QUIET_SECONDS_AT_END = 0.2
_BACKLOG = 5000  # messages per topic


class RecorderNode(LoopNode):
    """Commits several times a second, so that a kill loses less than the last second."""

    role = "recorder"
    linger = 0.6  # outlasts the others

    def connect(self) -> None:
        if not self.settings["record"]:
            raise InputError("The recorder needs a folder: record:=DIR.")
        self._folder = Path(self.settings["record"]).expanduser()
        self._writer = open_writer(self._folder)
        typesys = require("rosbags.typesys", "record:=")
        types = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
        for topic in topics.RECORDED:
            kind = wiring.message_type(topic, self.settings)
            connection = self._writer.add_connection(
                self.resolve_topic_name(topic),
                f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}",
                typestore=types,
                offered_qos_profiles=_offered_qos(latched=topic in wiring.LATCHED),
            )
            profile = wiring.qos(topic, self.settings, publishing=False)
            profile.depth = _BACKLOG
            self.subscribe(topic, partial(self._on_message, connection), profile, raw=True)
        self._commit_at = self._last_message = 0.0
        self.health.figures["mode"] = "recording"

    def poll(self, now: float) -> float:
        if now >= self._commit_at:
            self._guarded(self._writer.storage.conn.commit)
            self.health.time_step(time.monotonic() - now)
            self._commit_at = now + _SECONDS_PER_COMMIT
        return math.inf if self.stopping else self._commit_at

    def has_work_left(self) -> bool:
        return time.monotonic() < self._last_message + _QUIET_SECONDS_AT_END

    def finish(self) -> None:
        self._guarded(self._writer.close)

    def _on_message(self, connection: Connection, data: bytes) -> None:
        self._guarded(lambda: self._writer.write(connection, time.time_ns(), data))
        self._last_message = time.monotonic()
        self.health.count("messages")

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (OSError, sqlite3.Error) as error:
            raise OcorgError(
                f"Cannot write to {self._folder}: {error}. Is the disk full?"
            ) from error


def _offered_qos(latched: bool) -> list[Qos]:
    """What `ros2 bag play` will offer."""
    from rosbags import interfaces as bag

    forever = bag.QosTime(9223372036, 854775807)
    durability = bag.QosDurability.TRANSIENT_LOCAL if latched else bag.QosDurability.VOLATILE
    return [
        bag.Qos(
            history=bag.QosHistory.KEEP_LAST,
            depth=10,
            reliability=bag.QosReliability.RELIABLE,
            durability=durability,
            deadline=forever,
            lifespan=forever,
            liveliness=bag.QosLiveliness.AUTOMATIC,
            liveliness_lease_duration=forever,
            avoid_ros_namespace_conventions=False,
        )
    ]

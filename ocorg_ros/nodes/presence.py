"""Tells when the loop's nodes are all connected, and whether they share one design.

Each node makes its `presence` endpoints last, and DDS announces endpoints in order. So once two
nodes have heard each other there, their other topics are matched too.
"""

from __future__ import annotations

import json
import time
from typing import TYPE_CHECKING, TypedDict

from std_msgs.msg import String

from ocorg_ros import topics
from ocorg_ros.launching.plan import has_own_recorder, loop_roles
from ocorg_ros.nodes.health import ERROR, WARN

if TYPE_CHECKING:
    from ocorg_ros.nodes.base import LoopNode

#: How long the start waits for the other nodes, and for `ros2 bag record`.
_SECONDS_FOR_THE_LOOP, _SECONDS_FOR_ROSBAG = 30.0, 20.0
_SECONDS_TO_MATCH = 1.0


class Offer(TypedDict):
    """The last `sample` or `applied`, for a feedback node that restarts."""

    tag: str
    values: dict[str, float]


class _Peer(TypedDict):
    design: str
    running: bool
    heard: list[str]
    estimate: Offer | None


class Presence:
    """One node's view of the others."""

    def __init__(self, node: LoopNode) -> None:
        self._node = node
        self._expected = set(loop_roles(node.settings))
        self._peers: dict[str, _Peer] = {}
        self._running, self._due = False, time.monotonic() + _SECONDS_FOR_THE_LOOP
        self._estimate: Offer | None = None
        self._rosbag_ready_at = 0.0
        if "recorder" in self._expected and not has_own_recorder():
            self._expected.remove("recorder")
            self._rosbag_ready_at = time.monotonic() + _SECONDS_FOR_ROSBAG
        self._publisher = node.publisher(topics.PRESENCE)
        node.subscribe(topics.PRESENCE, self._on_presence)
        self._announce()

    def is_connected_to(self, role: str) -> bool:
        return role in self._peers and self._node.role in self._peers[role]["heard"]

    @property
    def loop_is_running(self) -> bool:
        """Whether samples were flowing before, so that this node is rejoining."""
        return any(peer["running"] for peer in self._peers.values())

    def awaited(self) -> list[str]:
        """The nodes that are absent, or else those that have not heard all others."""
        absent = self._expected - set(self._peers)
        unmatched = [
            role
            for role in self._expected - absent
            if self._expected - set(self._peers[role]["heard"])
        ]
        return sorted(absent or unmatched) + (["ros2 bag record"] if self._awaits_rosbag() else [])

    def mark_running(self) -> None:
        if not self._running:
            self._running = True
            self._announce()

    def hand_over(self, estimate: Offer) -> None:
        """Leave the last estimate where a feedback node that restarts will find it."""
        self._estimate = estimate
        self._announce()

    def estimates(self) -> list[Offer]:
        """What the other nodes of this design have handed over."""
        own = self._node.design_hash
        peers = (peer for peer in self._peers.values() if peer["design"] == own)
        return [peer["estimate"] for peer in peers if peer["estimate"]]

    def check(self) -> None:
        """Report another design or a start that hangs; until the start, announce again."""
        self._check_designs()
        if self._running or self.loop_is_running or not (awaited := self.awaited()):
            return
        self._announce()
        if self.is_overdue:
            self._node.health.report(
                "absent nodes",
                WARN,
                f"Still waiting for {', '.join(awaited)}. Check that each node runs, with this "
                "namespace and ROS_DOMAIN_ID.",
            )

    @property
    def is_overdue(self) -> bool:
        """Whether the other nodes have had the time to start."""
        return time.monotonic() > self._due

    def _check_designs(self) -> None:
        own = self._node.design_hash
        others = [
            f"{role} has {peer['design']}"
            for role, peer in self._peers.items()
            if peer["design"] != own
        ]
        if others:
            self._node.health.report(
                "designs",
                ERROR,
                f"Design mismatch: this node has {own}, but {', '.join(others)}. Give every node "
                "the same settings, or the same design:=FILE.",
            )

    def _awaits_rosbag(self) -> bool:
        node, now = self._node, time.monotonic()
        if now < self._rosbag_ready_at and all(
            any(
                "rosbag2_recorder" in reader.node_name
                for reader in node.get_subscriptions_info_by_topic(node.resolve_topic_name(topic))
            )
            for topic in (topics.APPLIED, topics.GOVERNED_REFERENCE, topics.DESIRED_REFERENCE)
        ):
            self._rosbag_ready_at = min(self._rosbag_ready_at, now + _SECONDS_TO_MATCH)
        return now < self._rosbag_ready_at

    def _announce(self) -> None:
        own = {
            "role": self._node.role,
            "design": self._node.design_hash,
            "running": self._running,
            "heard": sorted(self._peers),
            "estimate": self._estimate,
        }
        self._publisher.publish(String(data=json.dumps(own)))

    def _on_presence(self, message: String) -> None:
        try:
            peer = json.loads(message.data)
            role = str(peer["role"])
            entry: _Peer = {
                "design": peer["design"],
                "running": peer["running"],
                "heard": list(map(str, peer["heard"])),
                "estimate": peer.get("estimate"),
            }
        except (ValueError, KeyError, TypeError):
            return
        is_new, self._peers[role] = role not in self._peers, entry
        if is_new:
            self._announce()

"""The node of `ocorg send`: it sends to a running loop, and waits for confirmation."""

from __future__ import annotations

import contextlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool

from ocorg_ros import topics
from ocorg_ros.errors import InputError, OcorgError
from ocorg_ros.nodes import wiring

_SECONDS_PER_CALL = 1.0
_SECONDS_FOR_EFFECT = 1.0


@dataclass(frozen=True)
class Loop:
    """What a running loop says of itself on `loop_info`. `ranges` are its cost parameters'."""

    ranges: dict[str, tuple[float, float]]
    settings: dict[str, str]
    cost_topic: str

    @classmethod
    def parse(cls, text: str) -> Loop | None:
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            info, ranges = json.loads(text), {}
            for name in info["cost_parameters"]:
                low, high = info.get("cost_ranges", {}).get(name, (-math.inf, math.inf))
                ranges[name] = (float(low), float(high))
            return cls(ranges, dict(info["settings"]), info["topics"][topics.COST_PARAMETERS])
        return None


@contextlib.contextmanager
def connected(namespace: str, timeout: float) -> Iterator[Sender]:
    """A sender to the loop in this namespace, which waits this many seconds for each answer."""
    try:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start: {error}.") from error
    try:
        name = f"send_{os.getpid()}"
        node = Node(name, namespace=namespace, enable_rosout=False, start_parameter_services=False)
        yield Sender(node, timeout)
    finally:
        rclpy.try_shutdown()


class Sender:
    """Each method raises OcorgError if the loop does not answer in time."""

    def __init__(self, node: Node, timeout: float) -> None:
        self._node, self._timeout = node, timeout

    def loop(self) -> Loop:
        heard: list[Loop | None] = []
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_subscription(
            String, topics.LOOP_INFO, lambda text: heard.append(Loop.parse(text.data)), latched
        )
        if not self._wait(lambda: any(heard), self._timeout):
            raise self._no_loop()
        return next(filter(None, heard))

    def switch(self, service: str, value: bool) -> str:
        """Call `enable` or `hold`; returns the loop's answer."""
        client = self._node.create_client(SetBool, service)
        if not self._wait(client.service_is_ready, self._timeout):
            raise self._no_loop()
        calls, end = [], time.monotonic() + self._timeout
        while time.monotonic() < end:  # a reply is lost if the server has yet to discover us
            calls.append(client.call_async(SetBool.Request(data=value)))
            if self._wait(lambda: any(call.done() for call in calls), _SECONDS_PER_CALL):
                return next(call for call in calls if call.done()).result().message
        raise OcorgError(
            f"The loop did not confirm {service}, which may or may not have arrived. Check that "
            "its feedback node runs."
        )

    def send_costs(self, topic: str, values: Mapping[str, float]) -> str:
        """Publish them once the planner listens; returns how far they got."""
        node = self._node
        planned: dict[str, float] = {}

        def on_plan(message: JointState) -> None:
            planned.update(zip(message.name, message.position, strict=False))

        def is_in_force() -> bool:
            return all(planned.get(f"p.{name}") == value for name, value in values.items())

        def planner_listens() -> bool:
            readers = node.get_subscriptions_info_by_topic(topic)
            has_planner = any(
                (reader.node_namespace, reader.node_name) == (node.get_namespace(), "planner")
                and reader.qos_profile.reliability == ReliabilityPolicy.RELIABLE
                for reader in readers
            )
            matching = [
                reader
                for reader in readers
                if reader.qos_profile.durability == DurabilityPolicy.VOLATILE
                and reader.topic_type == "sensor_msgs/msg/JointState"
            ]
            return has_planner and publisher.get_subscription_count() >= len(matching)

        node.create_subscription(
            JointState, topics.DESIRED_REFERENCE, on_plan, wiring.best_effort()
        )
        publisher = node.create_publisher(JointState, topic, 1)
        if not self._wait(planner_listens, self._timeout):
            raise OcorgError(
                f"Nobody received the cost: no planner listens on {topic}. Check that it runs."
            )
        publisher.publish(wiring.vector_message(0, list(values), list(values.values())))
        words, at_once = " ".join(f"{k}:={v:.15g}" for k, v in values.items()), Duration(seconds=0)
        if not self._wait(
            lambda: is_in_force() or publisher.wait_for_all_acked(at_once), self._timeout
        ):
            raise OcorgError(
                f"The loop did not confirm {words}, which may or may not have arrived. Check that "
                "its planner runs."
            )
        if self._wait(is_in_force, _SECONDS_FOR_EFFECT):
            return f"The loop received {words}, and now plans with it."
        return f"The loop received {words}, which applies from its next sample."

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not (is_met := condition()) and time.monotonic() < end:
            rclpy.spin_once(self._node, timeout_sec=0.02)
        return is_met

    def _no_loop(self) -> OcorgError:
        own = self._node.get_namespace()
        nodes = self._node.get_node_names_and_namespaces()
        others = sorted({space for name, space in nodes if name == "feedback"} - {own})
        fix = (
            f"For another loop, add {' or '.join(f'namespace:={space}' for space in others)}."
            if others
            else "Check that it runs, with the same namespace and ROS_DOMAIN_ID."
        )
        return OcorgError(
            f"Nobody received it: no loop answered in {own} within {self._timeout:g} s. {fix}"
        )

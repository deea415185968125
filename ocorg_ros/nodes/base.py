"""What all of the loop's nodes share: settings, topics and diagnostics."""

from __future__ import annotations

import copy
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile

from ocorg_ros import topics
from ocorg_ros.config.settings_table import spell
from ocorg_ros.config.values import parse_values
from ocorg_ros.errors import InputError
from ocorg_ros.launching.run_folder import launchers_folder
from ocorg_ros.launching.status_pipe import StatusWriter
from ocorg_ros.loop.blocks import with_robust_set
from ocorg_ros.loop.setup import Setup
from ocorg_ros.nodes import wiring
from ocorg_ros.nodes.channels import Bus, Channel, Receiver, decoding
from ocorg_ros.nodes.health import Health, diagnostic_status
from ocorg_ros.nodes.parameters import declare_settings, read_settings
from ocorg_ros.nodes.presence import Presence

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

#: Seconds that a node in lock-step waits for another before it takes that one for dead.
LOCKSTEP_DEADLINE = 10.0
#: Seconds between two messages on /diagnostics: usually, and after a change of level.
_SECONDS_PER_STATUS = 0.5
_SHORTEST_STATUS_GAP = 0.05


class LoopNode(Node):
    """Subclasses build their blocks and topics in `connect`, and keep time in `poll`.

    There are no ROS timers: deadlines run on the steady clock, and `poll` is called after every
    message, which includes those of /clock.

    Args:
        arguments: The command line.
        host: The first node of a composed process, whose settings and design this one shares.
    """

    role = ""
    #: Seconds to go on after the order to stop, so that the last sample is completed.
    linger = 0.3

    def __init__(self, arguments: Sequence[str], host: LoopNode | None = None) -> None:
        super().__init__(self.role, automatically_declare_parameters_from_overrides=True)
        settings = read_settings(self, arguments)
        self.setup: Setup = self.share(host) if host else Setup(settings)
        self.bus: Bus = host.bus if host else Bus()
        self.bus.roles.append(self.role)
        self._host = host or self
        self.settings = self.setup.settings
        if self.settings["verbose"]:
            logging.getLogger("ocorg").setLevel(logging.INFO)
        self.lockstep = self.settings["pace"] == "lockstep"
        self._has_sim_time = self.settings["use_sim_time"]
        self.setup.runs_in_a_node = True
        governs = self.role == "governor" or self.settings["composed"]
        self.setup.verifies_file = governs and not launchers_folder()
        self.plant, self.design_hash = self.setup.plant, self.setup.design.hash
        self.period = round(self.plant.sample_time * wiring.NANOSECONDS)
        self.health = Health(self.get_logger())
        self.health.figures["design"] = self.design_hash
        self.stopping = False
        self.exit_status = 0
        self._status_sent = -math.inf
        self._status_writer, self._diagnostics = StatusWriter(), self.publisher(topics.DIAGNOSTICS)
        declare_settings(self, self.settings, accepts_changes=self.role == "planner")
        self.add_on_set_parameters_callback(self._on_set_parameters)

    def share(self, host: LoopNode) -> Setup:
        """Its setup in a composed process, with working memory of its own."""
        system, setup = host.setup.system, copy.copy(host.setup)
        setup.system = with_robust_set(system.fork(system.library.compiled), setup.settings)
        return setup

    def connect(self) -> None:
        """Build the blocks, then the publishers and subscriptions."""

    def poll(self, now: float) -> float:
        """Do what is due at this steady time; return the time of the next thing."""
        return math.inf

    def inspect(self) -> None:
        """Update `health` before it is reported."""

    def change(self, values: Mapping[str, object]) -> None:
        """Apply live settings, or raise InputError."""

    def has_work_left(self) -> bool:
        """Whether to go on beyond `linger`."""
        return False

    def finish(self) -> None:
        """Called once, before the node is destroyed."""

    def publisher(
        self, topic: str, kind: type | None = None, qos: QoSProfile | None = None
    ) -> Publisher:
        """The type and the QoS default to those of the loop's topic of this name."""
        # Each default event handler would cost time in every turn of the executor.
        events = PublisherEventCallbacks(use_default_callbacks=topic in wiring.SHARED_WITH_OTHERS)
        profile = qos or wiring.qos(topic, self.settings, publishing=True)
        kind = kind or wiring.message_type(topic, self.settings)
        return self.create_publisher(kind, topic, profile, event_callbacks=events)

    def subscribe(
        self,
        topic: str,
        callback: Callable[..., None],
        qos: QoSProfile | None = None,
        raw: bool = False,
        kind: type | None = None,
    ) -> None:
        """`callback` takes the message, or its bytes if `raw`, and perhaps its info."""
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        profile = qos or wiring.control_qos(topic, self.settings)
        kind = kind or wiring.message_type(topic, self.settings)
        self.create_subscription(kind, topic, callback, profile, event_callbacks=events, raw=raw)

    def channel(self, topic: str) -> Channel:
        """The publisher of a topic between the loop's nodes."""
        return Channel(topic, self.publisher(topic), self.bus)

    def listen(self, topic: str, receive: Receiver) -> None:
        """Subscribe to a topic between the loop's nodes."""
        if self.bus.carries(topic):
            self.bus.receivers[topic].append(receive)
        else:
            self.subscribe(topic, decoding(receive), raw=True)

    def ros_time(self) -> int:
        """Nanoseconds on the ROS clock."""
        return self.get_clock().now().nanoseconds if self._has_sim_time else time.time_ns()

    def note(self, text: str) -> None:
        """Log at the level INFO, with verbose:=true."""
        if self.settings["verbose"]:
            self.get_logger().info(text)

    def introduce(self) -> None:
        """Tell the other nodes that this one is connected."""
        self.presence = Presence(self)
        self._log_settings()

    def is_idle(self) -> bool:
        """False while a command waits on this node, so that no status delays it."""
        return True

    def status_due(self) -> float:
        gap = _SHORTEST_STATUS_GAP if self.health.changed else _SECONDS_PER_STATUS
        return self._status_sent + gap

    def send_status(self, now: float) -> None:
        self._status_sent = now
        self.presence.check()
        self.inspect()
        level, figures = self.health.snapshot()
        message = DiagnosticArray()
        message.header.stamp = self.get_clock().now().to_msg()
        message.status = [
            diagnostic_status(self.get_fully_qualified_name(), self.plant.name, level, figures)
        ]
        self._diagnostics.publish(message)
        if not self._status_writer.send(figures | {"role": self.role, "level": level}):
            self._host.stopping = True  # `ocorg run` is gone; do not stay behind as an orphan

    def _log_settings(self) -> None:
        # One node lists them all; the others have the same, as the design's hash helps to show.
        shown = self.settings.effective() if self.role == "feedback" else self.settings.given
        words = (f"{name}:={text}" for name, value in shown.items() if (text := spell(value)))
        self.note(f"Design {self.design_hash}. Settings: {' '.join(words)}")

    def _on_set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            values = parse_values({item.name: item.value for item in parameters})
            if values.pop("use_sim_time", self._has_sim_time) != self._has_sim_time:
                raise InputError("use_sim_time cannot change while the loop runs. Restart it.")
            if values:
                self.change(values)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

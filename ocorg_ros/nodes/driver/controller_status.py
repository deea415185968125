"""What ros2_control says about the controller: its joints, and whether it is active."""

from __future__ import annotations

import contextlib
import math
import posixpath
import time
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from ocorg_ros import topics
from ocorg_ros.config.robot import CONTROLLERS, Ros2Controller
from ocorg_ros.errors import InputError
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver import graph
from ocorg_ros.nodes.driver.parameter_query import ParameterQuery
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.nodes.wiring import best_effort

_PARAMETERS = ("joints", "interface_name", "allow_partial_joints_goal")
_ACTIVITY = "Controllers Activity"
_SECONDS_PER_LOOK = 0.1
#: The controller manager's diagnostics come once a second.
_SECONDS_FOR_THE_STATE = 1.5


def joint_order(
    controller: Ros2Controller, joints: Sequence[str], parameters: Mapping[str, object]
) -> list[int]:
    """For each of the controller's joints, its index in `joints`. Raises if they differ."""
    interface, takes = CONTROLLERS[controller.setting], parameters.get("interface_name")
    if takes in CONTROLLERS.values() and takes != interface:
        raise InputError(
            f"{controller.node} takes {takes}, not {interface}. Name it as {takes}_controller."
        )
    told = parameters.get("joints")
    theirs = [*map(str, told)] if told and isinstance(told, list) else [*joints]
    # In a chain, a joint's name starts with that of the next controller.
    names = [name if name in joints else name.partition("/")[2] for name in theirs]
    if parameters.get("allow_partial_joints_goal") is True:
        names = [name for name in names if name in joints]
    if sorted(names) != sorted(joints):
        raise InputError(
            f"{controller.node} has the joints {', '.join(theirs)}, but the model has "
            f"{', '.join(joints)}. Set joints:= to the controller's, or name another controller."
        )
    return [joints.index(name) for name in names]


class ControllerStatus:
    """Polls, since a controller may be loaded or switched at any time.

    Attributes:
        order: As `joint_order` gives it. The model's own, until the controller tells.
        fault: Why the controller must get no command; empty if it may.
        has_fitted: Whether it has ever told joints and an interface that fit.
        state: Its lifecycle state, such as "inactive"; empty while nobody has told.
    """

    def __init__(self, node: LoopNode, controller: Ros2Controller, joints: Sequence[str]) -> None:
        self._node, self._controller, self._joints = node, controller, joints
        self._namespace, self._name = posixpath.split(controller.node)
        self._query = ParameterQuery(node, controller.node, _PARAMETERS)
        self.order, self.fault, self.state = list(range(len(joints))), "", ""
        self.has_fitted = False
        self._warns_of_joints = self._has_answered = self._has_joints = self._is_listed = False
        self._reached_at = self._warn_at = math.inf
        self._look_at = self._listed_at = 0.0
        self._absent_at = time.monotonic() + graph.SECONDS_TO_DISCOVER
        self._lister = self._listing = None
        with contextlib.suppress(ImportError):
            from controller_manager_msgs.srv import ListControllers

            service = posixpath.join(self._namespace, "controller_manager/list_controllers")
            self._lister = node.create_client(ListControllers, service)
        node.subscribe(topics.DIAGNOSTICS, self._on_diagnostics, best_effort(), raw=True)

    @property
    def is_active(self) -> bool:
        return self.state in ("", "active") and not self.fault

    def awaits_joints(self, now: float) -> bool:
        """Whether the controller is there, and about to tell its joints."""
        if not self._has_answered:
            self._ask_parameters(now)
        is_due = self._reached_at <= now < self._reached_at + graph.SECONDS_TO_DISCOVER
        return is_due and not self._has_answered

    def awaited(self, now: float) -> list[str]:
        """The answer that is worth holding up the start for."""
        awaits_state = not self.state and now < self._reached_at + _SECONDS_FOR_THE_STATE
        is_due = self.awaits_joints(now) or (self._has_joints and awaits_state)
        # The loop's own nodes often find each other before they find the robot's.
        is_due |= now < self._absent_at and not (self._has_answered or self._listeners())
        return [f"an answer about {self._controller.node}"] * is_due

    def start(self, now: float) -> None:
        self._warn_at, self._warns_of_joints = now + graph.SECONDS_TO_DISCOVER, True
        self._warn_of_assumptions(now)

    def poll(self, now: float) -> float:
        """Returns when to call again."""
        if now >= self._look_at:
            self._look_at = now + _SECONDS_PER_LOOK
            self._ask_parameters(now)
            self._ask_manager(now)
        return self._look_at

    def check(self) -> None:
        node, name = self._node, self._controller.node
        if self.fault:
            node.health.report("controller", ERROR, f"{self.fault} It gets no command.")
        elif self.is_active:
            node.health.clear("controller")
        else:
            node.health.report(
                "controller", WARN, f"{name} is {self.state}, so the loop stands by."
            )
        self._warn_of_assumptions(time.monotonic())

    def _warn_of_assumptions(self, now: float) -> None:
        log, name, is_late = self._node.get_logger(), self._controller.node, now > self._warn_at
        if self._warns_of_joints and (is_late or self._listeners()) and not self.awaits_joints(now):
            self._warns_of_joints = False
            if not self._has_joints:
                log.warning(
                    f"{name} has not told its joints, so they are assumed to be "
                    f"{', '.join(self._joints)}, in this order. If they are not, set joints:=."
                )
        if is_late:
            self._warn_at = math.inf
            if not self.state:
                log.warning(
                    f"No controller manager tells whether {name} is active, so that is assumed "
                    "while the arm answers."
                )

    def _listeners(self) -> list[str]:
        return [*map(graph.name_of, graph.listeners(self._node, self._controller.topic))]

    def _take_states(self, states: dict[str, str]) -> None:
        """A controller manager's list, by name. Another driver may serve what it lacks."""
        if self._name in states:
            self.state = states[self._name]
        else:
            self.state = "" if self._listeners() else "not loaded"

    def _ask_parameters(self, now: float) -> None:
        query = self._query
        # DDS may connect its topic before its service.
        if not (
            query.is_reachable or {self._controller.node, graph.UNNAMED} & {*self._listeners()}
        ):
            query.forget()
            self._reached_at, self._has_answered = math.inf, False
            return
        self._reached_at = min(self._reached_at, now)
        if query.is_answered and (self.fault or not self._has_joints):
            query.forget()  # they may be set until it is configured
        query.poll(now)
        if query.is_answered:
            self._has_answered, self._has_joints = True, bool(query.values["joints"])
            try:
                self.order = joint_order(self._controller, self._joints, query.values)
                self.fault, self.has_fitted = "", self.has_fitted or self._has_joints
            except InputError as error:
                self.fault = str(error)

    def _ask_manager(self, now: float) -> None:
        if self._lister is None:
            return
        if self._listing is not None:
            if self._listing.done():
                self._is_listed = True
                self._take_states({c.name: c.state for c in self._listing.result().controller})
            elif now < self._listed_at + _SECONDS_FOR_THE_STATE:
                return
            self._lister.remove_pending_request(self._listing)
        self._listing, self._listed_at = None, now
        if self._lister.service_is_ready():
            self._listing = self._lister.call_async(self._lister.srv_type.Request())

    def _on_diagnostics(self, data: bytes) -> None:
        """From Iron on, the manager reports each controller as NAME or NAME.state."""
        if self._is_listed or _ACTIVITY.encode() not in data:
            return
        for status in deserialize_message(data, DiagnosticArray).status:
            if status.name.endswith(_ACTIVITY) and self._is_our_manager(status.name):
                self._take_states({v.key.removesuffix(".state"): v.value for v in status.values})

    def _is_our_manager(self, name: str) -> bool:
        """By default its reports lack the namespace, and two arms' would be mixed up."""
        if name.startswith("/"):
            return posixpath.dirname(name.partition(":")[0]) == self._namespace
        nodes = self._node.get_node_names_and_namespaces()
        managers = {space for other, space in nodes if other == name.partition(":")[0]}
        return managers <= {self._namespace}

"""Asks another node for its parameters, without blocking."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.task import Future

#: A reply is lost if the server has not yet discovered the client.
_SECONDS_TO_REPEAT = 0.5


class ParameterQuery:
    """Call `poll` now and then. `values` then holds each parameter, or None for one it lacks."""

    def __init__(self, node: Node, other: str, names: Sequence[str]) -> None:
        self._client = node.create_client(GetParameters, f"{other}/get_parameters")
        self._names = names
        self._replies: dict[str, Future] = {}
        self._asked_at = -math.inf
        self.values: dict[str, object] = {}

    @property
    def is_reachable(self) -> bool:
        return bool(self._client.service_is_ready())

    @property
    def is_answered(self) -> bool:
        return len(self.values) == len(self._names)

    def poll(self, now: float) -> None:
        for name, reply in self._replies.items():
            if reply.done() and name not in self.values:
                found = reply.result().values
                self.values[name] = parameter_value_to_python(found[0]) if found else None
        if self.is_answered or now < self._asked_at + _SECONDS_TO_REPEAT or not self.is_reachable:
            return
        for reply in self._replies.values():
            self._client.remove_pending_request(reply)
        # One at a time, since one unknown name empties the whole reply.
        self._asked_at = now
        self._replies = {
            name: self._client.call_async(GetParameters.Request(names=[name]))
            for name in self._names
            if name not in self.values
        }

    def forget(self) -> None:
        """Have `poll` ask anew."""
        self.values, self._replies = {}, {}

"""The cost source node: plays a schedule."""

from __future__ import annotations

import time

from sensor_msgs.msg import JointState

from ocorg_ros import topics
from ocorg_ros.errors import InputError
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.wired_costs import WiredCosts
from ocorg_ros.nodes.wiring import stamp_of, vector_message
from ocorg_ros.topics import Tag


class CostSourceNode(LoopNode):
    """Reveals a sample's cost only after its command, so that no one can act on it early."""

    role = "cost_source"

    def connect(self) -> None:
        if self.setup.schedule is None:
            raise InputError(
                "With cost:=external there is no schedule to play. Do not start this node."
            )
        self._schedule = self.setup.schedule
        self._wired = WiredCosts(self)
        self._cost_out = self.publisher(topics.COST_PARAMETERS)
        self.subscribe(topics.APPLIED, self._on_applied)

    def inspect(self) -> None:
        self._wired.readers.check()

    def _on_applied(self, message: JointState) -> None:
        began, step = time.monotonic(), Tag.parse(message.header.frame_id).step
        if step >= 0:
            planned = zip(self.plant.cost_names, self._schedule.at(step).tolist(), strict=True)
            given = {name: value for name, value in planned if name not in self._schedule.unset}
            given |= self._wired.latest
            if given:
                cost = vector_message(stamp_of(message), [*given], [*given.values()])
                self._cost_out.publish(cost)
            self.health.time_step(time.monotonic() - began)
            self.health.figures |= {"mode": "playing", "step": step}

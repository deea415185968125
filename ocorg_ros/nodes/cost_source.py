"""The cost source node: plays a schedule."""

from __future__ import annotations

import time

from ocorg_ros import topics
from ocorg_ros.errors import InputError
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.channels import UNTAGGED, Vector
from ocorg_ros.nodes.driver.wired_costs import WiredCosts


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
        self._cost_out = self.channel(topics.COST_PARAMETERS)
        self.listen(topics.APPLIED, self._on_applied)

    def inspect(self) -> None:
        self._wired.readers.check()

    def _on_applied(self, applied: Vector) -> None:
        began, step = time.monotonic(), applied.tag.step
        if step >= 0:
            planned = zip(self.plant.cost_names, self._schedule.at(step).tolist(), strict=True)
            given = {name: value for name, value in planned if name not in self._schedule.unset}
            given |= self._wired.latest
            if given:
                self._cost_out.send(Vector(applied.stamp, given, UNTAGGED))
            self.health.time_step(time.monotonic() - began)
            self.health.figures |= {"mode": "playing", "step": step}

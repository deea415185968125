"""The cost parameters that have a `read.NAME`."""

from __future__ import annotations

from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.readers import Readers
from ocorg_ros.nodes.driver.routes import wires_of
from ocorg_ros.nodes.health import WARN
from ocorg_ros.plant.schedule import cost_value_problem


class WiredCosts:
    """`latest` holds each one's last good value. Its node passes them on to `cost_parameters`."""

    def __init__(self, node: LoopNode) -> None:
        self._node = node
        self.wires = wires_of(node.setup, node.plant.cost_names)
        self.latest: dict[str, float] = {}
        self.readers = Readers(node, self.wires, self._on_values, held=self.wires)

    def _on_values(self, stamp: int, values: dict[str, float]) -> None:
        plant = self._node.plant
        for name, value in values.items():
            if problem := cost_value_problem(plant, plant.cost_names.index(name), value):
                reader = self.readers.reader_of(name)
                self._node.health.report(
                    "cost rejected",
                    WARN,
                    f"Cost on {reader.full_name} rejected: {reader.invalid.get(name, problem)}. "
                    "The last good value stays.",
                    5.0,
                )
            else:
                self.latest[name] = value

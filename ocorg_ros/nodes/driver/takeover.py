"""The inputs of bumpless transfer: whether the loop is enabled, and the real values of u."""

from __future__ import annotations

import math

import numpy as np
from std_srvs.srv import SetBool

from ocorg_ros.arrays import Array
from ocorg_ros.interfaces.mode import DISABLED
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.readers import Readers
from ocorg_ros.nodes.driver.routes import ENABLE, takeover_wires
from ocorg_ros.nodes.health import WARN
from ocorg_ros.topics import Tag


class Takeover:
    """The loop is enabled while the service, `read.enable` and the controller all say so."""

    def __init__(self, node: LoopNode, inner: InnerLoop) -> None:
        self._node, self._inner = node, inner
        self.wires = takeover_wires(node.setup)
        self._index = {name: index for index, name in enumerate(node.plant.input_names)}
        self._actual, self._ages = np.full((2, node.plant.m), np.nan)
        self.by_service: bool = node.settings["enabled"]
        self._by_wire: bool | None = None if ENABLE in self.wires else True
        self._by_controller = True
        self._update()
        node.create_service(SetBool, "enable", self._on_service)

    def _update(self, takes_over: bool = False) -> None:
        is_enabled = self.by_service and bool(self._by_wire) and self._by_controller
        self._inner.enable(is_enabled, takes_over)

    def set_controller_active(self, is_active: bool) -> None:
        """Whether ros2_control's controller is active. An activation renews no old target."""
        if is_active != self._by_controller:
            self._by_controller, self._inner.sample.is_ignored[0] = is_active, not is_active
            self._update()
            if is_active and self._node.plant.model.waits_for_target:
                self._inner.await_target()

    def restore(self, tag: Tag) -> None:
        """After a restart, the last `enable` holds until a new one comes."""
        self.by_service = not tag.disabled
        if self._by_wire is None and tag.phase != DISABLED:
            self._by_wire = True
        self._update()

    def take(self, name: str, value: float) -> None:
        """A value from one of `wires`."""
        if name in self._index:
            self._actual[self._index[name]], self._ages[self._index[name]] = value, 0
            return
        was_off, self._by_wire = self._by_wire is False, value != 0 and not math.isnan(value)
        self._update(takes_over=was_off)

    def actual(self) -> Array:
        """The measured u; NaN after `state_timeout`, so that the command is used instead."""
        if not self.wires:
            return self._actual
        self._ages += 1
        return np.where(self._ages <= self._node.settings["state_timeout"], self._actual, np.nan)

    def check(self, readers: Readers) -> None:
        """Name the wires that have never been heard."""
        for name in self.wires:
            if name in self._index and math.isnan(self._ages[self._index[name]]):
                effect = "its command stands in"
            elif name not in self._index and self._by_wire is None:
                effect = "the loop stands by"
            else:
                continue
            text = f"No {name} yet, so {effect}: {readers.reader_of(name).why_unheard([name])}"
            self._node.health.report(f"unheard {name}", WARN, text, 0.6)

    def _on_service(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self.by_service = request.data
        self._update(takes_over=True)
        response.success, response.message = True, "The loop stands by."
        if request.data:
            response.message = (
                "The loop takes over." if self._by_wire else "The loop waits for read.enable."
            )
            if not self._by_controller:
                response.message = "The loop waits for its controller to be active."
        self._node.note(response.message)
        return response

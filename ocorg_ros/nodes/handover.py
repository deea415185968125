"""Carries the estimate, the reference and a standby over a restart of the feedback node."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import JointState

from ocorg_ros.arrays import Array
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.wiring import prefixed, read_vector
from ocorg_ros.system.mode import PHASES
from ocorg_ros.topics import Tag

_QUIET_SECONDS = 0.2


class Keeper:
    """In the planner and the governor: takes over each sample's estimate, and keeps the last."""

    def __init__(self, node: LoopNode) -> None:
        self._node, self._system = node, node.setup.system
        self._names = list(self._system.correction_names)
        self._last: JointState | None = None
        self._heard_at = 0.0

    def take(self, message: JointState, tag: Tag) -> None:
        """From `sample` or `applied`."""
        if tag.design != self._node.design_hash:
            return
        if (correction := read_vector(message, self._names)) is not None:
            self._system.correction[:] = correction
            self._last, self._heard_at = message, time.monotonic()

    def offer(self) -> None:
        """Once samples have stopped, and not before: this costs every node a message."""
        if self._last is not None and time.monotonic() > self._heard_at + _QUIET_SECONDS:
            values = dict(zip(self._last.name, self._last.position, strict=False))
            tag, self._last = self._last.header.frame_id, None
            self._node.presence.hand_over({"tag": tag, "values": values})


class Kept(NamedTuple):
    """A sample as another node has kept it. The state's memory is up to date."""

    correction: Array
    x: Array
    v: Array | None
    tag: Tag


def last_sample(node: LoopNode) -> Kept | None:
    """The newest that another node has kept."""
    plant, found = node.plant, []
    for offer in node.presence.estimates():
        try:
            values, tag = offer["values"], Tag.parse(str(offer["tag"]))
            correction = _vector(values, node.setup.system.correction_names)
            v = np.array([float(values[name]) for name in prefixed("v", plant.reference_names)])
            is_applied = f"u.{plant.input_names[0]}" in values
            x = _vector(values, prefixed("estimated" if is_applied else "x", plant.state_names))
            if is_applied:
                u = _vector(values, prefixed("u", plant.input_names))
                x[plant.declared :] = plant.remember(x, u)
        except (KeyError, TypeError, ValueError):
            continue
        if 0 <= tag.phase < len(PHASES):
            kept = Kept(correction, x, v if np.isfinite(v).all() else None, tag)
            found.append((tag.step + is_applied / 2, kept))
    return max(found, key=lambda item: item[0])[1] if found else None


def _vector(values: Any, names: list[str]) -> Array:
    vector = np.array([float(values[name]) for name in names])
    if not np.isfinite(vector).all():
        raise ValueError
    return vector

"""Carries the estimate, the reference and a standby over a restart of the feedback node."""

from __future__ import annotations

import contextlib
import mmap
import os
import struct
import time
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.interfaces.mode import PHASES
from ocorg_ros.launching.run_folder import launchers_folder
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.presence import Offer
from ocorg_ros.nodes.wiring import prefixed
from ocorg_ros.topics import Tag

#: Seconds without a sample, after which the feedback node may have died.
_QUIET_SECONDS = 0.2


class EstimateKeeper:
    """In the planner and the governor: copies each sample's correction, and keeps the last."""

    def __init__(self, node: LoopNode) -> None:
        self._node, self._system = node, node.setup.system
        self._names = list(self._system.correction_names)
        self._last: Vector | None = None
        self._heard_at = 0.0

    def take(self, sample: Vector) -> None:
        """From `sample` or `applied`."""
        if sample.tag.design != self._node.design_hash:
            return
        if (correction := sample.read(self._names)) is not None:
            self._system.correction[:] = correction
            self._last, self._heard_at = sample, time.monotonic()

    def offer(self) -> None:
        """Publish the last sample on `presence`, only once samples have stopped."""
        if self._last is not None and time.monotonic() > self._heard_at + _QUIET_SECONDS:
            last, self._last = self._last, None
            self._node.presence.hand_over(_offer(last))


class Journal:
    """A topic's last message, in the launcher's folder: composed nodes all die together.

    `last` is what an earlier process has left there, `age` nanoseconds ago. The names must not
    change from one message to the next. In a process of one node, it does nothing.
    """

    def __init__(self, node: LoopNode, topic: str) -> None:
        folder = launchers_folder() if node.bus.is_composed else None
        self._path = folder and folder / f"last-{topic}"
        self._file: mmap.mmap | None = None
        self.last: Vector | None = None
        self.age = 0
        if self._path is not None:
            with contextlib.suppress(OSError, ValueError, struct.error):
                names, _, data = self._path.read_bytes().partition(b"\0")
                keys = names.decode().split("\n")
                written, stamp, step, phase, hold, disabled, *values = _layout(keys).unpack(data)
                tag = Tag(step, hold=hold, phase=phase, disabled=disabled)
                self.last = Vector(stamp, dict(zip(keys, values, strict=True)), tag)
                self.age = time.monotonic_ns() - written

    def write(self, vector: Vector) -> None:
        if self._path is None:
            return
        stamp, named, tag = vector
        if self._file is None:
            self._layout = _layout([*named])
        head = (time.monotonic_ns(), stamp, tag.step, tag.phase, tag.hold, tag.disabled)
        data = self._layout.pack(*head, *named.values())
        if self._file is not None:
            self._file[-len(data) :] = data  # memory, so no sample waits for a disk
            return
        try:
            with open(draft := self._path.with_suffix(".new"), "w+b", buffering=0) as file:
                file.write("\n".join(named).encode() + b"\0" + data)
                os.replace(draft, self._path)
                self._file = mmap.mmap(file.fileno(), 0)
        except OSError:  # the launcher has gone, or its disk is full: the loop matters more
            self._path = None


def _layout(names: list[str]) -> struct.Struct:
    return struct.Struct(f"4q2?{len(names)}d")


def _offer(sample: Vector) -> Offer:
    return {"tag": str(sample.tag), "values": sample.values}


class Kept(NamedTuple):
    """A sample that another node has kept. The past inputs in x include this sample's."""

    correction: Array
    x: Array
    v: Array | None
    tag: Tag


def last_sample(node: LoopNode, journalled: Vector | None) -> Kept | None:
    """The newest that another node has kept, or the journal."""
    plant, found = node.plant, []
    for offer in [_offer(journalled)] if journalled else node.presence.estimates():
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


def _vector(values: dict[str, float], names: list[str]) -> Array:
    vector = np.array([float(values[name]) for name in names])
    if not np.isfinite(vector).all():
        raise ValueError
    return vector

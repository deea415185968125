"""What the feedback node says about each sample, on `sample` and `applied`."""

from __future__ import annotations

import math

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.driver.sampler import Sample
from ocorg_ros.nodes.wiring import prefixed, vector_message
from ocorg_ros.topics import Tag


class Account:
    """The two publishers, and the order of their values."""

    def __init__(self, node: LoopNode) -> None:
        plant, sensors = node.plant, node.setup.sensors
        self._plant, self._system = plant, node.setup.system
        self._measured = [plant.state_names.index(name) for name in sensors.states]
        head = prefixed("x", plant.state_names) + prefixed("v", plant.reference_names)
        correction = list(self._system.correction_names)
        self._sample_names = [*head, *correction, *self._system.doubt_names]
        self._applied_names = [
            *head,
            *prefixed("u", plant.input_names),
            "latency",
            "clipped",
            "set_aside",
            *prefixed("estimated", plant.state_names),
            *prefixed("y", list(sensors.outputs)),
            *correction,
        ]
        self._sample_out = node.publisher(topics.SAMPLE)
        self._applied_out = node.publisher(topics.APPLIED)

    def ask(self, stamp: int, tag: Tag) -> None:
        loop, v = self._system.loop, self._system.question.v
        values = [*loop.x.tolist(), *v.tolist(), *loop.correction.tolist(), *loop.doubt.tolist()]
        self._sample_out.publish(vector_message(stamp, self._sample_names, values, tag))

    def read_state(self, sample: Sample, x: Array) -> Array:
        """The state as far as the sensors and the past commands tell it; NaN elsewhere."""
        read = np.array(x)
        read[: self._plant.declared] = math.nan
        read[self._measured] = sample.y[: len(self._measured)]
        return read

    def tell(
        self, sample: Sample, x: Array, v: Array | None, u: Array, notes: list[float], tag: str
    ) -> None:
        """`notes` are the latency, whether u was clipped, and the readings set aside."""
        values = [
            *self.read_state(sample, x).tolist(),
            *self._listed(v),
            *u.tolist(),
            *notes,
            *x.tolist(),
            *sample.y[len(self._measured) :],
            *self._system.correction.tolist(),
        ]
        self._applied_out.publish(vector_message(sample.stamp, self._applied_names, values, tag))

    def _listed(self, v: Array | None) -> list[float]:
        return [math.nan] * self._plant.o if v is None else v.tolist()

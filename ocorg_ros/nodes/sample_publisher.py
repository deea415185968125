"""The feedback node's two messages per sample: `sample` to the governor, and `applied`."""

from __future__ import annotations

import math

import numpy as np

from ocorg_ros import topics
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.channels import Vector
from ocorg_ros.nodes.driver.sampler import Sample
from ocorg_ros.nodes.wiring import prefixed
from ocorg_ros.topics import Tag


class SamplePublisher:
    """`topics.py` lists the values of both."""

    def __init__(self, node: LoopNode) -> None:
        plant, sensors = node.plant, node.setup.sensors
        self._plant, self._system, self._health = plant, node.setup.system, node.health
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
        self._sample_out = node.channel(topics.SAMPLE)
        self._applied_out = node.channel(topics.APPLIED)

    def has_question_subscriber(self) -> bool:
        return self._sample_out.is_heard()

    def publish_question(self, stamp: int, start: list[float], tag: Tag) -> None:
        """`start` is the reference v from which the governor moves."""
        loop = self._system.loop
        values = [*loop.x.tolist(), *start, *loop.correction.tolist(), *loop.doubt.tolist()]
        named = dict(zip(self._sample_names, values, strict=True))
        self._sample_out.send(Vector(stamp, named, tag))

    def publish_applied(
        self, sample: Sample, inner: InnerLoop, latency: float, tag: Tag
    ) -> list[float]:
        """Returns the state as measured or known from past commands; NaN elsewhere."""
        loop, estimator, declared = self._system.loop, inner.estimator, self._plant.declared
        x, y, set_aside = loop.x.tolist(), sample.y, 0
        if any(estimator.memory.angles.turns.tolist()):
            y = estimator.unwrapped(y).tolist()
        if any(estimator.memory.plausibility.set_aside.tolist()):
            outliers = estimator.set_aside
            y, set_aside = np.where(outliers, math.nan, y).tolist(), int(outliers.sum())
            self._health.count("readings_set_aside", set_aside)
        read = [math.nan] * declared + x[declared:]
        for index, value in zip(self._measured, y, strict=False):
            read[index] = value
        values = [
            *read,
            *self._system.question.v.tolist(),
            *loop.u.tolist(),
            *(latency, float(inner.clipped), float(set_aside)),
            *x,
            *y[len(self._measured) :],
            *loop.correction.tolist(),
        ]
        named = dict(zip(self._applied_names, values, strict=True))
        self._applied_out.send(Vector(sample.stamp, named, tag))
        return read

"""Notices a reference that makes no progress, and names the constraint in its way."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.plant.plant import Plant

#: In this many samples, v must close this share of its gap to r, or of the references' range.
SAMPLES, SHARE_OF_GAP, SHARE_OF_RANGE = 300, 0.05, 0.01
_ARRIVED = 0.01  # of the range


def is_stalled(plant: Plant, earlier: Array, v: Array, r: Array) -> bool:
    """Whether v is no nearer to r than `earlier`, the reference of SAMPLES ago."""
    width = plant.declared_references.width
    gap, moved = np.linalg.norm((v - r) / width), np.linalg.norm((v - earlier) / width)
    return bool(gap > _ARRIVED and moved < min(SHARE_OF_GAP * gap, SHARE_OF_RANGE))


def describe_stall(plant: Plant, x: Array, u: Array, v: Array, r: Array) -> str:
    slack = -plant.constraints.values.at(x, u) - plant.constraints.allowance
    closest = int(np.nan_to_num(slack, nan=np.inf).argmin())
    return (
        f"the reference makes no progress: it stays near {labelled(plant.reference_names, v)}, "
        f"short of {labelled(plant.reference_names, r)}. The closest constraint is "
        f"'{plant.constraints.names[closest]}', "
        f"{100 * max(slack[closest], 0):.2g}% of its range away"
    )


class StallWatch:
    """For a running loop. `is_due` is true once in a window's worth of samples."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._samples = plant, 0
        self._earlier: tuple[Array, Array] | None = None
        self.text = ""

    def observe(self, x: Array, u: Any, v: Array | None, r: Array | None) -> None:
        """Take in a sample; `u` gives the command when called, since few samples need it."""
        self._samples += 1
        if v is None or r is None or v is r:
            self._earlier, self.text = None, ""
        elif self._earlier is None or self._samples >= SAMPLES:
            stalls = self._earlier is not None and is_stalled(self._plant, self._earlier[0], v, r)
            self.text = describe_stall(self._plant, x, u(), v, r) if stalls else ""
            self._earlier, self._samples = (v, r), 0


def find_stalls(plant: Plant, trace: Any, costs_more: Array | bool = True) -> list[str]:
    """A sentence for each stretch of a `Trace` in which the reference stalled; at most three.

    Only samples count at which v `costs_more` than r. At the others it is another optimum.
    """
    watch, found, was_stalled = StallWatch(plant), [], False
    is_known = np.isfinite(np.hstack([trace.v, trace.r])).all(axis=1)
    is_waiting = is_known & (trace.v != trace.r).any(axis=1) & ~trace.on_standby & costs_more
    if np.count_nonzero(is_waiting) < SAMPLES:
        return []
    for row, waits in enumerate(is_waiting.tolist()):
        v, r = (trace.v[row], trace.r[row]) if waits else (None, None)
        watch.observe(trace.x[row], trace.u[row].copy, v, r)
        if watch.text and not was_stalled:
            found.append(f"From sample {max(int(trace.step[row]) - SAMPLES, 0)} on, {watch.text}.")
        was_stalled = bool(watch.text)
    return found[:3]

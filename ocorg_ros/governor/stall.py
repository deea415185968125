"""Detects a reference v that has stopped short of r, and names the constraint in its way.

With references in units of their ranges, v has stalled if, over a window of 300 samples,

    |v - r| > 0.01   and   |v - v_before| < min(0.05 |v - r|, 0.01),

and v costs more than r in the steady state. Otherwise it is as good an optimum as r.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ocorg_ros.arrays import Array, Mask, labelled
from ocorg_ros.plant.plant import Plant

if TYPE_CHECKING:
    from ocorg_ros.loop.trace import Trace

_WINDOW = 300  # samples
_ARRIVED, _SHARE_OF_GAP, _SHARE_OF_RANGE = 0.01, 0.05, 0.01


def is_as_good(extra_cost: Array) -> Mask:
    """Whether v is as good as r, from L_s(v) - L_s(r). It is not if that is NaN."""
    return extra_cost <= 0


class StallWatch:
    """Follows a loop. `text` describes a stall in the last window, and is empty without one."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._samples = plant, 0
        self._before: Array | None = None
        self.text = ""

    def observe(self, x: Array, u: Callable[[], Array], v: Array | None, r: Array | None) -> bool:
        """Take in a sample. True if it ends a window with a stall; only then is u called."""
        self._samples += 1
        if v is None or r is None or v is r:
            self._before, self.text = None, ""
        elif self._before is None or self._samples >= _WINDOW:
            stalls = self._before is not None and self._is_stalled(self._before, v, r)
            self.text = self._describe(x, u(), v, r) if stalls else ""
            self._before, self._samples = v, 0
            return stalls
        return False

    def _is_stalled(self, before: Array, v: Array, r: Array) -> bool:
        width = self._plant.declared_references.width
        gap, moved = np.linalg.norm((v - r) / width), np.linalg.norm((v - before) / width)
        return bool(gap > _ARRIVED and moved < min(_SHARE_OF_GAP * gap, _SHARE_OF_RANGE))

    def _describe(self, x: Array, u: Array, v: Array, r: Array) -> str:
        names, constraints = self._plant.reference_names, self._plant.constraints
        slack = -constraints.values.at(x, u) - constraints.allowance
        closest = int(np.nan_to_num(slack, nan=np.inf).argmin())
        return (
            f"the reference makes no progress: it stays near {labelled(names, v)}, short of "
            f"{labelled(names, r)}. The closest constraint is '{constraints.names[closest]}', "
            f"{100 * max(slack[closest], 0):.2g}% of its range away"
        )


def find_stalls(plant: Plant, trace: Trace, extra_cost: Array) -> list[str]:
    """A sentence for each of a run's first three stalls. `extra_cost` is L_s(v) - L_s(r)."""
    watch, found, was_stalled = StallWatch(plant), [], False
    is_known = np.isfinite(np.hstack([trace.v, trace.r])).all(axis=1)
    is_short = (trace.v != trace.r).any(axis=1) & ~is_as_good(extra_cost)
    is_waiting = is_known & is_short & np.logical_not(trace.on_standby)
    if np.count_nonzero(is_waiting) < _WINDOW:
        return []
    for row, waits in enumerate(is_waiting.tolist()):
        v, r = (trace.v[row], trace.r[row]) if waits else (None, None)
        watch.observe(trace.x[row], trace.u[row].copy, v, r)
        if watch.text and not was_stalled:
            found.append(f"From sample {max(int(trace.step[row]) - _WINDOW, 0)} on, {watch.text}.")
        was_stalled = bool(watch.text)
    return found[:3]

"""The feedback law on its own, without an estimator or a governor.

    u = sat(u_s(v) + K(v) (x - h(v))),   or the model's own feedback, saturated alike

h(v) and u_s(v) are the steady state and input of the reference v, and K(v) is the design's gain.
The running loop calls the same kernel, `loop_kernels.command`.
"""

from __future__ import annotations

import math

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop import loop_kernels
from ocorg_ros.closed_loop.system import System


class Feedback:
    """u = g(x, v), saturated at the input's limits and rates. It is always finite."""

    def __init__(self, system: System) -> None:
        self._system, self._command = system, system.bind(loop_kernels.command)

    def step(self, x: Array, v: Array | None) -> tuple[Array, bool]:
        """(u, whether it is saturated). Without a v, u is the model's fallback for this state."""
        loop = self._system.loop
        loop.x[:], loop.asked[:] = x, math.nan if v is None else v
        is_saturated = bool(self._command())
        u = loop.u.copy()
        is_finite = math.isfinite(sum(u.tolist()))
        return u if is_finite else self._system.plant.constant_fallback(x), is_saturated

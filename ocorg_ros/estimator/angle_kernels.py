"""Phase unwrapping: whole turns are added to an angle's reading, so that it is continuous."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, pi, tau

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.plausibility_kernels import Plausibility
from ocorg_ros.symbolic.kernels import Record, kernel

#: A state is no angle, is declared as one, or has been seen to wrap like one.
PLAIN, DECLARED, SEEN = 0, 1, 2
#: In radians: how near ±π, or 0 and 2π, two readings must be to show an undeclared angle.
SEAM = 0.35
#: In radians: the largest step, after unwrapping, that counts as a wrap if the commands are
#: positions. Those must stay in the driver's own turn.
PLAIN_WRAP = 1.0


@dataclass(eq=False)
class Angles(Record):
    """Arrays are per reading; the first `count` are of states."""

    count: int
    #: Whether the commands are positions.
    is_commanded: bool
    kinds: Indices
    #: What is added to the reading.
    turns: Array
    #: The estimate from before a node's restart, or NaN.
    restored: Array

    @classmethod
    def of(cls, system: System) -> Angles:
        model, names = system.plant.model, system.sensors.states
        is_commanded = bool(model.setpoints and model.setpoints.takes_positions)
        kinds = np.array([name in model.angles for name in system.sensors.names], dtype=np.int64)
        return cls(len(names), is_commanded, kinds, 0.0 * kinds, np.nan * kinds)


@kernel
def unwrap(model: Formulas, angles: Angles, checks: Plausibility, y: Array) -> None:
    """Move each angle in y to the turn of its last reading; the first, to within its limits."""
    for k in range(angles.count):
        reading, last = y[k], checks.last[k]
        if last != last or checks.are_placeholders:
            last = angles.restored[k]
        if angles.kinds[k] == PLAIN and has_wrapped(model, last, reading):
            angles.kinds[k] = SEEN
        if angles.kinds[k] == PLAIN or not abs(reading) < inf:
            continue
        if last != last and not angles.is_commanded and -pi <= reading <= tau:
            is_inside = checks.low[k] <= reading <= checks.high[k]
            low, high = max(checks.low[k], reading - tau), min(checks.high[k], reading + tau)
            last = reading if is_inside else (low + high) / 2.0
        if last == last and reading != 0.0:  # which may be a dead sensor's
            turns = tau * round((last - reading) / tau)
            if not angles.is_commanded or abs(reading + turns - last) < PLAIN_WRAP:
                angles.turns[k] = turns
        y[k] = reading + angles.turns[k]


@kernel
def has_wrapped(model: Formulas, last: float, reading: float) -> bool:
    """Whether two readings lie at opposite ends of [-π, π] or of (0, 2π]."""
    low, high = min(last, reading), max(last, reading)
    is_turn = tau - SEAM < high - low <= tau + 1e-6 and reading != 0.0 and last != 0.0
    return is_turn and (-pi - 1e-6 <= low < high <= pi + 1e-6 or 0.0 < low < high <= tau + 1e-6)

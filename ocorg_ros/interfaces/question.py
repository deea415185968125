"""What the feedback asks the governor in each sample, and the answer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant
from ocorg_ros.symbolic.kernels import Record


@dataclass(eq=False)
class Question(Record):
    """The state and the doubt are the loop's. Single numbers are arrays, which Python can share."""

    #: The reference to start from, and then the answer; NaN for the fallback input.
    v: Array
    #: 1 if that reference was not applied in the last sample, so it may be unsafe.
    restarts: Array
    #: As `mode.py` numbers them: the supervisor's phase, and the answer's mode.
    phase: Array
    mode: Array
    #: From the planner: r, and the last cost parameters. NaN until there are any.
    desired: Array
    parameters: Array

    @classmethod
    def of(cls, plant: Plant) -> Question:
        v, zero = np.full(plant.o, np.nan), np.zeros(1, dtype=np.int64)
        return cls(v, zero, zero, zero, v, np.full(len(plant.cost_defaults), np.nan))

    @property
    def reference(self) -> Array | None:
        """A copy of v; None for the fallback input."""
        return self.v.copy() if self.v[0] == self.v[0] else None

"""The feedback's request to the governor in each sample, and the governor's reply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.plant.plant import Plant
from ocorg_ros.symbolic.kernels import Record


@dataclass(eq=False)
class Question(Record):
    """The state and the margins are in `Loop`. Single numbers are arrays, so Python shares them."""

    #: The reference to start from, and then the answer; NaN for the fallback input.
    v: Array
    #: 1 if that reference was not applied in the last sample, so it may be unsafe.
    restarts: Indices
    #: As `mode.py` numbers them: the supervisor's phase, and the answer's mode.
    phase: Indices
    mode: Indices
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

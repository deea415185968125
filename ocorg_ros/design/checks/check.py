"""The result of checking one assumption of the method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.design.admissible import at_reference
from ocorg_ros.design.design import Design

#: What each check's margin measures.
_MEASURES = {
    "steady states": "1e-8 less the drift in one sample",
    "admissible": "least slack of a steady state, of its scale",
    "positive level": "least radius that the governor can use",
    "constraints": "least slack in a level set, of its scale",
    "decrease": "least relative fall of V in one sample",
    "saturated loop": "least slack while an input stays on its limit",
    "robust invariance": "least inward move, of the radius",
    "tube": "least spare in the error bounds, relative",
    "own functions": "1e-6 less their largest relative difference from the traces",
}


@dataclass(frozen=True)
class Check:
    """The least margin found, with its reference and state. A positive margin passes.

    `failing` has every reference that failed, and `coverage` says how the states were chosen.
    """

    name: str
    margin: float
    reference: Array
    state: Array
    failing: Array
    references_tried: int
    coverage: str = ""
    cause: str = ""

    @classmethod
    def of(cls, name: str, margins: Array, v: Array, states: Array, coverage: str = "") -> Check:
        """From a margin and a state per reference. NaN fails."""
        margins = np.where(np.isnan(margins), -np.inf, margins)
        worst = int(margins.argmin())
        margin, failing = float(margins[worst]), v[margins <= 0]
        return cls(name, margin, v[worst], states[worst], failing, len(v), coverage)

    @property
    def passed(self) -> bool:
        return self.margin > 0

    @property
    def measure(self) -> str:
        return _MEASURES[self.name]

    def place(self, design: Design) -> str:
        plant = design.plant
        state = labelled(plant.state_names, self.state)
        return f"{at_reference(plant, self.reference)}, state {state}"

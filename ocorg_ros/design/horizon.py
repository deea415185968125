"""The prediction horizon: how many samples the closed loop needs to settle.

    N = max(5, 1 + ln(1 + d)) / (1 - λ) + the longest delay,

where λ is the largest spectral radius of A + B K, and d is a typical move in radii of a level set.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.design.admissible import admitted_near
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets

#: A design's `horizon` sizes filters and searches, so it is capped. A `System`'s may be longer.
LONGEST_STORED = 2000
_SHORTEST, _LEAST_TIME_CONSTANTS = 20, 5


def stored_horizon(design: Design) -> int:
    return min(settling_samples(design), LONGEST_STORED + max(design.plant.memory.delays))


def settling_samples(design: Design) -> int:
    """Long enough for the slowest closed-loop mode to bring a typical move into its level set."""
    steady, plant = design.steady_states, design.plant
    samples = steady.references.samples({1: 21, 2: 9}.get(plant.o, 3))
    sets = LevelSets(design, admitted_near(steady, samples[:: 1 + len(samples) // 128]))
    slowest = min(float(np.abs(np.linalg.eigvals(sets.closed)).max()), 1 - 1e-7)
    moves = np.median(sets.distance(sets.x[None].repeat(len(sets), 0)).max(axis=1) / sets.radius)
    time_constants = max(_LEAST_TIME_CONSTANTS, np.log(1 + moves) + 1)
    least = plant.model.setpoints.longest_move if plant.model.setpoints else 0
    return int(max(time_constants / (1 - slowest), least, _SHORTEST)) + max(plant.memory.delays)

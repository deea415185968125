"""Estimates a planner's contraction factor κ in |r+ - η| <= κ |r - η|, by sampling.

η minimises the steady-state cost, and r+ is the planner's step from r. The paper's regret bound
needs κ < 1. The largest ratio among samples is a lower bound on κ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, lattice
from ocorg_ros.closed_loop.system import System
from ocorg_ros.interfaces.protocols import Planner
from ocorg_ros.planner.block import PlannerBlock

_MOST_COSTS = 25


@dataclass(frozen=True)
class Contraction:
    """The largest ratio seen, and where."""

    factor: float
    reference: Array
    parameters: Array


def parameter_samples(low: Array, high: Array) -> Array:
    """A lattice over the box of cost parameters, corners first if there is room for no more."""
    varying = max(int((high > low).sum()), 1)
    if 2**varying > _MOST_COSTS:
        return np.where(np.random.default_rng(0).random((_MOST_COSTS, len(low))) < 0.5, low, high)
    count = int(_MOST_COSTS ** (1 / varying) + 1e-9)
    return lattice(np.unique(np.linspace(*ends, count)) for ends in zip(low, high, strict=True))


def estimate_contraction(
    system: System, make_planner: Callable[[], Planner], parameters: Array, references: Array
) -> Contraction:
    """One step from each reference, under each constant cost."""
    worst = Contraction(0.0, references[0], parameters[0])
    resolution = 1e-4 * np.linalg.norm(system.references.width)
    for p in parameters:
        optimum, planning = system.costs.at(p).minimiser(), PlannerBlock(system, make_planner())
        for r in references[np.linalg.norm(references - optimum, axis=1) > resolution]:
            planning.desired = r
            planning.step(p)
            ratio = float(np.linalg.norm(planning.desired - optimum) / np.linalg.norm(r - optimum))
            if ratio > worst.factor:
                worst = Contraction(ratio, r, p)
    return worst

"""The reference that matches the plant's present state, for a bumpless transfer after standby."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.design.design import Design
from ocorg_ros.steady.quadratic_kernels import (
    Quadratic,
    advance,
    aim_at,
    face_slack,
    minimise_quadratic,
)
from ocorg_ros.symbolic.array_kernels import distance, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

_MOST_CANDIDATES = 250


def spread_references(design: Design) -> Array:
    """Admitted references that cover the reference set."""
    references = design.steady_states.references
    spread = references.samples({1: 65, 2: 11, 3: 5}.get(references.size, 3))
    spread = np.vstack([references.centre, spread[:: 1 + len(spread) // _MOST_CANDIDATES]])
    return design.steady_states.admitted(spread)


@dataclass(eq=False)
class Follower(Record):
    #: References, and the declared part of their steady states.
    candidates: Array
    states: Array
    #: The plant's own reference output, and the programme that projects it.
    own: Array
    references: Quadratic

    @classmethod
    def of(cls, design: Design) -> Follower:
        steady, candidates = design.steady_states, spread_references(design)
        states = steady(candidates)[0][:, : design.plant.declared]
        return cls(candidates, states, candidates[0], Quadratic.of(steady.reachable, 0))


@kernel
def follow(model: Formulas, loop: Loop, follower: Follower, v: Array, u: Array) -> None:
    """Set v to the reference output of `loop.x` and u, projected onto the reference set.

    Where the model has no such output, or that is not admitted, v is the nearest candidate.
    """
    scales, problem = loop.steady.scales[: follower.states.shape[1]], follower.references
    nearest, shortest = 0, inf
    for k in range(len(follower.states)):
        length = distance(loop.x[:], follower.states[k], scales)
        if length < shortest:
            nearest, shortest = k, length
    put(v, follower.candidates[nearest])
    own = follower.own[:]
    put(own, model.reference_output(floats(loop.x), floats(u), floats(loop.correction)))
    if not distance(own, v, problem.width) < inf:
        return
    if face_slack(model, problem, own) < 0.0:
        face_slack(model, problem, v)
        aim_at(model, problem, v, own)
        minimise_quadratic(model, problem)
        advance(model, problem, own, v, 1.0)
    aim(model, loop, own, True)
    if loop.inner_radius > 0.0:
        put(v, own)

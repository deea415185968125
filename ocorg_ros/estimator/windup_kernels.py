"""Kernels that keep the estimator from winding up while the commands do not act.

The correction w is confirmed whenever the plant answers its commands. What the filter has learnt
since may be false, and would act in full on a plant that is released. So its effect on the next
state is limited, and it is dropped as soon as the confirmed correction predicts much better.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.filter_kernels import forget
from ocorg_ros.estimator.response import Response
from ocorg_ros.estimator.response_kernels import DEVIATIONS, shift
from ocorg_ros.symbolic.array_kernels import dot, fill, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: Of a state's range in one sample. From rest, a half reaches a symmetric limit.
MOST_UNCONFIRMED = 0.3
#: What is unconfirmed is dropped if the gap is this share of that with it, and clear of the floor.
BETTER, FLOORS = 0.3, 4.0


@dataclass(eq=False)
class Trust(Record):
    #: The entries of w that are estimated; the rest are measured.
    estimated: int
    #: w as confirmed, and at the last answer. An answer may be chance, so each confirms the last.
    confirmed: Array
    candidate: Array
    #: Per declared state, the effect of w - confirmed on the next sample.
    effect: Array
    is_limited: bool

    @classmethod
    def of(cls, system: System) -> Trust:
        estimated = system.plant.n + len(system.sensors.estimated)
        return cls(
            estimated, system.neutral, system.neutral, np.zeros(system.plant.declared), False
        )


@kernel
def beyond_zero_and(model: Formulas, value: float, offset: float) -> float:
    """How far a value lies outside the span from 0 to an offset, which may have gone since."""
    return max(value - max(offset, 0.0), min(offset, 0.0) - value, 0.0)


@kernel
def guard(model: Formulas, loop: Loop, memory: Filter, response: Response, trust: Trust) -> None:
    """Drop, limit or confirm what the filter has learnt. A limit sets `memory.bounded`."""
    n, estimate, confirmed = model.STATES, memory.estimate, trust.confirmed
    share, limited = 1.0, -1
    find_effect(model, memory, trust, estimate[n:])
    for j in range(len(trust.effect)):
        size = beyond_zero_and(model, -trust.effect[j], confirmed[j]) / memory.scales[j]
        if size * share > MOST_UNCONFIRMED:
            share, limited = MOST_UNCONFIRMED / size, j
    if is_released(model, response, trust):
        revert(model, loop, memory, trust)
    elif limited >= 0 and memory.filters:
        memory.bounded[0], trust.is_limited = limited, True
        for k in range(trust.estimated):
            estimate[n + k] = confirmed[k] + share * (estimate[n + k] - confirmed[k])
            loop.correction[k] = estimate[n + k]
    if response.is_answered and not response.is_pending:
        find_effect(model, memory, trust, trust.candidate[:])
        shift(model, response, trust.effect[:])
        put(confirmed, trust.candidate[: trust.estimated])
        put(trust.candidate, estimate[n : n + trust.estimated])
    find_effect(model, memory, trust, estimate[n:])


@kernel
def find_effect(model: Formulas, memory: Filter, trust: Trust, w: Array) -> None:
    """Of w - confirmed, by the filter's Jacobian."""
    n = model.STATES
    for j in range(len(trust.effect)):
        trust.effect[j] = w[j] - trust.confirmed[j]
        for k in range(n, trust.estimated):
            trust.effect[j] += memory.forward[j, n + k] * (w[k] - trust.confirmed[k])


@kernel
def is_released(model: Formulas, response: Response, trust: Trust) -> bool:
    with_it = without_it = 0.0
    for i in range(model.INPUTS):
        gap, floor = response.gaps[i], response.floors[i] + 1e-300
        with_it = max(with_it, abs(gap + dot(trust.effect, response.inverse.matrix[i])) / floor)
        without_it = max(without_it, abs(gap) / floor)
    return FLOORS < with_it < inf and without_it < BETTER * with_it


@kernel
def revert(model: Formulas, loop: Loop, memory: Filter, trust: Trust) -> None:
    put(trust.candidate, trust.confirmed)
    fill(trust.effect, 0.0)
    forget(model, loop, memory, trust.confirmed[: trust.estimated])


@kernel
def unexplained(model: Formulas, response: Response, trust: Trust) -> float:
    """The most, of its range, by which a state would have moved further had the command acted."""
    most, scales = 0.0, response.inverse.state_scales
    for j in range(len(scales)):
        excess = beyond_zero_and(model, response.gap[j], trust.confirmed[j])
        most = max(most, (excess - DEVIATIONS * response.deviations[j]) / scales[j])
    return most

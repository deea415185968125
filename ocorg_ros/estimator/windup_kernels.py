"""Anti-windup for the disturbance observer, while the commands do not act.

Like an integrator, the correction w = (d, θ) winds up against brakes, and would act in full once
they open. So w is confirmed, as w_c, whenever the plant answers its commands. The effect of the
rest on the next state is

    e = (d - d_c) + ∂f/∂θ (θ - θ_c).

w is scaled back toward w_c to keep e within a bound, and is reset to w_c as soon as that predicts
much better. An e that merely undoes d_c is not limited.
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
from ocorg_ros.estimator.filter_kernels import reset_correction
from ocorg_ros.estimator.response import Response
from ocorg_ros.estimator.response_kernels import DEVIATIONS, shift_gaps
from ocorg_ros.symbolic.array_kernels import dot, fill, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: The bound on e, as a share of a state's range. From rest, a half reaches a symmetric limit.
MOST_UNCONFIRMED = 0.3
#: w is reset if the gap under w_c is below this share of that under w, and the latter is above
#: so many noise floors.
BETTER, FLOORS = 0.3, 4.0


@dataclass(eq=False)
class AntiWindup(Record):
    #: The number of entries of w that are estimated; the rest are measured.
    estimated: int
    #: w_c, and w at the last answer. An answer may be chance, so each confirms the last.
    confirmed: Array
    candidate: Array
    #: e per declared state, and whether it has been limited in this sample.
    effect: Array
    is_limited: bool

    @classmethod
    def of(cls, system: System) -> AntiWindup:
        estimated = system.plant.n + len(system.sensors.estimated)
        return cls(
            estimated, system.neutral, system.neutral, np.zeros(system.plant.declared), False
        )


@kernel
def distance_outside(model: Formulas, value: float, offset: float) -> float:
    """The distance of a value from the interval between 0 and an offset, which may have gone."""
    return max(value - max(offset, 0.0), min(offset, 0.0) - value, 0.0)


@kernel
def limit_learning(
    model: Formulas, loop: Loop, memory: Filter, response: Response, windup: AntiWindup
) -> None:
    """Reset, limit or confirm w. A limit sets `memory.at_bound`."""
    n, estimate, confirmed = model.STATES, memory.estimate, windup.confirmed
    share, limited = 1.0, -1
    find_effect(model, memory, windup, estimate[n:])
    for j in range(len(windup.effect)):
        size = distance_outside(model, -windup.effect[j], confirmed[j]) / memory.scales[j]
        if size * share > MOST_UNCONFIRMED:
            share, limited = MOST_UNCONFIRMED / size, j
    if is_released(model, response, windup):
        revert(model, loop, memory, windup)
    elif limited >= 0 and memory.filters:
        memory.at_bound[0], windup.is_limited = limited, True
        for k in range(windup.estimated):
            estimate[n + k] = confirmed[k] + share * (estimate[n + k] - confirmed[k])
            loop.correction[k] = estimate[n + k]
    if response.is_answered and not response.is_pending:
        find_effect(model, memory, windup, windup.candidate[:])
        shift_gaps(model, response, windup.effect[:])
        put(confirmed, windup.candidate[: windup.estimated])
        put(windup.candidate, estimate[n : n + windup.estimated])
    find_effect(model, memory, windup, estimate[n:])


@kernel
def find_effect(model: Formulas, memory: Filter, windup: AntiWindup, w: Array) -> None:
    """Set e for this w, by the filter's Jacobian."""
    n = model.STATES
    for j in range(len(windup.effect)):
        windup.effect[j] = w[j] - windup.confirmed[j]
        for k in range(n, windup.estimated):
            windup.effect[j] += memory.jacobian[j, n + k] * (w[k] - windup.confirmed[k])


@kernel
def is_released(model: Formulas, response: Response, windup: AntiWindup) -> bool:
    """Whether the gap under w is well above the noise, and much smaller under w_c."""
    with_it = without_it = 0.0
    for i in range(model.INPUTS):
        gap, floor = response.gaps[i], response.floors[i] + 1e-300
        with_it = max(with_it, abs(gap + dot(windup.effect, response.inverse.matrix[i])) / floor)
        without_it = max(without_it, abs(gap) / floor)
    return FLOORS < with_it < inf and without_it < BETTER * with_it


@kernel
def revert(model: Formulas, loop: Loop, memory: Filter, windup: AntiWindup) -> None:
    """Reset the filter to w_c."""
    put(windup.candidate, windup.confirmed)
    fill(windup.effect, 0.0)
    reset_correction(model, loop, memory, windup.confirmed[: windup.estimated])


@kernel
def unexplained_motion(model: Formulas, response: Response, windup: AntiWindup) -> float:
    """The largest residual f(x, u) - x⁺ beyond noise and d_c, as a share of its state's range."""
    most, scales = 0.0, response.inverse.state_scales
    for j in range(len(scales)):
        excess = distance_outside(model, response.gap[j], windup.confirmed[j])
        most = max(most, (excess - DEVIATIONS * response.deviations[j]) / scales[j])
    return most

"""Kernels that see to it that a governor arrives.

A prediction only says that the state will settle at v some day, so a governor that keeps moving v
can put that day off for ever, as beside a false equilibrium. The remedy is to demand progress.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim, norm_of
from ocorg_ros.closed_loop.system import System
from ocorg_ros.symbolic.array_kernels import distance, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: v may go anywhere safe; it may only come nearer to r; it has to wait for the state.
FREE, CAUTIOUS, RESTING = 0, 1, 2
#: To stay free, or cautious, the state's distance must fall to this share within `patience`.
PROGRESS = 0.9
#: r counts as new once it has moved by this share of the width.
NEW = 0.01


@dataclass(eq=False)
class Progress(Record):
    previous: Array
    desired: Array
    width: Array
    patience: int
    pace: int
    waited: int
    #: The r that progress is measured toward, its steady state, and the distance to beat.
    goal: Array
    target: Array
    nearest: float
    #: Whether r has become new in this sample.
    is_new: bool = False

    @classmethod
    def of(cls, system: System, horizon: int) -> Progress:
        size, patience = system.plant.o, max(system.horizon, horizon) // 2
        unknown, target = np.full(size, np.nan), np.zeros(system.plant.n)
        return cls(
            unknown, unknown, system.references.width, patience, FREE, 0, unknown, target, inf
        )


@kernel
def pace(model: Formulas, loop: Loop, progress: Progress) -> int:
    """What the governor may do in this sample, from `loop.x`."""
    width, scales = progress.width, loop.steady.scales[: model.STATES]
    progress.is_new = not distance(progress.goal, progress.desired, width) <= NEW
    if progress.is_new:
        aim(model, loop, progress.desired[:], True)
        put(progress.goal, progress.desired)
        put(progress.target, loop.steady.z[: model.STATES])
        progress.pace, progress.nearest = FREE, inf
    away = distance(loop.x[:], progress.target[:], scales)
    progress.waited += 1
    if progress.pace == RESTING:
        aim(model, loop, progress.previous[:], True)
        if norm_of(model, loop, model.state_of(floats(loop.x))) <= loop.radius or (
            progress.waited > 4 * progress.patience  # noise may keep it out of a small level
        ):
            progress.pace, progress.nearest, progress.waited = CAUTIOUS, away, 0
    elif away < PROGRESS * progress.nearest:
        progress.nearest, progress.waited = away, 0
    elif progress.waited > progress.patience:
        progress.pace, progress.nearest, progress.waited = progress.pace + 1, away, 0
    return progress.pace

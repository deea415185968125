"""A sufficient-decrease test that makes a governor on the predictive set converge to r.

That set only says that the state settles at h(v) if v is held. A governor that keeps moving v can
put this off for ever, as beside a false equilibrium. So the distance e = |x - h(r)|, in each
state's scale, must fall by 10% within a window of half a horizon. Each window in which it does not
leads to the next stage:

    FREE      v may be any safe reference
    APPROACH  v may only come nearer to r
    HOLD      v stays, unless r is safe, until V(x, v) <= Γ(v) or for four windows; then APPROACH

From within the level some step toward r is safe, since Γ > 0. A new r starts at FREE.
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

FREE, APPROACH, HOLD = 0, 1, 2
#: The factor by which e must fall within a window.
DECREASE = 0.9
#: r counts as new once it has moved this far, in widths of the reference set.
NEW_GOAL = 0.01


@dataclass(eq=False)
class Progress(Record):
    #: The arguments: the last v, and r.
    previous: Array
    desired: Array
    width: Array
    #: The window's length, the stage, and the samples since the window began.
    window: int
    stage: int
    waited: int
    #: The r that e is measured toward (NaN to start afresh), h(r), and e at the window's start.
    goal: Array
    target: Array
    to_beat: float
    #: Whether r has become new in this sample.
    is_new: bool = False

    @classmethod
    def of(cls, system: System, horizon: int) -> Progress:
        size, window = system.plant.o, max(system.horizon, horizon) // 2
        unknown, target = np.full(size, np.nan), np.zeros(system.plant.n)
        return cls(unknown, unknown, system.references.width, window, FREE, 0, unknown, target, inf)


@kernel
def update_stage(model: Formulas, loop: Loop, progress: Progress) -> int:
    """Update the stage from `loop.x`, and return it."""
    width, scales = progress.width, loop.steady.scales[: model.STATES]
    progress.is_new = not distance(progress.goal, progress.desired, width) <= NEW_GOAL
    if progress.is_new:
        aim(model, loop, progress.desired[:], True)
        put(progress.goal, progress.desired)
        put(progress.target, loop.steady.z[: model.STATES])
        progress.stage, progress.to_beat = FREE, inf
    away = distance(loop.x[:], progress.target[:], scales)
    progress.waited += 1
    if progress.stage == HOLD:
        aim(model, loop, progress.previous[:], True)
        if norm_of(model, loop, model.state_of(floats(loop.x))) <= loop.radius or (
            progress.waited > 4 * progress.window  # noise may keep it out of a small level
        ):
            progress.stage, progress.to_beat, progress.waited = APPROACH, away, 0
    elif away < DECREASE * progress.to_beat:
        progress.to_beat, progress.waited = away, 0
    elif progress.waited > progress.window:
        progress.stage, progress.to_beat, progress.waited = progress.stage + 1, away, 0
    return progress.stage

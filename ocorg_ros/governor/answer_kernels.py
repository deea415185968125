"""One sample of the economic governor as a single kernel, and the mode logic of all governors.

`permission` decides whether v may move toward r. `answer` then replaces r by a waypoint if an
obstacle is in the way (`route_kernels`), searches for v (`economic_kernels`), and sets the mode.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, follow_clearance
from ocorg_ros.closed_loop.rollout_kernels import BREAKING, HOPELESS, SAFE, Recovery
from ocorg_ros.governor.economic_kernels import Choice, govern
from ocorg_ros.governor.route_kernels import Route, steer
from ocorg_ros.interfaces.mode import (
    DISABLED,
    FALLBACK,
    FOLLOWING,
    HOLDING,
    LIMITING,
    RECOVERING,
    STANDBY,
    TRACKING,
    WAITING,
)
from ocorg_ros.interfaces.question import Question
from ocorg_ros.symbolic.array_kernels import dot, fill, put, same
from ocorg_ros.symbolic.kernels import Record, kernel

#: v may move; v is held, for lack of r or of a cost, or on a restart; v is held on standby.
GRANTED, HELD, ON_STANDBY = 0, 1, 2


@dataclass(eq=False)
class Permit(Record):
    """The memory of `permission`. A target is a value of the cost parameters."""

    #: Whether an inferred standby lasts until the cost parameters change.
    waits_for_target: bool
    #: The cost parameters from before that standby.
    target: Array
    #: False after a restart within a standby, when the first parameters to arrive are no change.
    knows_target: bool


@kernel
def permission(model: Formulas, loop: Loop, question: Question, permit: Permit) -> int:
    """GRANTED, HELD or ON_STANDBY. A new target grants a move during an inferred standby."""
    phase, has_cost = question.phase[0], dot(question.parameters, question.parameters) < inf
    is_paused = FOLLOWING <= phase <= WAITING
    if has_cost and not (is_paused and permit.knows_target):
        put(permit.target, question.parameters)
    permit.knows_target = permit.knows_target or has_cost or not is_paused
    has_request = has_cost and question.desired[0] == question.desired[0]
    if is_paused:
        is_new = (
            has_request and permit.waits_for_target and not same(permit.target, question.parameters)
        )
        return GRANTED if is_new else ON_STANDBY
    if phase == DISABLED:
        return ON_STANDBY
    return GRANTED if has_request and not question.restarts[0] else HELD


@kernel
def answer(
    model: Formulas,
    loop: Loop,
    question: Question,
    permit: Permit,
    route: Route,
    recovery: Recovery,
    choice: Choice,
) -> None:
    """Set `question.v` and `question.mode`, from `loop.x`, r and the last v."""
    allowed, loop.spent[0] = permission(model, loop, question, permit), 0
    follow_clearance(model, loop, question)
    put(choice.v, question.v)
    put(choice.desired, question.desired)
    put(choice.ranking.latest, question.parameters)
    if allowed != GRANTED:
        fill(choice.desired, nan)
    elif model.HAS_ROUTE:
        put(route.previous, question.v)
        put(route.desired, question.desired)
        steer(model, loop, route)
        put(choice.desired, route.desired)
    result = govern(model, loop, recovery, choice)
    put(question.v, choice.v)
    if allowed == ON_STANDBY:
        question.mode[0] = STANDBY
    elif result == SAFE and same(choice.v, choice.desired) and same(choice.v, question.desired):
        question.mode[0] = TRACKING
    elif result == HOPELESS:
        question.mode[0] = FALLBACK
    elif result == BREAKING:
        question.mode[0] = RECOVERING
    else:
        question.mode[0] = LIMITING if allowed == GRANTED else HOLDING

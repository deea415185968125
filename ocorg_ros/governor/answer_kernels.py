"""Kernels that say whether the reference may move, and answer with the economic governor."""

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

#: The reference may move; it is held for this sample; it is held for a standby.
GRANTED, HELD, ON_STANDBY = 0, 1, 2


@dataclass(eq=False)
class Permit(Record):
    waits_for_target: bool
    #: The cost parameters from before an inferred standby. Others are a new target.
    target: Array
    #: False after a restart within a standby, when the first parameters are not new.
    knows_target: bool


@kernel
def permission(model: Formulas, loop: Loop, question: Question, permit: Permit) -> int:
    phase, has_cost = question.phase[0], dot(question.parameters, question.parameters) < inf
    is_paused = FOLLOWING <= phase <= WAITING
    if has_cost and not (is_paused and permit.knows_target):
        put(permit.target, question.parameters)
    permit.knows_target = permit.knows_target or has_cost or not is_paused
    is_asked = has_cost and question.desired[0] == question.desired[0]
    if is_paused:
        is_new = (
            is_asked and permit.waits_for_target and not same(permit.target, question.parameters)
        )
        return GRANTED if is_new else ON_STANDBY
    if phase == DISABLED:
        return ON_STANDBY
    return GRANTED if is_asked and not question.restarts[0] else HELD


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
    """Set the question's v and mode."""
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

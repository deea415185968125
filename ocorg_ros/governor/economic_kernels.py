"""Kernels of the economic governor: an anytime search for the safe reference of least cost.

One round of the search is a step of sequential quadratic programming on v: finite differences of
the predicted constraints and cost, a quadratic programme, and a line search whose last point passes
the safe set's test from the present state. A round is a list of tasks of one prediction each. Once
a sample's budget is spent, the last v is held and the round goes on in the next sample.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.closed_loop.rollout_kernels import BROKEN, SAFE, Recovery, arrival, keep_or_recover
from ocorg_ros.governor.progress_kernels import FREE, RESTING, Progress, pace
from ocorg_ros.governor.ranking_kernels import (
    Ranking,
    begin_round,
    probe_constraints,
    probe_cost,
    rate,
)
from ocorg_ros.steady.quadratic_kernels import advance, aim_at, minimise_quadratic
from ocorg_ros.symbolic.array_kernels import distance, dot, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: The tasks of a round, in their order, and its two ends.
TEST_TARGET, RATE_TARGET, TEST_BASE, RATE_BASE, CONSTRAINTS, COSTS = range(6)
RATE_STEP, TEST_STEP, TEST_BEST, SLIDE, FOUND, GIVEN_UP = range(6, 12)
SHARES = (1.0, 0.8, 0.5, 0.2, 0.05)
THROWN_OFF = 0.25  # of a constraint's scale
HALVINGS = 27


@dataclass(eq=False)
class Choice(Record):
    """`v` is the last reference, and then the new one. `desired` is NaN to hold."""

    v: Array
    desired: Array
    horizon: int
    #: In predicted steps. A sample's work ends once another task like its last would exceed it.
    budget: int
    #: Whether the governor ranks references by cost at all, and in this round.
    may_rank: bool
    ranks: bool
    #: Whether ranking outlasts a sample. The first round for a new r then leaves it out.
    is_spread: bool
    is_quick: bool
    task: int
    #: The probe or the point of the line search that the task has come to.
    index: int
    #: Whether r and the base passed the test in this round, and their ratings.
    is_target_safe: bool
    is_base_safe: bool
    direct: float
    progress: Progress
    trial: Array
    ranking: Ranking


@kernel
def govern(model: Formulas, loop: Loop, recovery: Recovery, choice: Choice) -> int:
    """Set v. Returns a verdict as `keep_or_recover` does."""
    if not (choice.desired[0] == choice.desired[0] and loop.doubt[0] < 1.0):
        choice.task = GIVEN_UP
    elif search(model, loop, choice):
        return SAFE
    verdict = SAFE
    aim(model, loop, choice.v[:], True)
    # Each round tests the held reference in full. In between, a short look ahead is enough.
    if choice.task >= FOUND or arrival(model, loop, choice.ranking.held) == BROKEN:
        put(recovery.v, choice.v)
        verdict = keep_or_recover(model, loop, recovery, choice.horizon, choice.budget)
        put(choice.v, recovery.v)
    return verdict


@kernel
def search(model: Formulas, loop: Loop, choice: Choice) -> bool:
    """Work on the round. True if that has set v to a reference that passed the test."""
    aim(model, loop, choice.desired[:], True)
    if arrival(model, loop, 0) == 0:
        put(choice.v, choice.desired)
        choice.progress.goal[0], choice.task = nan, FOUND
        return True
    put(choice.progress.previous, choice.v)
    put(choice.progress.desired, choice.desired)
    allowed, ranking = pace(model, loop, choice.progress), choice.ranking
    ranking.is_resumed = choice.task < FOUND and (choice.is_quick or not choice.progress.is_new)
    if not ranking.is_resumed:
        has_cost = dot(ranking.latest, ranking.latest) < inf
        choice.is_quick = choice.progress.is_new and choice.is_spread
        choice.ranks = choice.may_rank and has_cost and allowed == FREE and not choice.is_quick
        choice.task = TEST_TARGET
        aim(model, loop, choice.desired[:], True)
        begin_round(model, loop, ranking, choice.v[:], choice.ranks)
    while True:
        before = loop.spent[0]
        if choice.task < RATE_STEP:
            choice.task = prepare(model, loop, choice)
        else:
            choice.task = step_along(model, loop, choice)
        if choice.task == FOUND:
            put(choice.v, choice.trial)
        if choice.task >= FOUND or 2 * loop.spent[0] - before > choice.budget:
            return choice.task == FOUND


@kernel
def prepare(model: Formulas, loop: Loop, choice: Choice) -> int:
    """One task on the way to a step. Returns the next task."""
    ranking, task = choice.ranking, choice.task
    if task == TEST_TARGET:
        choice.is_target_safe, choice.index = passes(model, loop, choice, ranking.v[:]), 0
        if choice.ranks:
            return RATE_TARGET
        if choice.is_target_safe or choice.progress.pace == RESTING:
            return FOUND if choice.is_target_safe else GIVEN_UP
        return CONSTRAINTS
    if task == RATE_TARGET:
        choice.direct = rate(model, loop, ranking, ranking.v[:])
        ranking.moves_on = choice.is_target_safe or ranking.final_excess < THROWN_OFF
        return TEST_BASE
    if task == TEST_BASE:
        choice.is_base_safe = passes(model, loop, choice, ranking.base[:])
        return RATE_BASE
    if task == RATE_BASE:
        ranking.middle = rate(model, loop, ranking, ranking.base[:])
        if choice.is_target_safe and not (choice.is_base_safe and ranking.middle < choice.direct):
            put(ranking.base, ranking.v)
            ranking.middle, choice.is_base_safe = choice.direct, True
        return CONSTRAINTS
    choice.index += 1
    if task == CONSTRAINTS:
        if probe_constraints(model, loop, ranking, choice.index - 1):
            return CONSTRAINTS
        choice.index = 0
        return COSTS if choice.ranks else start_sliding(model, choice)
    if probe_cost(model, loop, ranking, choice.index - 1):
        return COSTS
    minimise_quadratic(model, ranking.problem)
    choice.index = 0
    return RATE_STEP


@kernel
def step_along(model: Formulas, loop: Loop, choice: Choice) -> int:
    """One task of a line search. Returns the next task."""
    ranking, task, trial = choice.ranking, choice.task, choice.trial[:]
    problem, base = ranking.problem, ranking.base[:]
    if task == TEST_BEST:
        return FOUND if passes(model, loop, choice, base) else GIVEN_UP
    if task < TEST_BEST:
        advance(model, problem, trial, base, SHARES[choice.index])
        if task == TEST_STEP:
            if passes(model, loop, choice, trial):
                return FOUND
        elif not choice.is_base_safe or rate(model, loop, ranking, trial) < ranking.middle:
            return TEST_STEP
        choice.index += 1
        if choice.index < len(SHARES):
            return RATE_STEP
        return TEST_BEST if choice.is_target_safe else start_sliding(model, choice)
    advance(model, problem, trial, base, 0.5**choice.index)
    if not distance(trial, ranking.v, problem.width) < distance(base, ranking.v, problem.width):
        return GIVEN_UP
    choice.index += 1
    if passes(model, loop, choice, trial):
        return FOUND
    return SLIDE if choice.index < HALVINGS else GIVEN_UP


@kernel
def start_sliding(model: Formulas, choice: Choice) -> int:
    """The command governor's step: as near to r as the linearised constraints allow."""
    ranking, choice.index = choice.ranking, 0
    aim_at(model, ranking.problem, ranking.base[:], ranking.v[:])
    minimise_quadratic(model, ranking.problem)
    return SLIDE


@kernel
def passes(model: Formulas, loop: Loop, choice: Choice, v: Array) -> bool:
    """The safe set's test, from the present state. It leaves v in `trial`."""
    put(choice.trial, v)
    aim(model, loop, v, True)
    return arrival(model, loop, choice.horizon) >= 0

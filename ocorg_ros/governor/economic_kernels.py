"""The economic governor: an anytime search for the safe reference of least predicted cost,

    minimise J(v)   subject to (x, v) in the predictive safe set.

`ranking_kernels` defines J. If V(x, r) <= Γ(r), the answer is r. Otherwise a round of the search
makes one step of sequential quadratic programming:

1. The base point b is the last v. It is r if that is safe, unless the last v is safe and cheaper.
2. The quadratic programme at b gives a step s.
3. A backtracking line search takes the first b + α s that is safe and, if b is safe, lowers J.
4. If there is none and r is safe, b is taken. If r is not safe, the programme is solved again for
   the objective |v - r|², as in a command governor, and α is halved until the point is safe.

A round without J takes r if that is safe, and else makes only that last step. Whatever a round
finds has passed the safe set's test from the present state.

A round is a state machine whose tasks take one prediction each. Once a sample's budget is spent,
the last v is held, and the round goes on in the next sample.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.closed_loop.rollout_kernels import BROKEN, SAFE, Recovery, arrival, keep_or_recover
from ocorg_ros.governor.progress_kernels import FREE, HOLD, Progress, update_stage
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

#: The tasks in their order, and the two ends of a round. TEST_ is the safe set's test and RATE_
#: evaluates J, at r (the target), at b or at b + α s. CONSTRAINTS and COSTS take differences.
TEST_TARGET, RATE_TARGET, TEST_BASE, RATE_BASE, CONSTRAINTS, COSTS = range(6)
RATE_STEP, TEST_STEP, TEST_BEST, PROJECT, FOUND, GIVEN_UP = range(6, 12)
#: The values of α in step 3, and their number in step 4.
STEP_LENGTHS = (1.0, 0.8, 0.5, 0.2, 0.05)
HALVINGS = 27
#: J switches to an unsafe r only if r's prediction ends less than this share of a constraint's
#: scale beyond its limit.
LARGEST_FINAL_EXCESS = 0.25


@dataclass(eq=False)
class Choice(Record):
    """The search's arguments, its result, and its state between samples."""

    #: The last reference, and then the new one.
    v: Array
    #: r, or NaN to hold v.
    desired: Array
    #: The safe set's, in samples.
    horizon: int
    #: In predicted steps. A sample's work ends once another task like its last would exceed it.
    budget: int
    #: Whether J is used at all, and in this round.
    may_rank: bool
    ranks: bool
    #: Whether a round with J takes several samples. The first round for a new r then skips J, so
    #: that the plant starts at once.
    spans_samples: bool
    skips_rating: bool
    task: int
    #: The number of the next difference, or of the next α.
    index: int
    #: Whether r and b have passed the test in this round, and J(r).
    is_target_safe: bool
    is_base_safe: bool
    target_rating: float
    progress: Progress
    #: The reference under test.
    trial: Array
    ranking: Ranking


@kernel
def govern(model: Formulas, loop: Loop, recovery: Recovery, choice: Choice) -> int:
    """Set `choice.v`: by the search, or else by `keep_or_recover`, whose verdict it returns.

    A doubt of 1 is the estimator's request to hold v until the unmeasured states have converged.
    """
    if not (choice.desired[0] == choice.desired[0] and loop.doubt[0] < 1.0):
        choice.task = GIVEN_UP
    elif search(model, loop, choice):
        return SAFE
    verdict = SAFE
    aim(model, loop, choice.v[:], True)
    # Each round tests the held reference in full. In between, a short look ahead is enough.
    if choice.task >= FOUND or arrival(model, loop, choice.ranking.hold) == BROKEN:
        put(recovery.v, choice.v)
        verdict = keep_or_recover(model, loop, recovery, choice.horizon, choice.budget)
        put(choice.v, recovery.v)
    return verdict


@kernel
def search(model: Formulas, loop: Loop, choice: Choice) -> bool:
    """Run tasks until the round or the budget ends. True if that has set a new, safe v."""
    aim(model, loop, choice.desired[:], True)
    if arrival(model, loop, 0) == 0:
        put(choice.v, choice.desired)
        choice.progress.goal[0], choice.task = nan, FOUND
        return True
    put(choice.progress.previous, choice.v)
    put(choice.progress.desired, choice.desired)
    stage, ranking = update_stage(model, loop, choice.progress), choice.ranking
    ranking.is_resumed = choice.task < FOUND and (choice.skips_rating or not choice.progress.is_new)
    if not ranking.is_resumed:
        has_cost = dot(ranking.latest, ranking.latest) < inf
        choice.skips_rating = choice.progress.is_new and choice.spans_samples
        choice.ranks = choice.may_rank and has_cost and stage == FREE and not choice.skips_rating
        choice.task = TEST_TARGET
        aim(model, loop, choice.desired[:], True)
        begin_round(model, loop, ranking, choice.v[:], choice.ranks)
    while True:
        before = loop.spent[0]
        if choice.task < RATE_STEP:
            choice.task = build_programme(model, loop, choice)
        else:
            choice.task = line_search(model, loop, choice)
        if choice.task == FOUND:
            put(choice.v, choice.trial)
        if choice.task >= FOUND or 2 * loop.spent[0] - before > choice.budget:
            return choice.task == FOUND


@kernel
def build_programme(model: Formulas, loop: Loop, choice: Choice) -> int:
    """Do one task of steps 1 and 2. Returns the next task."""
    ranking, task = choice.ranking, choice.task
    if task == TEST_TARGET:
        choice.is_target_safe, choice.index = is_in_set(model, loop, choice, ranking.v[:]), 0
        if choice.ranks:
            return RATE_TARGET
        if choice.is_target_safe or choice.progress.stage == HOLD:
            return FOUND if choice.is_target_safe else GIVEN_UP
        return CONSTRAINTS
    if task == RATE_TARGET:
        choice.target_rating = rate(model, loop, ranking, ranking.v[:])
        ranking.switches = choice.is_target_safe or ranking.final_excess < LARGEST_FINAL_EXCESS
        return TEST_BASE
    if task == TEST_BASE:
        choice.is_base_safe = is_in_set(model, loop, choice, ranking.base[:])
        return RATE_BASE
    if task == RATE_BASE:
        ranking.base_rating = rate(model, loop, ranking, ranking.base[:])
        if choice.is_target_safe and not (
            choice.is_base_safe and ranking.base_rating < choice.target_rating
        ):
            put(ranking.base, ranking.v)
            ranking.base_rating, choice.is_base_safe = choice.target_rating, True
        return CONSTRAINTS
    choice.index += 1
    if task == CONSTRAINTS:
        if probe_constraints(model, loop, ranking, choice.index - 1):
            return CONSTRAINTS
        choice.index = 0
        return COSTS if choice.ranks else start_projection(model, choice)
    if probe_cost(model, loop, ranking, choice.index - 1):
        return COSTS
    minimise_quadratic(model, ranking.problem)
    choice.index = 0
    return RATE_STEP


@kernel
def line_search(model: Formulas, loop: Loop, choice: Choice) -> int:
    """Do one task of steps 3 and 4. Returns the next task."""
    ranking, task, trial = choice.ranking, choice.task, choice.trial[:]
    problem, base = ranking.problem, ranking.base[:]
    if task == TEST_BEST:
        return FOUND if is_in_set(model, loop, choice, base) else GIVEN_UP
    if task < TEST_BEST:
        advance(model, problem, trial, base, STEP_LENGTHS[choice.index])
        if task == TEST_STEP:
            if is_in_set(model, loop, choice, trial):
                return FOUND
        elif not choice.is_base_safe or rate(model, loop, ranking, trial) < ranking.base_rating:
            return TEST_STEP
        choice.index += 1
        if choice.index < len(STEP_LENGTHS):
            return RATE_STEP
        return TEST_BEST if choice.is_target_safe else start_projection(model, choice)
    advance(model, problem, trial, base, 0.5**choice.index)
    if not distance(trial, ranking.v, problem.width) < distance(base, ranking.v, problem.width):
        return GIVEN_UP
    choice.index += 1
    if is_in_set(model, loop, choice, trial):
        return FOUND
    return PROJECT if choice.index < HALVINGS else GIVEN_UP


@kernel
def start_projection(model: Formulas, choice: Choice) -> int:
    """Find the step from b that comes nearest to r within the linearised constraints."""
    ranking, choice.index = choice.ranking, 0
    aim_at(model, ranking.problem, ranking.base[:], ranking.v[:])
    minimise_quadratic(model, ranking.problem)
    return PROJECT


@kernel
def is_in_set(model: Formulas, loop: Loop, choice: Choice, v: Array) -> bool:
    """Whether (x, v) is in the predictive set, for the present x. It leaves v in `trial`."""
    put(choice.trial, v)
    aim(model, loop, v, True)
    return arrival(model, loop, choice.horizon) >= 0

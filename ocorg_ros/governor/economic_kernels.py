"""Kernels of the economic governor: the safe reference of least predicted cost."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array
from ocorg_ros.governor.progress_kernels import FREE, RESTING, Progress, pace
from ocorg_ros.governor.ranking_kernels import (
    Ranking,
    model_constraints,
    model_cost,
    predicted_cost,
    set_target,
)
from ocorg_ros.symbolic.array_kernels import distance, dot, put, same
from ocorg_ros.symbolic.kernels import Record, kernel
from ocorg_ros.system.formulas import Formulas
from ocorg_ros.system.loop_kernels import Loop, aim
from ocorg_ros.system.quadratic_kernels import advance, aim_at, minimise_quadratic
from ocorg_ros.system.rollout_kernels import Recovery, arrival, keep_or_recover

#: Results of `govern`, beside the verdicts of `keep_or_recover`: v is r, or has moved otherwise.
REACHED, MOVED = 4, 5
SHARES = (1.0, 0.8, 0.5, 0.2, 0.05)
THROWN_OFF = 0.25  # of a constraint's scale
SMALLEST_SHARE = 1e-8


@dataclass(eq=False)
class Choice(Record):
    """`v` is the last reference, and then the new one. `desired` is NaN to hold."""

    v: Array
    desired: Array
    horizon: int
    #: Whether a sample leaves the time to rank.
    ranks: bool
    #: Predicted samples after which `approach` gives up, and the share that it tries first.
    budget: int
    share: float
    progress: Progress
    base: Array
    trial: Array
    ranking: Ranking


@kernel
def govern(model: Formulas, loop: Loop, recovery: Recovery, choice: Choice) -> int:
    loop.spent = 0
    is_asked = choice.desired[0] == choice.desired[0] and loop.doubt[0] < 1.0
    if is_asked and choose(model, loop, choice):
        return REACHED if same(choice.v, choice.desired) else MOVED
    put(recovery.v, choice.v)
    verdict = keep_or_recover(model, loop, recovery)
    put(choice.v, recovery.v)
    return verdict


@kernel
def choose(model: Formulas, loop: Loop, choice: Choice) -> bool:
    """Set v to a reference that passed the test of safety; False if it found none."""
    ranking, base, trial = choice.ranking, choice.base[:], choice.trial[:]
    aim(model, loop, choice.desired[:], True)
    steps = arrival(model, loop, choice.horizon)
    if steps == 0:
        put(choice.v, choice.desired)
        choice.progress.goal[0] = nan
        return True
    put(choice.progress.previous, choice.v)
    put(choice.progress.desired, choice.desired)
    allowed = pace(model, loop, choice.progress)
    if not (allowed == FREE and choice.ranks and dot(ranking.parameters, ranking.parameters) < inf):
        if steps > 0:
            put(choice.v, choice.desired)
        return steps > 0 or (allowed != RESTING and approach(model, loop, choice))
    aim(model, loop, choice.desired[:], True)
    set_target(model, loop, ranking)
    put(base, choice.v)
    put(ranking.last, choice.v)
    ranking.moves_on = True
    direct = predicted_cost(model, loop, ranking, choice.desired[:])
    ranking.moves_on = steps > 0 or ranking.final_excess < THROWN_OFF
    aim(model, loop, base, True)
    is_safe = arrival(model, loop, choice.horizon) >= 0
    lowest = predicted_cost(model, loop, ranking, base)
    if steps > 0 and not (is_safe and lowest < direct):
        put(base, choice.desired)
        lowest, is_safe = direct, True
    model_constraints(model, loop, ranking, base)
    model_cost(model, loop, ranking, base, lowest)
    minimise_quadratic(model, ranking.problem)
    for share in SHARES:
        advance(model, ranking.problem, trial, base, share)
        if is_safe and not predicted_cost(model, loop, ranking, trial) < lowest:
            continue
        aim(model, loop, trial, True)
        if arrival(model, loop, choice.horizon) >= 0:
            put(choice.v, trial)
            return True
    if steps > 0:
        put(choice.v, base)
        return True
    return approach(model, loop, choice)


@kernel
def approach(model: Formulas, loop: Loop, choice: Choice) -> bool:
    """A safe step that brings v nearer to the desired reference, sliding along the constraints."""
    problem, base, trial = choice.ranking.problem, choice.base[:], choice.trial[:]
    put(base, choice.v)
    away = distance(base, choice.desired, problem.width)
    model_constraints(model, loop, choice.ranking, base)
    aim_at(model, problem, base, choice.desired[:])
    minimise_quadratic(model, problem)
    for is_straight in (False, True):
        share = 0.5 * choice.share if is_straight else choice.share
        while share > (SMALLEST_SHARE if is_straight else 0.01 * choice.share):
            advance(model, problem, trial, base, share)
            if not distance(trial, choice.desired, problem.width) < away:
                break
            aim(model, loop, trial, True)
            if arrival(model, loop, choice.horizon) >= 0:
                put(choice.v, trial)
                choice.share = min(1.5 * choice.share, 1.0)
                return True
            share *= 0.75 if share > 0.6 else 0.3
            if loop.spent > choice.budget:  # go on from here in the next sample
                choice.share = share if share > SMALLEST_SHARE**0.5 else 1.0
                return False
        for i in range(model.REFERENCES):
            problem.step[i] = (choice.desired[i] - base[i]) / problem.width[i]
    return False

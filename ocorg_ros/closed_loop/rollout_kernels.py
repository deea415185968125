"""Predictions of x+ = f(x, g(x, v)) with v held: the test of safety, and recovery if it fails.

(x, v) is safe if the prediction keeps c(x, u) + margins <= 0 until it enters the invariant set
V <= Γ(v). If the last reference is not safe, a compass search looks for the v that minimises

    |v - last v| + COST_OF_BREAKING sum_t max(c(x_t, u_t) + margins, 0),

with a further penalty if the prediction does not reach that set.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim, norm_of
from ocorg_ros.design.design import Design
from ocorg_ros.steady.quadratic_kernels import Quadratic, face_slack
from ocorg_ros.symbolic.array_kernels import add_scaled, distance, fill, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: What `keep_or_recover` found: the reference is safe; it, or one near it, violates only a
#: margin; the best one violates a limit or does not arrive; no reference helps.
SAFE, GRAZING, BREAKING, HOPELESS = 0, 1, 2, 3
#: What `arrival` gives in place of a number of samples.
BROKEN, UNFINISHED = -1, -2
PATIENCE = 10  # horizons; another safe set may allow slower transients than `predictive`
SEARCHED_HORIZONS = 2  # how far the search predicts
#: For a violation of one scale in one sample, and for not arriving. A move of one width costs 1.
COST_OF_BREAKING, COST_OF_STRAYING = 100.0, 10.0
#: The compass search's steps, of the reference set's width.
FIRST_STRIDE, LAST_STRIDE, MOST_TRIALS = 0.01, 5e-4, 40
NEARBY = 0.04  # of the width; the move along each axis that is tried if no reference helps
RETREAT = 0.8  # of the way from the reference to the state's own
_CANDIDATES_PER_AXIS = {1: 33, 2: 7, 3: 4}
_MOST_CANDIDATES = 64


@dataclass(eq=False)
class Recovery(Record):
    """`v` is the last reference, and then the result. `verdict` is that of the last trial."""

    v: Array
    start: Array
    trial: Array
    #: The best reference that was rated with its own gain.
    checked: Array
    horizon: int
    #: Predicted samples after which the search stops, to go on in the next sample.
    budget: int
    candidates: Array
    references: Quadratic
    verdict: int
    slacks: Array
    #: Where the searches go on: the next candidate, and the next axis and direction.
    candidate: int = 0
    move: int = 0

    @classmethod
    def of(cls, design: Design, horizon: int, affordable: int) -> Recovery:
        steady, size = design.steady_states, design.plant.o
        spread = steady.references.samples(_CANDIDATES_PER_AXIS.get(size, 3))
        rows = np.random.default_rng(0).permutation(len(spread))[:_MOST_CANDIDATES]
        return cls(
            v=np.zeros(size),
            start=np.zeros(size),
            trial=np.zeros(size),
            checked=np.zeros(size),
            horizon=horizon,
            budget=max(affordable, (2 * size + 4) * SEARCHED_HORIZONS * horizon),
            candidates=steady.admitted(np.vstack([spread[rows], steady.references.centre])),
            references=Quadratic.of(steady.reachable, 0),
            verdict=SAFE,
            slacks=np.zeros(len(design.plant.constraints.names) + 1),
        )


@kernel
def arrival(model: Formulas, loop: Loop, horizon: int) -> int:
    """Samples from `loop.x` to the level set of the last `aim`, within the margins.

    Otherwise BROKEN, or UNFINISHED if the horizon ends first.
    """
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    gain, metric, margins = floats(loop.gain), floats(loop.metric), floats(loop.kept_now)
    radius, later_margins, steps, step = loop.inner_radius, floats(loop.kept), BROKEN, 0
    for step in range(horizon + 1 if radius > 0.0 else 0):
        if model.norm(x, v, z, nominal, metric)[0] <= radius:
            steps = step
            break
        u = model.saturate(x, model.control(x, v, z, nominal, gain, w))
        if not model.excess(x, u, w, margins)[0] <= 0.0:
            break
        x, margins = model.dynamics(x, u, w), later_margins
        steps = UNFINISHED if step == horizon else BROKEN
    loop.spent[0] += step
    return steps


@kernel
def is_safe(model: Formulas, loop: Loop, horizon: int) -> bool:
    """Whether (x, asked) is in the predictive set."""
    aim(model, loop, loop.asked[:], True)
    return arrival(model, loop, horizon) >= 0


@kernel
def find_slacks(model: Formulas, loop: Loop, recovery: Recovery, horizon: int) -> None:
    """Each watched constraint's least slack in the prediction of `is_safe`; then the level's."""
    aim(model, loop, loop.asked[:], True)
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal, gain = floats(loop.steady.z), floats(loop.steady.nominal), floats(loop.gain)
    slacks, margins = recovery.slacks, floats(loop.kept_now)
    fill(slacks, 1.0)
    for step in range(horizon + 1):
        share = norm_of(model, loop, x) / max(loop.inner_radius, 1e-100)
        u = model.saturate(x, model.control(x, v, z, nominal, gain, w))
        values, is_lost = model.watched(x, u, w, margins), False
        for k in range(len(values)):
            is_lost = is_lost or not values[k] < 10.0
            slacks[k] = min(slacks[k], -values[k]) if values[k] < 10.0 else -10.0
        if share <= 1.0 or is_lost:
            break
        if step == horizon:
            slacks[-1] = max(1.0 - share, -10.0)
        x, margins = model.dynamics(x, u, w), floats(loop.kept)


@kernel
def keep_or_recover(
    model: Formulas, loop: Loop, recovery: Recovery, horizon: int, budget: int
) -> int:
    """Keep `recovery.v` if it is safe, else move it to where it breaks least; NaN if hopeless.

    While only a margin is lost, the search may predict `budget` steps, and else its own budget.
    """
    v, trial, width = recovery.v, recovery.trial, recovery.references.width
    aim(model, loop, v[:], True)
    if arrival(model, loop, horizon) >= 0:
        return SAFE
    put(recovery.start, v)
    put(trial, v)
    lowest = violation_cost(model, loop, recovery, inf, True)
    verdict, is_hopeless = recovery.verdict, recovery.verdict == HOPELESS
    end = loop.spent[0] + (budget if verdict == GRAZING else recovery.budget)
    # Starts for the search: a retreat; if nothing helps yet, nearby moves and the candidates.
    for k in range(-1, 2 * len(v) + len(recovery.candidates) if is_hopeless else 0):
        if loop.spent[0] >= end:
            break
        if k >= 2 * len(v):
            recovery.candidate = (recovery.candidate + 1) % len(recovery.candidates)
            put(trial, recovery.candidates[recovery.candidate])
        elif k >= 0:  # a limit may just have moved past its steady state
            put(trial, recovery.start)
            trial[k // 2] += (NEARBY if k % 2 else -NEARBY) * width[k // 2]
            if face_slack(model, recovery.references, trial[:]) < 0.0:
                continue
        elif not retreat(model, loop, recovery):
            continue
        score = violation_cost(model, loop, recovery, lowest, True)
        if score < lowest:
            lowest, verdict = score, recovery.verdict
            put(v, trial)
    put(recovery.checked, v)
    checked_score, checked_verdict = lowest, verdict
    stride, failures = FIRST_STRIDE, 0
    for _ in range(MOST_TRIALS + 4 * len(v)):  # a compass search
        if loop.spent[0] >= end or stride < LAST_STRIDE:
            break
        put(trial, v)
        axis = recovery.move // 2
        trial[axis] += (stride if recovery.move % 2 else -stride) * width[axis]
        score = inf
        if face_slack(model, recovery.references, trial[:]) >= 0.0:
            score = violation_cost(model, loop, recovery, lowest, False)
        if score < lowest:
            lowest, verdict, stride, failures = score, recovery.verdict, 2.0 * stride, 0
            put(v, trial)
            continue
        recovery.move, failures = (recovery.move + 1) % (2 * len(v)), failures + 1
        if failures == 2 * len(v):
            stride, failures = stride / 4.0, 0
    if loop.spent[0] < end:  # it was not cut short
        recovery.move = 0
    if lowest < checked_score and not loop.is_exact:  # v was rated with another reference's gain
        put(trial, v)
        if violation_cost(model, loop, recovery, checked_score, True) < checked_score:
            verdict = recovery.verdict
        else:
            verdict = checked_verdict
            put(v, recovery.checked)
    if verdict == HOPELESS:
        fill(v, nan)
    return verdict


@kernel
def retreat(model: Formulas, loop: Loop, recovery: Recovery) -> bool:
    """Set `trial` back toward the reference that the state has now; False if that is none.

    While the feedback saturates, small moves of a far reference change nothing.
    """
    if loop.steady.is_pinned:
        return False
    aim(model, loop, recovery.start[:], False)
    here = loop.steady.step
    put(here, loop.steady.z)
    put(here, loop.x)
    gap = model.unsteadiness(floats(here), floats(loop.x), floats(recovery.start), floats(loop.w))
    put(here, gap)
    put(recovery.trial, recovery.start)
    add_scaled(recovery.trial, RETREAT, here[model.STATES :])
    return face_slack(model, recovery.references, recovery.trial[:]) >= 0.0


@kernel
def violation_cost(
    model: Formulas, loop: Loop, recovery: Recovery, bound: float, exactly: bool
) -> float:
    """The search's objective at `recovery.trial`, or infinity once it exceeds `bound`."""
    score = distance(recovery.trial, recovery.start, recovery.references.width)
    recovery.verdict = HOPELESS
    if not score < bound:
        return inf
    aim(model, loop, recovery.trial[:], exactly)
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    gain, metric, margins = floats(loop.gain), floats(loop.metric), floats(loop.kept_now)
    none, verdict, breaks = floats(loop.no_margins), GRAZING, False
    first = away = model.norm(x, v, z, nominal, metric)[0]
    for _ in range(SEARCHED_HORIZONS * recovery.horizon):
        if away <= loop.inner_radius:
            recovery.verdict = verdict
            return score
        u = model.saturate(x, model.control(x, v, z, nominal, gain, w))
        excess, breaks = model.excess(x, u, w, margins)[0], False
        if not excess <= 0.0:
            score += COST_OF_BREAKING * excess
            if not score < bound:
                return inf
            breaks = model.excess(x, u, w, none)[0] > 0.0
            verdict = BREAKING if breaks else verdict
        x, margins = model.dynamics(x, u, w), floats(loop.kept)
        away, loop.spent[0] = model.norm(x, v, z, nominal, metric)[0], loop.spent[0] + 1
    # A state that stays within the limits is better off under feedback, even if it never arrives.
    if not breaks and away <= 10.0 * max(first, loop.level[0]):
        recovery.verdict = BREAKING
    score += COST_OF_BREAKING * max(model.steady_excess(z, w, floats(loop.margins))[0], 0.0)
    score += COST_OF_STRAYING * (1.0 + away / (away + loop.level[0]))
    return score + (1e6 if recovery.verdict == HOPELESS else 0.0) if score < inf else inf

"""Kernels that forecast the optimum from its past, one reference at a time.

Filters of doubling memory track level and slope. Each makes two proposals: its level, and its
level led along its slope. Every proposal drives a first-order lag that stands for the closed
loop, and is scored by how well that lag has followed the optimum. The forecast moves over to the
best one. So a clean ramp is led, noise is averaged, and a random walk is merely followed.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.steady.optimum_kernels import Optimum, minimise, prefer_near, restore
from ocorg_ros.steady.state_kernels import Steady, locate
from ocorg_ros.symbolic.array_kernels import fill, put
from ocorg_ros.symbolic.kernels import Record, kernel

FILTERS = 9
RENEWED = 8  # scanned steady states per sample, at most
#: How often it looks for an equally good optimum near the applied reference.
SAMPLES_PER_TIE = 50
COST_OF_MOVING, COST_OF_PULLING = 1.0, 0.15  # input effort, beside a squared error's 1
SCORE_MEMORY = 10.0  # delays
HANDOVER = 0.1  # of the weight, per sample


@dataclass(eq=False)
class Forecast(Record):
    """The first axis of the arrays from `last_jump` on is the reference."""

    #: The newest optimum, and then the reference to propose.
    desired: Array
    count: int
    #: Per node: the lead in samples, and a matrix M that limits the offset d to d'Md <= 1.
    leads: Array
    limits: Array
    offset: Array
    last_jump: Array
    surprises: Array
    #: Per filter.
    level: Array
    slope: Array
    unrest: Array
    #: Per proposal: those of filter k are 2k, and 2k + 1 which leads.
    proposed: Array
    follower: Array
    score: Array
    weight: Array


@kernel
def plan(model: Formulas, loop: Loop, optimum: Optimum, memory: Forecast) -> bool:
    """Set `desired` from the cost parameters in `optimum`. False if the cost is undefined."""
    put(optimum.w, loop.correction)
    put(optimum.x, loop.x)
    minimise(model, optimum, RENEWED)
    if optimum.best[0] != optimum.best[0]:  # which must not spoil the memory
        return False
    if model.HAS_ROUTE and memory.count % SAMPLES_PER_TIE == SAMPLES_PER_TIE - 1:
        prefer_near(model, optimum)  # a hole may keep the plant from the other one for good
    put(memory.desired, optimum.best)
    forecast(model, optimum.steady, memory)
    if not restore(model, optimum, memory.desired[:]) < 1e308:
        put(memory.desired, optimum.best)
    return True


@kernel
def forecast(model: Formulas, steady: Steady, memory: Forecast) -> None:
    """Take in the optimum in `desired`, and replace it by the reference to propose."""
    size, nearest = model.REFERENCES, 0
    locate(model, steady, memory.desired[:])
    for k in range(len(steady.weights)):
        nearest = k if steady.weights[k] > steady.weights[nearest] else nearest
    node, length = steady.corners[nearest], 0.0
    memory.count += 1
    for axis in range(size):
        advance(model, memory, axis, node)
    for i in range(size):
        for j in range(size):
            length += memory.offset[i] * memory.limits[node, i, j] * memory.offset[j]
    for axis in range(size):
        memory.desired[axis] += memory.offset[axis] / sqrt(max(length, 1.0))


@kernel
def advance(model: Formulas, memory: Forecast, axis: int, node: int) -> None:
    """Update one reference's filters and proposals; set its level, and the offset that leads."""
    value, levels, slopes = float(memory.desired[axis]), memory.level[axis], memory.slope[axis]
    proposed, followers = memory.proposed[axis], memory.follower[axis]
    scores, weights = memory.score[axis], memory.weight[axis]
    if memory.count == 1:
        fill(levels, value)
        fill(proposed, value)
        fill(followers, value)
        weights[0] = 1.0
    surprise = float(value - levels[0] - slopes[2])
    jump = rare_jump(model, memory, axis, surprise)
    best, lowest, level, offset = 0, 1e308, 0.0, 0.0
    lead = float(memory.leads[node])
    pulling, keeping = 1.0 / lead, 1.0 - 1.0 / (SCORE_MEMORY * lead)
    for k in range(FILTERS):
        filtered, slope = track(model, memory, axis, k, surprise, jump)
        for leads in range(2):
            own = 2 * k + leads
            follower = float(followers[own]) + jump
            ahead = leads * lead * slope
            # A proposal is charged for its follower's error and effort. Jumps are free to all.
            offer = filtered + ahead
            error, pull = follower - value, offer - follower
            move = offer - float(proposed[own]) - jump
            charge = error * error + COST_OF_PULLING * pull * pull + COST_OF_MOVING * move * move
            score = scores[own] = float(scores[own]) * keeping + charge + 1e-60
            proposed[own], followers[own] = offer, follower + pull * pulling
            if score < lowest:
                best, lowest = own, score
            weight = float(weights[own])
            weight = weights[own] = weight * (1.0 - HANDOVER) if weight > 1e-20 else 0.0
            level += weight * (filtered - value)
            offset += weight * ahead
    weights[best] += HANDOVER
    memory.desired[axis] = value + level + HANDOVER * (levels[best // 2] - value)
    memory.offset[axis] = offset + HANDOVER * (proposed[best] - levels[best // 2])


@kernel
def rare_jump(model: Formulas, memory: Forecast, axis: int, surprise: float) -> float:
    """The surprise if it is a jump, or else 0. Three of its size are the signal's nature."""
    last, alike, recent = float(memory.last_jump[axis]), 0, memory.surprises[axis]
    for size in recent:
        if 2.0 * size >= abs(surprise):
            alike += 1
            if alike == 3:
                break
    recent[memory.count % len(recent)] = abs(surprise)
    if abs(surprise + last) < 0.5 * abs(surprise):  # the last one was an outlier, so undo it
        memory.last_jump[axis] = 0.0
        return -last
    jump = memory.last_jump[axis] = surprise if alike < 3 else 0.0
    return jump


@kernel
def track(
    model: Formulas, memory: Forecast, axis: int, k: int, surprise: float, jump: float
) -> tuple[float, float]:
    """One step of an alpha-beta filter: its level and slope. A jump moves only the former."""
    forgetting, count, slope = 1.0 / (1 << k), memory.count, float(memory.slope[axis, k])
    # A staircase is a ramp to a slow filter, but stays a series of jumps to a quick one.
    unrest = float(memory.unrest[axis, k])
    memory.unrest[axis, k] = unrest * (1.0 - min(forgetting / 2.0, 0.125)) + abs(surprise) + 1e-30
    expected = float(memory.level[axis, k]) + slope
    expected += surprise if jump == 0.0 and abs(surprise) > unrest else jump
    alpha, error = forgetting * (2.0 - forgetting), float(memory.desired[axis]) - expected
    beta = alpha * alpha / (2.0 - alpha)
    fit = 1.0 / (count * (count + 1.0))  # at first, the gains are those of a straight-line fit
    level = memory.level[axis, k] = expected + max(alpha, (4.0 * count - 2.0) * fit) * error
    slope = memory.slope[axis, k] = slope + max(beta, min(6.0 * fit, 1.0)) * error
    return level, slope

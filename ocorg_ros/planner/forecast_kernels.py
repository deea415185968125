"""The planner `trend`: a bank of alpha-beta filters predicts the optimum η, axis by axis.

Filter k = 0, ..., 8 has the level m_k, the slope s_k and a memory of about 2^k samples:

    e = η - (m + s),   m+ = m + s + α e,   s+ = s + β e
    α = λ (2 - λ),     β = α² / (2 - α),   λ = 2^-k

It makes two predictions q: m_k, and m_k + T s_k, where the lead T is the closed loop's delay plus
one sample. Each drives a first-order model y of that loop, and has a discounted tracking cost S:

    y+ = y + (q - y) / T
    S+ = (1 - 0.1 / T) S + (y - η)² + 0.15 (q - y)² + (q - q_before)²

The reference r is a weighted mean of the predictions. In each sample a tenth of the weight moves to
the one of least S. So a clean ramp is led, noise is averaged, and a random walk is only followed.
A jump in η is added to every m and y and to no slope, so r does not overshoot it.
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
#: The most steady states of the minimiser's scan that one sample updates for a changed estimate.
RENEWED = 8
#: How often it looks for an equally good optimum near the applied reference.
SAMPLES_PER_TIE = 50
#: The weights in S of (q - q_before)² and (q - y)², which stand for the input's effort.
WEIGHT_OF_MOVE, WEIGHT_OF_GAP = 1.0, 0.15
#: The time constant of S, in leads.
SCORE_MEMORY = 10.0
#: The share of the weight that moves to the best prediction in each sample.
BLEND_RATE = 0.1


@dataclass(eq=False)
class Forecast(Record):
    """The first axis of the arrays from `last_jump` on is the reference."""

    #: The newest optimum η, and then r; and the number of optima so far.
    desired: Array
    count: int
    #: Per node of the design's grid: T, and a matrix M that limits the offset d to d'Md <= 1.
    leads: Array
    limits: Array
    #: d, the part of r that comes from the slopes.
    offset: Array
    #: The last sample's jump, or 0; and a ring buffer of the innovations' sizes.
    last_jump: Array
    innovations: Array
    #: Per filter: m, s and a discounted sum of the innovations' sizes.
    level: Array
    slope: Array
    activity: Array
    #: Per prediction: q, y, S and the weight. Filter k has 2k, and 2k + 1 with the lead.
    predicted: Array
    lagged: Array
    score: Array
    weight: Array


@kernel
def plan(model: Formulas, loop: Loop, optimum: Optimum, memory: Forecast) -> bool:
    """Set `desired` to r, for the cost parameters in `optimum`. False if there is no optimum."""
    put(optimum.w, loop.correction)
    put(optimum.x, loop.x)
    minimise(model, optimum, RENEWED)
    if optimum.best[0] != optimum.best[0]:  # NaN must not enter the filters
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
    """Replace η in `desired` by r, with T and M of the grid's node nearest to η."""
    size, nearest = model.REFERENCES, 0
    locate(model, steady, memory.desired[:])
    for k in range(len(steady.weights)):
        nearest = k if steady.weights[k] > steady.weights[nearest] else nearest
    node, length = steady.corners[nearest], 0.0
    memory.count += 1
    for axis in range(size):
        forecast_axis(model, memory, axis, node)
    for i in range(size):
        for j in range(size):
            length += memory.offset[i] * memory.limits[node, i, j] * memory.offset[j]
    for axis in range(size):
        memory.desired[axis] += memory.offset[axis] / sqrt(max(length, 1.0))


@kernel
def forecast_axis(model: Formulas, memory: Forecast, axis: int, node: int) -> None:
    """Update one axis. Leave the weighted mean of the levels in `desired`, and set `offset`."""
    value, levels, slopes = float(memory.desired[axis]), memory.level[axis], memory.slope[axis]
    predicted, lags = memory.predicted[axis], memory.lagged[axis]
    scores, weights = memory.score[axis], memory.weight[axis]
    if memory.count == 1:
        fill(levels, value)
        fill(predicted, value)
        fill(lags, value)
        weights[0] = 1.0
    # Against the last optimum, moved on by a slope with a memory of four samples.
    innovation = float(value - levels[0] - slopes[2])
    jump = detect_jump(model, memory, axis, innovation)
    best, lowest, level, offset = 0, 1e308, 0.0, 0.0
    lead = float(memory.leads[node])
    lag_gain, discount = 1.0 / lead, 1.0 - 1.0 / (SCORE_MEMORY * lead)
    for k in range(FILTERS):
        filtered, slope = filter_step(model, memory, axis, k, innovation, jump)
        for leads in range(2):
            own = 2 * k + leads
            lagged = float(lags[own]) + jump
            ahead = leads * lead * slope
            # No prediction can foresee a jump, so none counts in S.
            prediction = filtered + ahead
            error, gap = lagged - value, prediction - lagged
            move = prediction - float(predicted[own]) - jump
            loss = error * error + WEIGHT_OF_GAP * gap * gap + WEIGHT_OF_MOVE * move * move
            score = scores[own] = float(scores[own]) * discount + loss + 1e-60
            predicted[own], lags[own] = prediction, lagged + gap * lag_gain
            if score < lowest:
                best, lowest = own, score
            weight = float(weights[own])
            weight = weights[own] = weight * (1.0 - BLEND_RATE) if weight > 1e-20 else 0.0
            level += weight * (filtered - value)
            offset += weight * ahead
    weights[best] += BLEND_RATE
    memory.desired[axis] = value + level + BLEND_RATE * (levels[best // 2] - value)
    memory.offset[axis] = offset + BLEND_RATE * (predicted[best] - levels[best // 2])


@kernel
def detect_jump(model: Formulas, memory: Forecast, axis: int, innovation: float) -> float:
    """The innovation if fewer than three recent ones were half as large or more; or else 0."""
    last, alike, recent = float(memory.last_jump[axis]), 0, memory.innovations[axis]
    for size in recent:
        if 2.0 * size >= abs(innovation):
            alike += 1
            if alike == 3:
                break
    recent[memory.count % len(recent)] = abs(innovation)
    if abs(innovation + last) < 0.5 * abs(innovation):  # the last one was an outlier, so undo it
        memory.last_jump[axis] = 0.0
        return -last
    jump = memory.last_jump[axis] = innovation if alike < 3 else 0.0
    return jump


@kernel
def filter_step(
    model: Formulas, memory: Forecast, axis: int, k: int, innovation: float, jump: float
) -> tuple[float, float]:
    """Update filter k, and return m and s. A jump moves only m."""
    forgetting, count, slope = 1.0 / (1 << k), memory.count, float(memory.slope[axis, k])
    # An innovation above this filter's activity is a jump to it too. So a staircase is a ramp
    # to a slow filter, and a series of jumps to a quick one.
    activity = float(memory.activity[axis, k])
    memory.activity[axis, k] = (
        activity * (1.0 - min(forgetting / 2.0, 0.125)) + abs(innovation) + 1e-30
    )
    expected = float(memory.level[axis, k]) + slope
    expected += innovation if jump == 0.0 and abs(innovation) > activity else jump
    alpha, error = forgetting * (2.0 - forgetting), float(memory.desired[axis]) - expected
    beta = alpha * alpha / (2.0 - alpha)
    fit = 1.0 / (count * (count + 1.0))  # at first, the gains of a least-squares line
    level = memory.level[axis, k] = expected + max(alpha, (4.0 * count - 2.0) * fit) * error
    slope = memory.slope[axis, k] = slope + max(beta, min(6.0 * fit, 1.0)) * error
    return level, slope

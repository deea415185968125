"""Kernels that test whether the plant answers its commands: a test of actuator effectiveness.

The gap g = B⁺(f(x, u) - x⁺) is the part of the command u that the readings do not show; for an
input that is read, it is also u less that reading. An error of the model shifts g, but does not
change it with u. So from a baseline, the effectiveness of each input is

    ρ = 1 - Δg / Δu,

which is 1 for a working actuator and 0 for one in manual. Brakes impose a motion and not an input,
so ρ is also taken with the net command, B⁺(f(x, u) - x), in place of u. The signals are smoothed
for as long as the sensors' noise calls for.
"""

from __future__ import annotations

from math import inf, sqrt

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.input_kernels import linearise_input, relative_gain
from ocorg_ros.estimator.response import COMMAND, FEWEST_SAMPLES, GAP, NET, Response
from ocorg_ros.symbolic.array_kernels import add_scaled, dot, fill, floats, largest, put
from ocorg_ros.symbolic.kernels import kernel

#: An effectiveness between these is an answer. Below the first there is none.
LEAST_EFFECT, MOST_EFFECT = 0.15, 4.0
#: Of an input's range: the change that must go unanswered, by the states or by its own reading.
UNANSWERED, UNFOLLOWED = 0.2, 0.05
#: Of a state's range: the motion that must be missing by then. Less may be a dead time or a lag.
MISSING = 0.25
#: The smallest change that counts, of an input's range or in its effect on a state's range.
LEAST_CHANGE = 0.005
DEVIATIONS = 5.0
#: Of a state's range. The median is tracked by relative steps, which shrink to the last.
LEAST_NOISE, LAST_STEP = 1e-4, 0.04
#: The median of |Δ²g| over the deviation of g, if g is a difference of white readings.
MEDIAN_PER_DEVIATION = 2.13
LONGEST_SMOOTHING = 100.0  # samples


@kernel
def assess(model: Formulas, response: Response, w: Array, actual: Array) -> bool:
    """Judge the step from `before` to `now` under the correction w; False if there is none.

    `actual` is NaN for the inputs that are not read.
    """
    inverse, declared = response.inverse, len(response.deviations)
    response.is_answered = response.is_working = response.is_pending = False
    response.culprit = -1
    x, u = floats(response.before), floats(response.command)
    put(response.acting, model.acting_input(x, u))
    put(response.gap, model.dynamics(x, u, floats(w)))
    put(response.motion, response.gap)
    add_scaled(response.gap, -1.0, response.now)
    add_scaled(response.motion, -1.0, response.before)
    size = largest(response.gap[:declared], inverse.state_scales)
    if not size < inf:
        fill(response.gap, 0.0)
        fill(response.gaps, 0.0)
        return False
    if size > 1e-12 or not response.has_slopes:  # on an exact plant, an old B⁺ does as well
        linearise_input(model, inverse, response.before[:], response.acting[:], w)
        response.has_slopes = True
    track_noise(model, response)
    for i in range(model.INPUTS):
        assess_input(model, response, i)
        if abs(actual[i]) < inf:
            command, scale, row = response.command[i], inverse.input_scales[i], model.INPUTS + i
            smooth(model, response, row, 2.0, command, command, command - actual[i])
            judge(model, response, row, 2.0, LEAST_CHANGE * scale, UNFOLLOWED * scale)
    return True


@kernel
def track_noise(model: Formulas, response: Response) -> None:
    """By a running median of second differences, which neither a step nor a ramp disturbs."""
    ratio = 1.0 + response.step
    response.step = max(0.95 * response.step, LAST_STEP)
    for j in range(len(response.jitter)):
        gap, history, jitter = response.gap[j], response.history[j], response.jitter[j]
        if response.is_news[j] > 0.0:
            if abs(gap - 2.0 * history[0] + history[1]) > jitter:
                response.jitter[j] = jitter * ratio
            elif jitter > LEAST_NOISE * response.inverse.state_scales[j]:
                response.jitter[j] = jitter / ratio
            history[1], history[0] = history[0], gap
        response.deviations[j] = jitter / MEDIAN_PER_DEVIATION + response.known_errors[j]


@kernel
def assess_input(model: Formulas, response: Response, i: int) -> None:
    inverse = response.inverse
    weights, scale = inverse.matrix[i], inverse.input_scales[i]
    variance, own, effect = 0.0, 0, 0.0
    for j in range(len(weights)):
        variance += (weights[j] * response.deviations[j]) ** 2
        effect = max(effect, abs(inverse.slopes[i, j]))
        if relative_gain(model, inverse, i, j) > relative_gain(model, inverse, i, own):
            own = j
    noise, least = DEVIATIONS * sqrt(variance), LEAST_CHANGE * scale / max(effect, 1.0)
    response.effects[i] = effect
    response.gaps[i], response.floors[i] = dot(weights, response.gap), least + noise
    # The noise of g is a difference of readings, so it falls with the length of the average.
    length = min(max(2.0 * noise / (UNANSWERED * scale), 1.0), LONGEST_SMOOTHING)
    if not response.is_measured[own] > 0.0:
        length = max(length, 1.0 * FEWEST_SAMPLES)
    net = dot(weights, response.motion)
    smooth(model, response, i, length, response.acting[i], net, response.gaps[i])
    if response.is_news[own] > 0.0:
        floor = least + noise / length
        judge(model, response, i, length, floor, UNANSWERED * scale + floor)
        watch_level(model, response, i, floor)


@kernel
def watch_level(model: Formulas, response: Response, i: int, floor: float) -> None:
    """An input is stuck while u - g keeps one level, and u has left it to one side.

    A command that alternates and acts half a sample late keeps a level too, but not a side.
    """
    signals = response.signals[i]
    level, gap = signals[COMMAND] - signals[GAP], signals[GAP]
    side = 1 if gap > 0.0 else -1
    if abs(level - response.levels[i]) < floor + 0.02 * abs(gap):
        samples = max(side * response.stuck[i], 0) + 1
        response.stuck[i] = side * samples if abs(gap) > floor else 0
    else:
        response.levels[i], response.first_gaps[i], response.stuck[i] = level, gap, 0
    is_left = abs(gap - response.first_gaps[i]) > 1.5 * floor or response.withheld[i] * gap > 0.0
    is_stuck = side * response.stuck[i] > 1 and is_left
    response.withheld[i] = 1.0 * side if is_stuck else 0.0
    response.is_pending = response.is_pending or is_stuck


@kernel
def shift(model: Formulas, response: Response, effect: Array) -> None:
    """Make up for a change of w with this effect on the next state, which is no change of ρ."""
    for i in range(model.INPUTS):
        change = dot(effect, response.inverse.matrix[i])
        for k in (NET, GAP):
            response.signals[i, k] += change
            response.baselines[i, k] += change
        response.gaps[i] += change
        response.first_gaps[i] += change
        response.levels[i] -= change
    add_scaled(response.history[:, 0], 1.0, effect)
    add_scaled(response.history[:, 1], 1.0, effect)


@kernel
def smooth(
    model: Formulas,
    response: Response,
    row: int,
    length: float,
    command: float,
    net: float,
    gap: float,
) -> None:
    signals, baseline = response.signals[row], response.baselines[row]
    is_first = not abs(signals[COMMAND] + signals[NET] + signals[GAP]) < inf
    if is_first:
        signals[COMMAND], signals[NET], signals[GAP] = command, net, gap / length
        put(baseline, signals)
        response.pending[row] = response.silent[row] = response.astray[row] = 0
        return
    signals[COMMAND] += (command - signals[COMMAND]) / length
    signals[NET] += (net - signals[NET]) / length
    signals[GAP] += (gap - signals[GAP]) / length
    # A baseline fades, or a slow disturbance that is compensated would look like no answer.
    is_kept = response.is_away and response.withheld[row % model.INPUTS] != 0.0
    for k in range(0 if is_kept or response.silent[row] > 0 or row >= model.INPUTS else 3):
        baseline[k] += (signals[k] - baseline[k]) / response.memory


@kernel
def judge(
    model: Formulas, response: Response, row: int, length: float, floor: float, alarm: float
) -> None:
    """Add a row to the verdicts. A baseline holds for as long as ρ = 0 fits the changes."""
    signals, baseline = response.signals[row], response.baselines[row]
    command, net = signals[COMMAND] - baseline[COMMAND], signals[NET] - baseline[NET]
    gap = signals[GAP] - baseline[GAP]
    follows = is_answer(model, command, gap, floor) and is_answer(model, net, gap, floor)
    response.following[row] = response.following[row] + 1 if follows else 0
    is_answered = response.following[row] > length
    misfit = abs(command - gap)
    if response.is_mechanical:
        misfit = min(misfit, abs(net - gap))
    fits = misfit < LEAST_EFFECT * abs(gap)
    response.silent[row] = response.silent[row] + 1 if fits and abs(gap) > alarm else 0
    # What lasts for one sample is an impact: neither an answer, nor a reason for a new baseline.
    response.astray[row] = 0 if fits or follows or misfit <= floor else response.astray[row] + 1
    if is_answered or response.astray[row] > length:
        put(baseline, signals)
        response.astray[row] = response.following[row] = 0
    response.pending[row] = response.pending[row] + 1 if fits and abs(gap) > 1.5 * floor else 0
    response.is_pending = response.is_pending or response.pending[row] > 0
    if row < model.INPUTS:  # an actuator may follow its command against the brakes
        response.is_answered = response.is_answered or is_answered
        response.is_working = response.is_working or (
            response.pending[row] == 0 and is_answer(model, command, gap, 2.0 * floor)
        )
    i = row % model.INPUTS
    lost = response.effects[i] * abs(gap) / response.inverse.input_scales[i]
    response.missing[row] = response.missing[row] + lost if response.pending[row] > 0 else 0.0
    is_long = response.missing[row] > MISSING or response.silent[row] > 0.5 * response.memory
    if response.silent[row] >= response.patience and is_long:
        response.culprit = row


@kernel
def is_answer(model: Formulas, change: float, gap: float, floor: float) -> bool:
    effect = change - gap if change > 0.0 else gap - change
    return max(LEAST_EFFECT * abs(change), floor) < effect < MOST_EFFECT * abs(change)

"""Actuator fault detection: a model-based test for a loss of effectiveness.

With B = ∂f/∂u, the input residual, or gap, g = B⁺(f(x, u) - x⁺) is the part of the command u that
the readings do not show. For an input with a sensor, u less that reading is a second gap. An error
of the model shifts g, but does not change it with u. So for changes Δ from a baseline,

    ρ = 1 - Δg / Δu

is the input's effectiveness: 1 for a working actuator, which "answers", and 0 for one in manual.
Brakes impose a motion and not an input, so ρ is also taken with the net command B⁺(f(x, u) - x) in
place of u. The signals pass a first-order low-pass filter, whose length follows the noise.

A fault needs ρ ≈ 0 over a large Δg for several samples. Also, as in a CUSUM test, the sum of the
motion lost since ρ ≈ 0 began must pass a threshold, unless the condition has lasted very long.
"""

from __future__ import annotations

from math import inf, sqrt

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.input_kernels import linearise_input, relative_gain
from ocorg_ros.estimator.response import COMMAND, FEWEST_SAMPLES, GAP, NET, Response
from ocorg_ros.symbolic.array_kernels import add_scaled, dot, fill, floats, largest, put
from ocorg_ros.symbolic.kernels import kernel

#: A ρ between these is an answer. Below the first it counts as 0.
LEAST_EFFECT, MOST_EFFECT = 0.15, 4.0
#: The alarm thresholds on Δg, as shares of an input's range: by the states, and by its own reading.
UNANSWERED, UNFOLLOWED = 0.2, 0.05
#: The threshold on the lost motion, as a share of a state's range. Less may be a dead time or lag.
LOST_MOTION = 0.25
#: The smallest change that counts, as a share of an input's range or of the state's that it moves.
LEAST_CHANGE = 0.005
#: The noise floor, in standard deviations.
DEVIATIONS = 5.0
#: The least median, as a share of a state's range, and the least relative step that tracks it.
LEAST_NOISE, LAST_STEP = 1e-4, 0.04
#: The median of |Δ²g| over the deviation of g, if g is a difference of white readings.
MEDIAN_PER_DEVIATION = 2.13
LONGEST_SMOOTHING = 100.0  # samples


@kernel
def check_actuators(model: Formulas, response: Response, w: Array, actual: Array) -> bool:
    """Test the step from `before` to `now` under the correction w. False if g is not finite.

    `actual` holds the inputs' readings, with NaN for those that have none.
    """
    inverse, declared = response.inverse, len(response.deviations)
    response.is_answered = response.is_working = response.is_pending = False
    response.faulty = -1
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
        check_input(model, response, i)
        if abs(actual[i]) < inf:
            command, scale, row = response.command[i], inverse.input_scales[i], model.INPUTS + i
            low_pass(model, response, row, 2.0, command, command, command - actual[i])
            classify(model, response, row, 2.0, LEAST_CHANGE * scale, UNFOLLOWED * scale)
    return True


@kernel
def track_noise(model: Formulas, response: Response) -> None:
    """The residual's noise, by a running median of second differences, which ignores ramps."""
    ratio = 1.0 + response.step
    response.step = max(0.95 * response.step, LAST_STEP)
    for j in range(len(response.jitter)):
        gap, history, jitter = response.gap[j], response.history[j], response.jitter[j]
        if response.is_fresh[j] > 0.0:
            if abs(gap - 2.0 * history[0] + history[1]) > jitter:
                response.jitter[j] = jitter * ratio
            elif jitter > LEAST_NOISE * response.inverse.state_scales[j]:
                response.jitter[j] = jitter / ratio
            history[1], history[0] = history[0], gap
        response.deviations[j] = jitter / MEDIAN_PER_DEVIATION + response.known_errors[j]


@kernel
def check_input(model: Formulas, response: Response, i: int) -> None:
    """Test input i by the states. It needs a new reading of the state that it is paired with."""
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
    low_pass(model, response, i, length, response.acting[i], net, response.gaps[i])
    if response.is_fresh[own] > 0.0:
        floor = least + noise / length
        classify(model, response, i, length, floor, UNANSWERED * scale + floor)
        detect_stuck_input(model, response, i, floor)


@kernel
def detect_stuck_input(model: Formulas, response: Response, i: int, floor: float) -> None:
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
    is_left = abs(gap - response.first_gaps[i]) > 1.5 * floor or response.stuck_signs[i] * gap > 0.0
    is_stuck = side * response.stuck[i] > 1 and is_left
    response.stuck_signs[i] = 1.0 * side if is_stuck else 0.0
    response.is_pending = response.is_pending or is_stuck


@kernel
def shift_gaps(model: Formulas, response: Response, effect: Array) -> None:
    """Keep ρ as it is across a change of w that has this effect on the next state."""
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
def low_pass(
    model: Formulas,
    response: Response,
    row: int,
    length: float,
    command: float,
    net: float,
    gap: float,
) -> None:
    """Filter a row's signals with a time constant of `length` samples; its baseline trails."""
    signals, baseline = response.signals[row], response.baselines[row]
    is_first = not abs(signals[COMMAND] + signals[NET] + signals[GAP]) < inf
    if is_first:
        signals[COMMAND], signals[NET], signals[GAP] = command, net, gap / length
        put(baseline, signals)
        response.pending[row] = response.unresponsive[row] = response.misfits[row] = 0
        return
    signals[COMMAND] += (command - signals[COMMAND]) / length
    signals[NET] += (net - signals[NET]) / length
    signals[GAP] += (gap - signals[GAP]) / length
    # A baseline fades, or a slow disturbance that is compensated would look like no answer.
    is_kept = response.is_off_reference and response.stuck_signs[row % model.INPUTS] != 0.0
    for k in range(0 if is_kept or response.unresponsive[row] > 0 or row >= model.INPUTS else 3):
        baseline[k] += (signals[k] - baseline[k]) / response.baseline_time


@kernel
def classify(
    model: Formulas, response: Response, row: int, length: float, floor: float, alarm: float
) -> None:
    """Test a row for an answer and for ρ = 0. Its baseline is kept while ρ = 0 fits."""
    signals, baseline = response.signals[row], response.baselines[row]
    command, net = signals[COMMAND] - baseline[COMMAND], signals[NET] - baseline[NET]
    gap = signals[GAP] - baseline[GAP]
    follows = is_effective(model, command, gap, floor) and is_effective(model, net, gap, floor)
    response.responding[row] = response.responding[row] + 1 if follows else 0
    is_answered = response.responding[row] > length
    misfit = abs(command - gap)
    if response.is_mechanical:
        misfit = min(misfit, abs(net - gap))
    fits = misfit < LEAST_EFFECT * abs(gap)
    response.unresponsive[row] = response.unresponsive[row] + 1 if fits and abs(gap) > alarm else 0
    # What lasts for one sample is an impact: neither an answer, nor a reason for a new baseline.
    response.misfits[row] = 0 if fits or follows or misfit <= floor else response.misfits[row] + 1
    if is_answered or response.misfits[row] > length:
        put(baseline, signals)
        response.misfits[row] = response.responding[row] = 0
    response.pending[row] = response.pending[row] + 1 if fits and abs(gap) > 1.5 * floor else 0
    response.is_pending = response.is_pending or response.pending[row] > 0
    if row < model.INPUTS:  # an actuator may follow its command against the brakes
        response.is_answered = response.is_answered or is_answered
        response.is_working = response.is_working or (
            response.pending[row] == 0 and is_effective(model, command, gap, 2.0 * floor)
        )
    i = row % model.INPUTS
    lost = response.effects[i] * abs(gap) / response.inverse.input_scales[i]
    response.lost_motion[row] = (
        response.lost_motion[row] + lost if response.pending[row] > 0 else 0.0
    )
    is_long = (
        response.lost_motion[row] > LOST_MOTION
        or response.unresponsive[row] > 0.5 * response.baseline_time
    )
    if response.unresponsive[row] >= response.persistence and is_long:
        response.faulty = row


@kernel
def is_effective(model: Formulas, change: float, gap: float, floor: float) -> bool:
    """Whether ρ = 1 - gap / change shows an answer, and ρ |change| is above the noise floor."""
    effect = change - gap if change > 0.0 else gap - change
    return max(LEAST_EFFECT * abs(change), floor) < effect < MOST_EFFECT * abs(change)

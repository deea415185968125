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

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.symbolic.array_kernels import add_scaled, dot, fill, floats, largest, put
from ocorg_ros.symbolic.kernels import Record, kernel
from ocorg_ros.system.formulas import Formulas
from ocorg_ros.system.input_kernels import Inverse, linearise_input
from ocorg_ros.system.system import System

#: An effectiveness between these is an answer. Below the first there is none.
LEAST_EFFECT, MOST_EFFECT = 0.25, 4.0
#: Of an input's range: the change that must go unanswered, by the states or by its own reading.
UNANSWERED, UNFOLLOWED = 0.2, 0.05
#: The smallest change that counts, of an input's range or in its effect on a state's range.
LEAST_CHANGE = 0.005
DEVIATIONS = 6.0
FEWEST_SAMPLES, LONGEST_SMOOTHING = 5, 100.0
COMMAND, NET, GAP = 0, 1, 2


@dataclass(eq=False)
class Response(Record):
    """A row is an input as the states show it, and then as it is read."""

    #: Whether the plant has speeds, which brakes may impose.
    is_mechanical: bool
    #: Samples that an input must go unanswered, and in which a baseline fades.
    patience: int
    memory: float
    #: The last state and command, and this state, as far as they are read.
    before: Array
    command: Array
    now: Array
    #: Per state: its noise's deviation, and 1 if this sample brought news of it.
    deviations: Array
    is_news: Array
    is_measured: Array
    inverse: Inverse
    has_slopes: bool
    acting: Array
    #: f(x, u) - x⁺ and f(x, u) - x.
    gap: Array
    motion: Array
    #: Per input: g unsmoothed, and the least of it that means anything.
    gaps: Array
    floors: Array
    #: Per row: COMMAND, NET and GAP, smoothed and at the baseline. NaN until the first sample.
    signals: Array
    baselines: Array
    #: Per row, consecutive samples without an answer, and that fit no hypothesis.
    silent: Array
    astray: Array
    #: The verdicts: some input has answered; some has a change pending; one has long been silent.
    is_answered: bool
    is_pending: bool
    culprit: int

    @classmethod
    def of(cls, system: System) -> Response:
        plant, horizon = system.plant, system.design.horizon
        state, declared, rows = np.zeros(plant.n), np.zeros(plant.declared), 2 * plant.m
        return cls(
            is_mechanical=bool(system.position_speed_pairs),
            patience=max(FEWEST_SAMPLES, horizon // 20),
            memory=float(max(horizon, 10 * FEWEST_SAMPLES)),
            before=state + np.nan,
            command=np.zeros(plant.m),
            now=state,
            deviations=declared,
            is_news=declared,
            is_measured=1.0 * np.isin(plant.state_names[: plant.declared], system.sensors.states),
            inverse=Inverse.of(system.design),
            has_slopes=False,
            acting=np.zeros(plant.m),
            gap=state,
            motion=state,
            gaps=np.zeros(plant.m),
            floors=np.zeros(plant.m),
            signals=np.full((rows, 3), np.nan),
            baselines=np.zeros((rows, 3)),
            silent=np.zeros(rows, dtype=np.int64),
            astray=np.zeros(rows, dtype=np.int64),
            is_answered=False,
            is_pending=False,
            culprit=-1,
        )


@kernel
def assess(model: Formulas, response: Response, w: Array, actual: Array) -> None:
    """Judge the step from `before` to `now` under the correction w. `actual` is NaN if unread."""
    inverse, declared = response.inverse, len(response.deviations)
    response.is_answered, response.is_pending, response.culprit = False, False, -1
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
        return
    if size > 1e-12 or not response.has_slopes:  # on an exact plant, an old B⁺ does as well
        linearise_input(model, inverse, response.before[:], response.acting[:], w)
        response.has_slopes = True
    for i in range(model.INPUTS):
        assess_input(model, response, i)
        if abs(actual[i]) < inf:
            command, scale, row = response.command[i], inverse.input_scales[i], model.INPUTS + i
            smooth(model, response, row, 2.0, command, command, command - actual[i])
            judge(model, response, row, 2.0, LEAST_CHANGE * scale, UNFOLLOWED * scale)


@kernel
def assess_input(model: Formulas, response: Response, i: int) -> None:
    inverse = response.inverse
    weights, scale = inverse.matrix[i], inverse.input_scales[i]
    variance, clearest, effect = 0.0, 0, 0.0
    for j in range(len(weights)):
        variance += (weights[j] * response.deviations[j]) ** 2
        if abs(inverse.slopes[i, j]) > effect:
            clearest, effect = j, abs(inverse.slopes[i, j])
    noise, least = DEVIATIONS * sqrt(2.0 * variance), LEAST_CHANGE * scale / max(effect, 1.0)
    response.gaps[i], response.floors[i] = dot(weights, response.gap), least + noise
    # The noise of g is a difference of readings, so it falls with the length of the average.
    length = min(max(2.0 * noise / (UNANSWERED * scale), 1.0), LONGEST_SMOOTHING)
    if not response.is_measured[clearest] > 0.0:
        length = max(length, 1.0 * FEWEST_SAMPLES)
    net = dot(weights, response.motion)
    smooth(model, response, i, length, response.acting[i], net, response.gaps[i])
    if response.is_news[clearest] > 0.0:
        floor = least + noise / length
        is_answered = judge(model, response, i, length, floor, UNANSWERED * scale + floor)
        response.is_answered = response.is_answered or is_answered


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
        response.silent[row] = response.astray[row] = 0
        return
    signals[COMMAND] += (command - signals[COMMAND]) / length
    signals[NET] += (net - signals[NET]) / length
    signals[GAP] += (gap - signals[GAP]) / length
    for k in range(3):  # or a slow disturbance, once compensated, would look like no answer
        baseline[k] += (signals[k] - baseline[k]) / response.memory


@kernel
def judge(
    model: Formulas, response: Response, row: int, length: float, floor: float, alarm: float
) -> bool:
    """Whether this row has answered. A baseline holds for as long as ρ = 0 fits the changes."""
    signals, baseline = response.signals[row], response.baselines[row]
    command, net = signals[COMMAND] - baseline[COMMAND], signals[NET] - baseline[NET]
    gap = signals[GAP] - baseline[GAP]
    is_answered = is_answer(model, command, gap, floor) and is_answer(model, net, gap, floor)
    misfit = abs(command - gap)
    if response.is_mechanical:
        misfit = min(misfit, abs(net - gap))
    fits = misfit < LEAST_EFFECT * abs(gap)
    response.silent[row] = response.silent[row] + 1 if fits and abs(gap) > alarm else 0
    # One sample of misfit is an impact, which must not erase what came before it.
    response.astray[row] = 0 if fits or misfit <= floor else response.astray[row] + 1
    if is_answered or response.astray[row] > length:
        put(baseline, signals)
        response.astray[row] = 0
    response.is_pending = response.is_pending or (fits and abs(gap) > 2.0 * floor)
    if response.silent[row] >= response.patience:
        response.culprit = row
    return is_answered


@kernel
def is_answer(model: Formulas, change: float, gap: float, floor: float) -> bool:
    effect = change - gap if change > 0.0 else gap - change
    return max(LEAST_EFFECT * abs(change), floor) < effect < MOST_EFFECT * abs(change)

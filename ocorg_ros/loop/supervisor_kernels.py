"""Kernels that decide who is in charge of the plant, by the table in `interfaces/mode.py`."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.filter_kernels import forget, reopen_parameters
from ocorg_ros.estimator.plausibility_kernels import CONSISTENT, rounding_of
from ocorg_ros.estimator.response import FEWEST_SAMPLES, Response
from ocorg_ros.estimator.response_kernels import (
    DEVIATIONS,
    LEAST_CHANGE,
    MISSING,
    UNFOLLOWED,
    assess,
)
from ocorg_ros.estimator.windup_kernels import Trust, guard, revert, unexplained
from ocorg_ros.interfaces import mode
from ocorg_ros.interfaces.mode import (
    ANSWERED,
    DISABLED,
    FOLLOWING,
    IN_CHARGE,
    TESTING,
    TIMEOUT,
    UNANSWERED,
    WAITING,
)
from ocorg_ros.loop.servo_kernels import (
    SETTLING,
    Tracker,
    compare,
    give_up,
    is_stale,
    keep_up,
    make_up,
    reset,
)
from ocorg_ros.symbolic.array_kernels import distance, fill, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: Of a state's range in one sample: what may go unexplained, and less until a standby is over;
#: and what counts as rest.
MOST_UNEXPLAINED, WHILE_WAITING, AT_REST = 0.35, 0.03, 0.006
#: For how long. A gap below this share of each input's range gets time to break friction.
SAMPLES_UNEXPLAINED, SAMPLES_OF_FRICTION, FRICTION = 3, 50, 0.04
#: Samples that a plant with brakes may stay off its reference, however slowly the filter learns.
STALL = 100
#: Samples, beyond the test's patience, after which `following` and a calm `testing` end.
DWELL = 20
#: That show a plant to obey again. One may be chance.
ANSWERS = 2
#: Of the states' ranges: a distance from the reference that no regulated plant keeps.
AWAY = 0.015
#: Samples without readings, after which a plant with brakes is taken to have been stopped.
LONG_OUTAGE = 50


@dataclass(eq=False)
class Supervisor(Record):
    transitions: Array
    infers: bool
    waits_for_target: bool
    phase: Array
    #: Samples in this phase, since the plant last answered, and of unexplained motion.
    age: int
    unheard: int
    unexplained: int
    #: Answers in this phase.
    answers: int
    #: Samples in a row in which it was pushed toward its reference in vain.
    stalled: int
    #: Samples in a row without usable readings.
    outage: int
    #: The input that does not answer in this sample, or -1; and the one that caused the
    #: standby, or -1 for an outage.
    silent: Array
    cause: Array
    response: Response
    trust: Trust

    @classmethod
    def of(cls, system: System, infers: bool) -> Supervisor:
        waits_for_target = system.plant.model.waits_for_target
        return cls(
            transitions=np.array(mode.transitions(waits_for_target), dtype=np.int64),
            infers=infers,
            waits_for_target=waits_for_target,
            phase=np.array([IN_CHARGE], dtype=np.int64),
            age=0,
            unheard=0,
            unexplained=0,
            answers=0,
            stalled=0,
            outage=0,
            silent=np.array([-1], dtype=np.int64),
            cause=np.zeros(1, dtype=np.int64),
            response=Response.of(system),
            trust=Trust.of(system),
        )


@kernel
def follows_plant(model: Formulas, supervisor: Supervisor) -> bool:
    return supervisor.phase[0] == DISABLED or supervisor.phase[0] == FOLLOWING


@kernel
def is_wary(model: Formulas, supervisor: Supervisor) -> bool:
    """Whether it waits, and the brakes may still be on."""
    return supervisor.phase[0] == WAITING and supervisor.answers < ANSWERS


@kernel
def signal(model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor, event: int) -> None:
    """Take the transition for this event, if there is one."""
    before, response = supervisor.phase[0], supervisor.response
    has_followed = follows_plant(model, supervisor)
    phase = supervisor.phase[0] = supervisor.transitions[before, event]
    if phase == before or model.HAS_SERVOS:
        return
    if phase == FOLLOWING or (phase == DISABLED and response.is_pending):
        revert(model, loop, memory, supervisor.trust)
    elif has_followed:
        forget(model, loop, memory, memory.estimate[model.STATES :])
    if before == DISABLED and supervisor.waits_for_target:  # the load may be another one now
        reopen_parameters(model, memory)
    fill(supervisor.trust.effect, 0.0)
    supervisor.stalled = 0
    supervisor.age, supervisor.unexplained, supervisor.answers = 0, 0, 0
    for row in range(len(response.silent)):
        response.pending[row] = response.silent[row] = 0
        if event != ANSWERED:
            put(response.baselines[row], response.signals[row])
    if before == DISABLED:
        fill(response.signals[:, 0], nan)
        fill(response.withheld, 0.0)


@kernel
def supervise(
    model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor, actual: Array
) -> None:
    """After the filter: test the plant's answer to the last command, and act on the verdict."""
    response, trust, phase = supervisor.response, supervisor.trust, supervisor.phase[0]
    supervisor.age += 1
    supervisor.silent[0], trust.is_limited = -1, False
    if memory.has_restarted:
        put(trust.confirmed, memory.plausibility.neutral)
        put(trust.candidate, memory.plausibility.neutral)
    is_complete = read_state(model, loop, memory, response)
    if phase != DISABLED:
        first = model.STATES + trust.estimated
        put(trust.confirmed[trust.estimated :], memory.before[first:])
        declared = response.inverse.state_scales
        response.is_away = (
            distance(loop.steady.z[:], response.now[: len(declared)], declared) > AWAY
        )
        is_complete = assess(model, response, trust.confirmed[:], actual) and is_complete
        if memory.has_lost_speed:
            revert(model, loop, memory, trust)
        elif memory.learns and is_complete:
            guard(model, loop, memory, response, trust)
        event = verdict(model, loop, memory, supervisor)
        if supervisor.outage >= LONG_OUTAGE and supervisor.waits_for_target and supervisor.infers:
            event, supervisor.cause[0] = UNANSWERED, -1
        if event >= 0:
            signal(model, loop, memory, supervisor, event)
    put(response.before, response.now)
    supervisor.outage = 0


@kernel
def supervise_servos(
    model: Formulas,
    loop: Loop,
    memory: Filter,
    supervisor: Supervisor,
    tracker: Tracker,
    has_followed: bool,
) -> None:
    """The same by the following error, for an arm that takes positions or velocities."""
    event, culprit = ANSWERED if supervisor.phase[0] == TESTING else -1, -1
    compare(model, loop, memory, tracker)
    if memory.has_restarted or not tracker.has_setpoint:
        reset(model, loop, memory, tracker)
    elif follows_plant(model, supervisor):
        keep_up(model, loop, memory, tracker)
        event = TIMEOUT if tracker.rested > SETTLING and not supervisor.waits_for_target else -1
    elif has_followed and is_stale(model, tracker):
        reset(model, loop, memory, tracker)
    else:
        culprit = make_up(model, loop, memory, tracker)
    was_stopped = supervisor.outage >= LONG_OUTAGE and supervisor.waits_for_target
    if (culprit >= 0 or was_stopped) and supervisor.infers:
        give_up(model, loop, memory, tracker)
        event, supervisor.cause[0] = UNANSWERED, -1 if was_stopped else culprit
    if event >= 0:
        signal(model, loop, memory, supervisor, event)
    supervisor.outage = 0


@kernel
def read_state(model: Formulas, loop: Loop, memory: Filter, response: Response) -> bool:
    """Set the test's state: the readings, else the estimate. True if no reading is lacking."""
    checks, is_complete, any_news = memory.plausibility, True, 0.0
    put(response.now, loop.x)
    fill(response.is_news, 0.0)
    for k in range(len(memory.channels)):
        place = memory.channels[k]
        is_read = abs(memory.y[k]) < inf and checks.set_aside[k] == 0 and checks.doubted[k] == 0
        # A repeated reading may come from a coarse or a frozen sensor, so it is no evidence.
        is_news = is_read and (checks.repeats[k] == 0 or checks.redundancy[k] == CONSISTENT)
        is_complete, any_news = is_complete and is_read, max(any_news, 1.0 * is_news)
        if place < model.STATES and is_read:
            response.now[place], response.is_news[place] = memory.y[k], 1.0 * is_news
            rounding = rounding_of(model, checks, k)
            response.known_errors[place] = rounding + checks.noise[k] + checks.push[k]
    for j in range(len(response.is_news)):
        if not response.is_measured[j] > 0.0:
            response.is_news[j] = any_news
    speeds = memory.speeds
    for pair in range(speeds.count):  # the filter's speed would only echo the command
        position, speed = memory.channels[speeds.positions[pair]], speeds.states[pair]
        if speeds.speeds[pair] < 0 and is_complete and abs(speeds.values[pair]) < inf:
            response.now[speed] = speeds.values[pair]
            response.is_news[speed] = response.is_news[position]
            response.known_errors[speed] = response.known_errors[position] / speeds.sample_time
    return is_complete


@kernel
def verdict(model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor) -> int:
    """This sample's event, or -1. While another input answers, the loop is still in charge."""
    response, phase = supervisor.response, supervisor.phase[0]
    is_nearing = approaches(model, loop, memory, response)
    is_working = response.is_answered or response.is_working or is_nearing
    supervisor.unheard = 0 if is_working else supervisor.unheard + 1
    is_stalled = supervisor.waits_for_target and memory.filters and response.is_away
    supervisor.stalled = supervisor.stalled + 1 if is_stalled and not is_nearing else 0
    is_answered = response.is_answered and not response.is_pending
    supervisor.answers += is_answered
    size = unexplained(model, response, supervisor.trust)
    silent = silent_input(model, supervisor, size if memory.filters else 0.0)
    if response.culprit >= 0 or (silent >= 0 and response.withheld[silent] != 0.0):
        supervisor.silent[0] = silent
    is_silent = silent >= 0 and supervisor.unheard > FEWEST_SAMPLES and supervisor.infers
    if is_silent and phase != FOLLOWING and supervisor.age > FEWEST_SAMPLES:
        if response.is_away or response.culprit >= 0 or phase != IN_CHARGE:
            supervisor.cause[0] = silent
            return UNANSWERED
        revert(model, loop, memory, supervisor.trust)  # at its reference, friction may hold it
        supervisor.unexplained = 0
    if is_answered:
        return ANSWERED
    is_late = supervisor.age > response.memory
    is_over = supervisor.age > response.patience + DWELL
    if phase != FOLLOWING:
        is_done = is_over and not response.is_pending
    elif supervisor.waits_for_target:
        is_done = is_over or size < AT_REST
    else:  # a rate limit may keep the command from the plant's own input for long
        steady, scales = loop.steady.z[model.STATES :], response.inverse.input_scales
        is_done = is_over and distance(response.command, steady, scales) < 0.5 * UNFOLLOWED
    return TIMEOUT if is_done or is_late else -1


@kernel
def approaches(model: Formulas, loop: Loop, memory: Filter, response: Response) -> bool:
    """Whether a position moves toward its reference, while friction may hold the others."""
    speeds, found = memory.speeds, False
    for pair in range(speeds.count):
        place, of = memory.channels[speeds.positions[pair]], speeds.states[pair]
        ahead = loop.steady.z[place] - loop.x[place]
        speed = speeds.values[pair] if ahead > 0.0 else -speeds.values[pair]
        is_far = abs(ahead) > FEWEST_SAMPLES * speeds.sample_time * speed
        noise = DEVIATIONS * response.deviations[of]
        found = found or (is_far and speed > LEAST_CHANGE * memory.scales[of] + noise)
    return found


@kernel
def silent_input(model: Formulas, supervisor: Supervisor, size: float) -> int:
    """The input that has gone unanswered for too long, or -1. `size` is what is unexplained."""
    response, phase, worst = supervisor.response, supervisor.phase[0], 0
    inverse, gaps, scales = response.inverse, response.gaps, response.inverse.input_scales
    is_large = size > (WHILE_WAITING if is_wary(model, supervisor) else MOST_UNEXPLAINED)
    is_large = is_large or supervisor.trust.is_limited
    supervisor.unexplained = supervisor.unexplained + 1 if is_large else 0
    if response.culprit >= 0:
        return response.culprit % model.INPUTS
    for i in range(model.INPUTS):
        has_more_to_try = inverse.low[i] < response.command[i] < inverse.high[i]
        is_long = response.pending[i] >= response.patience and response.missing[i] > MISSING
        if phase == TESTING and is_long and not has_more_to_try:
            return i
        worst = i if abs(gaps[i]) / scales[i] > abs(gaps[worst]) / scales[worst] else worst
    may_be_friction = abs(gaps[worst]) < FRICTION * scales[worst] and not is_wary(model, supervisor)
    needed = SAMPLES_OF_FRICTION if may_be_friction else SAMPLES_UNEXPLAINED
    is_stalled = supervisor.stalled > STALL and response.is_pending
    return worst if supervisor.unexplained >= needed or is_stalled else -1

"""The decision logic of the fault detection: from the residual tests to the supervisor's events.

An input "answers" if the plant responds to its changes; see `estimator/response_kernels.py`, or
`servo_kernels.py` for an arm behind a servo. UNANSWERED is raised if no input works, after

- that test's alarm; or
- a large residual f(x, u) - x⁺, or the anti-windup at its limit, for several samples; or
- for a plant with brakes, a long stall off its reference.

For a plant with brakes, a long loss of readings raises it too. docs/standby.md has the figures.
"""

from __future__ import annotations

from math import inf

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.plausibility_kernels import CONSISTENT, quantisation_error
from ocorg_ros.estimator.response import FEWEST_SAMPLES, Response
from ocorg_ros.estimator.response_kernels import (
    DEVIATIONS,
    LEAST_CHANGE,
    LOST_MOTION,
    UNFOLLOWED,
    check_actuators,
)
from ocorg_ros.estimator.windup_kernels import limit_learning, revert, unexplained_motion
from ocorg_ros.interfaces.mode import (
    ANSWERED,
    DISABLED,
    FOLLOWING,
    IN_CHARGE,
    TESTING,
    TIMEOUT,
    UNANSWERED,
)
from ocorg_ros.loop.servo_kernels import (
    SETTLING,
    Tracker,
    compensate,
    is_stale,
    reset,
    reset_stopped_joints,
    track_readings,
    update_window,
)
from ocorg_ros.loop.supervisor_kernels import (
    Supervisor,
    follows_plant,
    may_be_braked,
    take_transition,
)
from ocorg_ros.symbolic.array_kernels import distance, fill, put
from ocorg_ros.symbolic.kernels import kernel

#: Residuals, as shares of a state's range in one sample: a large one, a large one while the
#: brakes may be on, and one that shows rest.
MOST_UNEXPLAINED, WHILE_WAITING, AT_REST = 0.35, 0.03, 0.006
#: The samples that a large residual must last; and those if it may be dry friction, which is a gap
#: below this share of each input's range.
SAMPLES_UNEXPLAINED, SAMPLES_OF_FRICTION, FRICTION = 3, 50, 0.04
#: Samples that a plant with brakes may stay off its reference, however slowly the filter learns.
STALL = 100
#: The dwell time of the phases `following` and `testing`, in samples beyond the test's persistence.
DWELL = 20
#: As a share of the states' ranges: a distance from the reference that no regulated plant keeps.
OFF_REFERENCE = 0.015
#: Samples without readings, after which a plant with brakes is taken to have been stopped.
LONG_OUTAGE = 50


@kernel
def supervise(
    model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor, actual: Array
) -> None:
    """After the filter: test the response to the last command, limit windup, raise an event."""
    response, windup, phase = supervisor.response, supervisor.windup, supervisor.phase[0]
    supervisor.age += 1
    supervisor.failed_input[0], windup.is_limited = -1, False
    if memory.has_restarted:
        put(windup.confirmed, memory.plausibility.neutral)
        put(windup.candidate, memory.plausibility.neutral)
    is_complete = read_state(model, loop, memory, response)
    if phase != DISABLED:
        first = model.STATES + windup.estimated
        put(windup.confirmed[windup.estimated :], memory.before[first:])
        scales = response.inverse.state_scales
        response.is_off_reference = (
            distance(loop.steady.z[:], response.now[: len(scales)], scales) > OFF_REFERENCE
        )
        is_complete = check_actuators(model, response, windup.confirmed[:], actual) and is_complete
        if memory.has_lost_speed:
            revert(model, loop, memory, windup)
        elif memory.learns and is_complete:
            limit_learning(model, loop, memory, response, windup)
        event = next_event(model, loop, memory, supervisor)
        if supervisor.outage >= LONG_OUTAGE and supervisor.waits_for_target and supervisor.infers:
            event, supervisor.cause[0] = UNANSWERED, -1
        if event >= 0:
            take_transition(model, loop, memory, supervisor, event)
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
    event, faulty = ANSWERED if supervisor.phase[0] == TESTING else -1, -1
    update_window(model, loop, memory, tracker)
    if memory.has_restarted or not tracker.has_setpoint:
        reset(model, loop, memory, tracker)
    elif follows_plant(model, supervisor):
        track_readings(model, loop, memory, tracker)
        event = TIMEOUT if tracker.rested > SETTLING and not supervisor.waits_for_target else -1
    elif has_followed and is_stale(model, tracker):
        reset(model, loop, memory, tracker)
    else:
        faulty = compensate(model, loop, memory, tracker)
    was_stopped = supervisor.outage >= LONG_OUTAGE and supervisor.waits_for_target
    if (faulty >= 0 or was_stopped) and supervisor.infers:
        reset_stopped_joints(model, loop, memory, tracker)
        event, supervisor.cause[0] = UNANSWERED, -1 if was_stopped else faulty
    if event >= 0:
        take_transition(model, loop, memory, supervisor, event)
    supervisor.outage = 0


@kernel
def read_state(model: Formulas, loop: Loop, memory: Filter, response: Response) -> bool:
    """Set the test's x⁺: the readings, or else the estimate. True if no reading is lacking."""
    checks, is_complete, any_fresh = memory.plausibility, True, 0.0
    put(response.now, loop.x)
    fill(response.is_fresh, 0.0)
    for k in range(len(memory.channels)):
        place = memory.channels[k]
        is_read = abs(memory.y[k]) < inf and checks.set_aside[k] == 0 and checks.suspect[k] == 0
        # A repeated reading may come from a coarse or a frozen sensor, so it is no evidence.
        is_fresh = is_read and (checks.repeats[k] == 0 or checks.redundancy[k] == CONSISTENT)
        is_complete, any_fresh = is_complete and is_read, max(any_fresh, 1.0 * is_fresh)
        if place < model.STATES and is_read:
            response.now[place], response.is_fresh[place] = memory.y[k], 1.0 * is_fresh
            rounding = quantisation_error(model, checks, k)
            response.known_errors[place] = rounding + checks.noise[k] + checks.disturbance[k]
    for j in range(len(response.is_fresh)):
        if not response.is_measured[j] > 0.0:
            response.is_fresh[j] = any_fresh
    speeds = memory.speeds
    for pair in range(speeds.count):  # the filter's speed would only echo the command
        position, speed = memory.channels[speeds.positions[pair]], speeds.states[pair]
        if speeds.speeds[pair] < 0 and is_complete and abs(speeds.values[pair]) < inf:
            response.now[speed] = speeds.values[pair]
            response.is_fresh[speed] = response.is_fresh[position]
            response.known_errors[speed] = response.known_errors[position] / speeds.sample_time
    return is_complete


@kernel
def next_event(model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor) -> int:
    """This sample's event, or -1. While another input answers, the loop is still in charge."""
    response, phase = supervisor.response, supervisor.phase[0]
    is_nearing = approaches(model, loop, memory, response)
    is_working = response.is_answered or response.is_working or is_nearing
    supervisor.since_answer = 0 if is_working else supervisor.since_answer + 1
    is_stalled = supervisor.waits_for_target and memory.filters and response.is_off_reference
    supervisor.stalled = supervisor.stalled + 1 if is_stalled and not is_nearing else 0
    is_answered = response.is_answered and not response.is_pending
    supervisor.answers += is_answered
    size = unexplained_motion(model, response, supervisor.windup)
    failed = find_failed_input(model, supervisor, size if memory.filters else 0.0)
    if response.faulty >= 0 or (failed >= 0 and response.stuck_signs[failed] != 0.0):
        supervisor.failed_input[0] = failed
    has_failed = failed >= 0 and supervisor.since_answer > FEWEST_SAMPLES and supervisor.infers
    if has_failed and phase != FOLLOWING and supervisor.age > FEWEST_SAMPLES:
        if response.is_off_reference or response.faulty >= 0 or phase != IN_CHARGE:
            supervisor.cause[0] = failed
            return UNANSWERED
        revert(model, loop, memory, supervisor.windup)  # at its reference, friction may hold it
        supervisor.large_gaps = 0
    if is_answered:
        return ANSWERED
    is_late = supervisor.age > response.baseline_time
    is_over = supervisor.age > response.persistence + DWELL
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
def find_failed_input(model: Formulas, supervisor: Supervisor, size: float) -> int:
    """The input that meets a condition for a fault, or -1. `size` is the scaled residual."""
    response, phase, worst = supervisor.response, supervisor.phase[0], 0
    inverse, gaps, scales = response.inverse, response.gaps, response.inverse.input_scales
    is_large = size > (WHILE_WAITING if may_be_braked(model, supervisor) else MOST_UNEXPLAINED)
    is_large = is_large or supervisor.windup.is_limited
    supervisor.large_gaps = supervisor.large_gaps + 1 if is_large else 0
    if response.faulty >= 0:
        return response.faulty % model.INPUTS
    for i in range(model.INPUTS):
        has_more_to_try = inverse.low[i] < response.command[i] < inverse.high[i]
        is_long = (
            response.pending[i] >= response.persistence and response.lost_motion[i] > LOST_MOTION
        )
        if phase == TESTING and is_long and not has_more_to_try:
            return i
        worst = i if abs(gaps[i]) / scales[i] > abs(gaps[worst]) / scales[worst] else worst
    is_small = abs(gaps[worst]) < FRICTION * scales[worst] and not may_be_braked(model, supervisor)
    needed = SAMPLES_OF_FRICTION if is_small else SAMPLES_UNEXPLAINED
    is_stalled = supervisor.stalled > STALL and response.is_pending
    return worst if supervisor.large_gaps >= needed or is_stalled else -1

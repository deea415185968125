"""The path of one sample, for the nodes, the simulation and the exported C alike.

sense:     y -> the estimate (x, w), the supervisor's phase, and the governor's `Question`
governor:  x, r and the last v -> v
act:       u = sat(g(x, v)), or the fallback input if there is no v
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.follow_kernels import Follower, follow
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.input_kernels import find_holding_input
from ocorg_ros.closed_loop.loop_kernels import Loop, aim, command
from ocorg_ros.closed_loop.rollout_kernels import Recovery
from ocorg_ros.estimator.allocation_kernels import reallocate
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.filter_kernels import update
from ocorg_ros.estimator.time_update_kernels import compensate_delay
from ocorg_ros.governor.answer_kernels import Permit, answer
from ocorg_ros.governor.economic_kernels import Choice
from ocorg_ros.governor.route_kernels import Route
from ocorg_ros.interfaces.mode import (
    DISABLE,
    DISABLED,
    ENABLE,
    FALLBACK,
    FOLLOWING,
    HOLDING,
    IN_CHARGE,
    NEW_TARGET,
    STANDBY,
    UNANSWERED,
    WAITING,
)
from ocorg_ros.interfaces.question import Question
from ocorg_ros.loop.detection_kernels import supervise, supervise_servos
from ocorg_ros.loop.joint_reading_kernels import read_joints
from ocorg_ros.loop.servo_kernels import Tracker, hold
from ocorg_ros.loop.supervisor_kernels import (
    Supervisor,
    follows_plant,
    may_be_braked,
    take_transition,
)
from ocorg_ros.planner.forecast_kernels import Forecast, plan
from ocorg_ros.steady.optimum_kernels import Optimum
from ocorg_ros.symbolic.array_kernels import fill, floats, largest, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: As a share of an input's range. An actuator this near its command has an offset, which the
#: filter learns.
ACTUATOR_ERROR = 0.05
#: The values of `Sample.bad_channel` that are no channel: all readings are usable, or none came.
USABLE, SILENT = -1, -2
#: The supervisor's `cause` of a standby that follows the activation of a controller.
WAS_INACTIVE = -2


@dataclass(eq=False)
class Sample(Record):
    """What those steps share. A scalar that Python reads or writes is an array of length 1."""

    needs_every_reading: bool
    #: Whether the fallback without a state acts on the prediction, or is the constant one.
    predicts_blindly: bool
    #: Whether the model states the input before the first command.
    has_initial_input: bool
    #: 1 for the inputs that have a delay, and each input's last command in x; -1 without memory.
    is_delayed: Indices
    newest: Indices
    #: Given for each sample: the inputs as read, or NaN; the samples since the last one; whether
    #: the sensors have gone silent; whether the loop is enabled, and has just been told so.
    actual: Array
    elapsed: Indices
    is_silent: Indices
    is_enabled: Indices
    takes_over: Indices
    #: 1 if, though enabled, it is to stand by until it gets a new target.
    awaits_target: Indices
    #: 1 while the commands are known to go nowhere, so that a servo's setpoint is its reading.
    is_ignored: Indices
    #: 1 once the memory states hold the plant's real input.
    has_started: Indices
    #: The last v that was applied, however long ago; and r as the governor got it.
    last_reference: Array
    desired: Array
    #: The result of `find_plant_input`.
    holding: Array
    #: The results: the faulty channel, the mode, and whether u is saturated.
    bad_channel: Indices
    mode: Indices
    is_saturated: Indices
    follower: Follower
    supervisor: Supervisor
    tracker: Tracker


@kernel
def sense(model: Formulas, loop: Loop, memory: Filter, question: Question, sample: Sample) -> bool:
    """From the readings to the governor's question. False if they are unusable."""
    supervisor, has_followed = sample.supervisor, follows_plant(model, sample.supervisor)
    was_disabled = supervisor.phase[0] == DISABLED
    if not sample.is_enabled[0]:
        take_transition(model, loop, memory, supervisor, DISABLE)
    elif sample.takes_over[0] or was_disabled:
        take_transition(model, loop, memory, supervisor, ENABLE)
    if sample.awaits_target[0]:
        take_transition(model, loop, memory, supervisor, UNANSWERED)
        sample.awaits_target[0], supervisor.cause[0] = 0, WAS_INACTIVE
    if model.HAS_SERVOS:
        bad_channel = read_joints(model, loop, memory, sample.tracker, sample.elapsed[0])
    else:
        is_following = has_followed or follows_plant(model, supervisor)
        bad_channel = estimate(model, loop, memory, sample, is_following)
    for k in range(len(memory.channels) if sample.needs_every_reading else 0):
        bad_channel = bad_channel if abs(memory.y[k]) < inf else k
    sample.bad_channel[0], sample.takes_over[0] = SILENT if sample.is_silent[0] else bad_channel, 0
    if sample.bad_channel[0] != USABLE:
        fill(supervisor.response.before, nan)
        supervisor.outage += sample.elapsed[0] * sample.has_started[0]
        fill(question.v, nan)
        question.mode[0] = FALLBACK
        return False
    if model.HAS_SERVOS:
        sample.tracker.has_setpoint = sample.tracker.has_setpoint and not sample.is_ignored[0]
        supervise_servos(model, loop, memory, supervisor, sample.tracker, has_followed)
        sample.has_started[0] = 1
    else:
        is_new = not sample.has_started[0] or memory.has_restarted
        if is_new or was_disabled or sample.elapsed[0] > 1:
            fill(supervisor.response.before, nan)
        if is_new or follows_plant(model, supervisor):
            find_plant_input(model, loop, memory, sample, is_new)
        supervise(model, loop, memory, supervisor, sample.actual[:])
        if not follows_plant(model, supervisor):
            compensate_delay(model, loop, memory)
    is_lost = sample.last_reference[0] != sample.last_reference[0]
    follows = follows_plant(model, supervisor) or memory.has_restarted or is_lost
    question.restarts[0] = follows or question.v[0] != question.v[0]
    question.phase[0] = supervisor.phase[0]
    put(question.v, sample.last_reference)
    if follows:
        follow(model, loop, sample.follower, question.v[:], sample.holding[:])
    return True


@kernel
def estimate(
    model: Formulas, loop: Loop, memory: Filter, sample: Sample, is_following: bool
) -> int:
    """Run the filter on the input that acted, as far as known. Returns a faulty channel or -1."""
    supervisor, scales = sample.supervisor, sample.supervisor.response.inverse.input_scales
    sent = supervisor.response.command
    for i in range(model.INPUTS):
        earlier, actual = sent[i], sample.actual[i]
        sent[i], offset = memory.u[i], 0.0 if is_following else ACTUATOR_ERROR * scales[i]
        # A reading between the last two commands may be a delay, which the states will tell.
        is_between = min(earlier, sent[i]) - offset <= actual <= max(earlier, sent[i]) + offset
        if abs(actual) < inf and not (is_between and memory.delay >= 0 and not is_following):
            memory.u[i] = min(max(sent[i], actual - offset), actual + offset)
            if memory.delay >= 0 and not sample.is_delayed[i]:  # this is what acted, however late
                memory.u_before[i] = memory.u[i]
    # Brakes or a hand may act beside the input that is read.
    is_known = largest(sample.actual, scales) < inf and not supervisor.waits_for_target
    memory.learns = is_known or not is_following
    memory.plausibility.commands_act = not (is_following or sample.takes_over[0] > 0)
    bad_channel = update(model, loop, memory, sample.elapsed[0])
    for i in range(0 if is_following or not sample.has_started[0] else model.INPUTS):
        if sample.newest[i] >= 0 and not sample.is_delayed[i]:  # its rate is the command's
            loop.x[sample.newest[i]] = memory.estimate[sample.newest[i]] = sent[i]
    return bad_channel


@kernel
def find_plant_input(
    model: Formulas, loop: Loop, memory: Filter, sample: Sample, is_new: bool
) -> None:
    """For a bumpless transfer: the plant's input as read, or else the one that holds x."""
    holding = sample.holding[:]
    put(holding, memory.u)
    if sample.has_started[0] or not sample.has_initial_input:
        inverse = sample.supervisor.response.inverse
        find_holding_input(model, inverse, holding, loop.x[:], loop.correction[:])
    for i in range(model.INPUTS):
        holding[i] = sample.actual[i] if abs(sample.actual[i]) < inf else holding[i]
    if is_new:
        put(loop.x, model.with_input(floats(loop.x), floats(holding)))
        put(memory.estimate[memory.declared :], loop.x[memory.declared :])
        put(memory.u_before, holding)
        sample.has_started[0] = 1


@kernel
def act(model: Formulas, loop: Loop, memory: Filter, question: Question, sample: Sample) -> None:
    """From the governor's answer to the command, which is left in `loop.u`."""
    supervisor, is_blind = sample.supervisor, sample.bad_channel[0] != USABLE
    phase = supervisor.phase[0]
    if FOLLOWING <= phase <= WAITING and question.mode[0] != STANDBY and not is_blind:
        take_transition(model, loop, memory, supervisor, NEW_TARGET)
    if question.v[0] != question.v[0]:  # the fallback shifts as the last steady state does
        aim(model, loop, sample.last_reference[:], False)
    put(loop.asked, question.v)
    sample.is_saturated[0] = command(model, loop)
    if model.HAS_SERVOS:
        if question.v[0] != question.v[0] or follows_plant(model, supervisor):
            hold(model, loop, sample.tracker)
    else:
        if model.INPUTS > 1 and memory.filters and phase != DISABLED and not is_blind:
            reallocate(model, loop, supervisor.response, supervisor.windup.effect[:])
        is_undefined = not largest(loop.u, supervisor.response.inverse.input_scales) < inf
        if is_undefined or (is_blind and not sample.predicts_blindly):
            put(loop.u, model.constant_fallback(floats(loop.x)))
    put(memory.u, loop.u)
    if question.v[0] == question.v[0]:
        put(sample.last_reference, question.v)
    put(sample.desired, question.desired)
    is_standby = phase == DISABLED or (phase != IN_CHARGE and not is_blind)
    sample.mode[0] = STANDBY if is_standby else question.mode[0]
    if supervisor.phase[0] == WAITING and not may_be_braked(model, supervisor):
        sample.mode[0] = HOLDING if question.v[0] == question.v[0] else FALLBACK


@kernel
def command_sample(
    model: Formulas,
    loop: Loop,
    memory: Filter,
    question: Question,
    sample: Sample,
    permit: Permit,
    route: Route,
    recovery: Recovery,
    choice: Choice,
) -> None:
    """The whole path with the default governor, as one call."""
    if sense(model, loop, memory, question, sample):
        answer(model, loop, question, permit, route, recovery, choice)
    act(model, loop, memory, question, sample)


@kernel
def reveal_sample(
    model: Formulas,
    loop: Loop,
    optimum: Optimum,
    forecast: Forecast,
    question: Question,
    sample: Sample,
) -> bool:
    """The default planner, once there has been a reference. False if the cost is undefined."""
    if sample.last_reference[0] != sample.last_reference[0]:
        return True
    put(question.parameters, optimum.p)
    put(optimum.applied, sample.last_reference)
    if not plan(model, loop, optimum, forecast):
        return False
    put(question.desired, forecast.desired)
    return True

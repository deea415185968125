"""Kernels that hold an arm's readings against its setpoint: following-error monitoring.

They take the filter's and the response test's place for an arm that takes positions or velocities.
A servo of unknown lag leaves the error e = q_set - q between 0 and

    LAG q' + DEAD_TIME q_set',

whose peaks are held with the time constant DEAD_TIME. What lies outside that window is the
drift of a velocity servo or the sag of a position servo, and is made up for. If the joint does not
move toward its setpoint meanwhile, and that adds up to the following error δ, it does not obey.
A move changes the sag, so an arm that has kept up with one may be off by several δ.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.angle_kernels import unwrap
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.plausibility_kernels import SAMPLES, is_possible
from ocorg_ros.symbolic.array_kernels import distance, fill, floats, largest, put
from ocorg_ros.symbolic.kernels import Record, kernel

# In seconds: the slowest servo, and the time constants of learning a drift and of forgiving it.
LAG, DEAD_TIME, LEARNING, FORGIVING = 0.3, 0.1, 0.15, 2.0
# In seconds: a rest; a servo's settling; the longest that a reading may repeat, or be absent.
REST, SETTLING, FROZEN, ABSENT = 0.2, 1.2, 0.1, 1.0
# Of δ: the sag that is left alone, motion that is rest, a command worth renewing, the largest sag.
DEAD_BAND, STILL, STALE, MOST_SAG = 0.02, 0.04, 0.2, 4.0
MOVING, LEAST_ANSWER = 0.1, 0.5  # of the top speed, and of a motion that was asked for


@dataclass(eq=False)
class Tracker(Record):
    """Arrays are per joint. The first channels are the joints' positions."""

    takes_positions: bool
    sample_time: float
    following_errors: Array
    top_speeds: Array
    #: -1 for a speed without a sensor.
    speed_channels: Array
    has_setpoint: bool
    #: Seconds since the last reading that was news, and the speed that this sample's shows, or NaN.
    ages: Array
    speeds: Array
    mean_speeds: Array
    #: The window of e, and how far e lies outside it.
    low: Array
    high: Array
    excess: Array
    #: What has been made up for since the joint last moved, and the samples that it is over δ.
    unanswered: Array
    alarms: int
    #: Whether the arm has kept up with the setpoint's last motion, and has not rested since.
    has_kept_up: bool
    #: Where the arm rests, and for how many seconds.
    resting_at: Array
    rested: float
    #: The excess when the setpoint was last put on the readings, and the seconds since.
    last_excess: Array
    since_reset: float

    @classmethod
    def of(cls, system: System) -> Tracker:
        plant, setpoints, channels = (
            system.plant,
            system.plant.model.setpoints,
            system.sensors.channels,
        )
        count = plant.m if setpoints else 1
        speeds, zeros = range(count, 2 * count), np.zeros(count)
        return cls(
            takes_positions=bool(setpoints and setpoints.takes_positions),
            sample_time=plant.sample_time,
            following_errors=np.array(setpoints.following_errors) if setpoints else zeros,
            top_speeds=np.maximum(-plant.state_low, plant.state_high)[-count:],
            speed_channels=np.array(
                [[*channels, j].index(j) if j in channels else -1 for j in speeds]
            ),
            has_setpoint=False,
            ages=zeros,
            speeds=zeros,
            mean_speeds=zeros,
            low=zeros,
            high=zeros,
            excess=zeros,
            unanswered=zeros,
            alarms=0,
            has_kept_up=False,
            resting_at=zeros,
            rested=0.0,
            last_excess=zeros,
            since_reset=0.0,
        )


@kernel
def read_joints(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker, elapsed: int) -> int:
    """Advance the setpoint, and take in the readings. Returns a channel that is unusable, or -1."""
    checks, y, count = memory.plausibility, memory.y, len(memory.channels)
    # A position servo glides over a few missed samples, so its setpoint keeps its speed.
    for _ in range(1 if tracker.takes_positions and elapsed <= SAMPLES else min(elapsed, 1000)):
        if tracker.has_setpoint:
            put(loop.x, model.dynamics(floats(loop.x), floats(memory.u), floats(loop.correction)))
    for k in range(count, len(y)):
        place = len(loop.correction) - len(y) + k
        loop.correction[place] = y[k] if abs(y[k]) < inf else loop.correction[place]
    unwrap(model, memory.angles, checks, y[:])
    culprit, are_zero = -1, True
    memory.has_restarted = False
    for j in range(model.INPUTS):
        tracker.ages[j] += elapsed * tracker.sample_time
        read_joint(model, memory, tracker, j)
        is_absent = checks.last[j] != checks.last[j] or (y[j] != y[j] and tracker.ages[j] > ABSENT)
        if is_absent or max(checks.wild[j], checks.stuck[j]) >= SAMPLES:
            culprit = j
        are_zero = are_zero and not abs(checks.last[j]) > 0.0
    checks.are_placeholders = are_zero and not checks.were_real
    checks.were_real = not checks.are_placeholders
    return culprit


@kernel
def read_joint(model: Formulas, memory: Filter, tracker: Tracker, j: int) -> None:
    """A reading is no news if it is absent, leaps faster than the joint could, or is frozen."""
    checks, y, channel = memory.plausibility, memory.y[j], tracker.speed_channels[j]
    tracker.speeds[j], checks.set_aside[j] = nan, 0
    if not abs(y) < inf:
        return
    step, top = y - checks.last[j], tracker.top_speeds[j]
    seconds = tracker.sample_time if y == 0.0 else tracker.ages[j]  # a dead sensor reads 0 for long
    has_leapt = abs(step) > 2.0 * top * seconds + tracker.following_errors[j]
    if not is_possible(model, checks, j, y) or (has_leapt and not checks.are_placeholders):
        checks.wild[j], checks.set_aside[j] = checks.wild[j] + 1, 1
        return
    checks.wild[j], memory.has_restarted = 0, memory.has_restarted or has_leapt
    if step == 0.0 and channel >= 0 and abs(memory.y[channel]) > MOVING * top:
        checks.stuck[j] += tracker.ages[j] > FROZEN
        return
    tracker.speeds[j] = step / tracker.ages[j] if step == step else 0.0
    checks.last[j], checks.stuck[j], tracker.ages[j] = y, 0, 0.0


@kernel
def compare(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """Set the time at rest, the window and the excess."""
    count, allowed = model.INPUTS, tracker.following_errors
    readings = memory.plausibility.last[:count]
    tracker.since_reset += tracker.sample_time
    tracker.rested += tracker.sample_time
    moved = distance(tracker.resting_at, readings, allowed)
    if max(moved, REST * largest(loop.x[count:], allowed)) > STILL:
        put(tracker.resting_at, readings)
        tracker.rested = 0.0
    dead_time = max(DEAD_TIME, SAMPLES * tracker.sample_time)
    kept = 1.0 - tracker.sample_time / dead_time if is_moving(model, tracker) else 0.0
    for j in range(count):
        speed, error = tracker.speeds[j], loop.x[j] - readings[j]
        if speed == speed:
            tracker.mean_speeds[j] += (speed - tracker.mean_speeds[j]) / SAMPLES
        lag, lead = LAG * tracker.mean_speeds[j], dead_time * loop.x[count + j]
        low = tracker.low[j] = min(min(lag, 0.0) + min(lead, 0.0), kept * tracker.low[j])
        high = tracker.high[j] = max(max(lag, 0.0) + max(lead, 0.0), kept * tracker.high[j])
        tracker.excess[j] = error - min(max(error, low), high) if speed == speed else 0.0


@kernel
def is_moving(model: Formulas, tracker: Tracker) -> bool:
    return tracker.rested < max(REST, SAMPLES * tracker.sample_time)


@kernel
def make_up(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> int:
    """While in charge: learn the excess. Returns a joint that does not obey, or -1.

    A sag is learnt at rest and in full, which is stable whatever the lag. A drift cannot wait.
    """
    take_answer(model, loop, memory, tracker)
    culprit, is_at_rest = -1, not is_moving(model, tracker)
    most = MOST_SAG if tracker.has_kept_up else 1.0
    for j in range(model.INPUTS):
        excess, allowed = tracker.excess[j], tracker.following_errors[j]
        owed, learnt = tracker.unanswered[j], 0.0
        is_counted = is_at_rest or not tracker.takes_positions
        culprit = j if abs(excess + owed * is_counted) > most * allowed else culprit
        if not tracker.takes_positions:
            learnt = excess * min(tracker.sample_time / LEARNING, 0.5)
        elif is_at_rest and memory.corrects and culprit != j:
            is_sag = abs(loop.correction[j] - excess) < MOST_SAG * allowed
            if is_sag and abs(excess) > DEAD_BAND * allowed:
                learnt, tracker.rested = excess, 0.0
        tracker.unanswered[j] = owed + learnt
        shift(model, loop, tracker, j, -learnt)
    tracker.has_kept_up = tracker.has_kept_up and not is_at_rest
    tracker.alarms = tracker.alarms + 1 if culprit >= 0 else 0
    # A position command that runs away from a stopped arm makes it jump later. A speed does not.
    patience = 0.0 if tracker.takes_positions else LAG / tracker.sample_time
    return culprit if tracker.alarms >= SAMPLES + patience else -1


@kernel
def take_answer(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """Note whether the arm keeps up, and what is left unanswered after its last motion."""
    asked = answered = 0.0
    for j in range(model.INPUTS):
        owed, speed, weight = tracker.unanswered[j], tracker.speeds[j], tracker.following_errors[j]
        asked += (loop.x[model.INPUTS + j] / weight) ** 2
        answered += loop.x[model.INPUTS + j] * tracker.mean_speeds[j] / weight**2
        if speed * (loop.x[j] - memory.plausibility.last[j]) > 0.0:
            paid = abs(speed) * tracker.sample_time / LEAST_ANSWER
            owed -= min(max(owed, -paid), paid)
        forgiven = 0.0 if tracker.takes_positions else tracker.sample_time / FORGIVING
        tracker.unanswered[j] = owed * (1.0 - forgiven)
    if asked > (STILL / REST) ** 2:
        tracker.has_kept_up = answered > LEAST_ANSWER * asked


@kernel
def shift(model: Formulas, loop: Loop, tracker: Tracker, j: int, change: float) -> None:
    """Take a joint to be this much further, under the same command: q = u + d for the offset d."""
    loop.x[j] += change
    if tracker.takes_positions:
        loop.correction[j] += change
        loop.correction[model.INPUTS + j] = loop.correction[j] / tracker.sample_time


@kernel
def reset(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """Put the setpoint on the readings, and drop the offsets that no motion has confirmed."""
    put(tracker.last_excess, tracker.excess)
    for j in range(model.INPUTS):
        reset_joint(model, loop, memory, tracker, j)
    tracker.has_setpoint = tracker.has_kept_up = True
    tracker.alarms, tracker.since_reset, tracker.rested = 0, 0.0, 0.0


@kernel
def reset_joint(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker, j: int) -> None:
    shift(model, loop, tracker, j, tracker.unanswered[j])
    loop.x[j] = memory.plausibility.last[j]
    if tracker.takes_positions or not tracker.has_setpoint:
        loop.x[model.INPUTS + j] = 0.0
    tracker.unanswered[j] = tracker.excess[j] = 0.0


@kernel
def give_up(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """A joint that still moves may obey after all, and would jerk back to where it was read."""
    if not largest(tracker.speeds, tracker.top_speeds) > MOVING:
        reset(model, loop, memory, tracker)
        return
    for j in range(model.INPUTS):
        if abs(tracker.speeds[j]) < 0.1 * MOVING * tracker.top_speeds[j]:
            reset_joint(model, loop, memory, tracker, j)


@kernel
def is_stale(model: Formulas, tracker: Tracker) -> bool:
    return not tracker.takes_positions or largest(tracker.excess, tracker.following_errors) > STALE


@kernel
def keep_up(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """While not in charge: keep the setpoint near the arm, which may be given back at any time.

    A position servo that sags would sink for ever if each reading became its command. So that
    is renewed only at rest, and an error that comes straight back is taken for the sag.
    """
    allowed = tracker.following_errors
    size = largest(tracker.excess, allowed)
    if not tracker.takes_positions:
        reset(model, loop, memory, tracker)
    elif is_moving(model, tracker) or size <= STALE:
        for j in range(model.INPUTS):
            slack = MOST_SAG * allowed[j]
            loop.x[j] -= tracker.excess[j] - min(max(tracker.excess[j], -slack), slack)
    elif (
        tracker.since_reset < SETTLING
        and distance(tracker.excess, tracker.last_excess, allowed) < 0.3 * size
        and size < 0.9 * MOST_SAG
    ):
        for j in range(model.INPUTS):
            shift(model, loop, tracker, j, -tracker.excess[j])
        fill(tracker.last_excess, 0.0)
    else:
        reset(model, loop, memory, tracker)


@kernel
def hold(model: Formulas, loop: Loop, tracker: Tracker) -> None:
    """Set u to brake the setpoint and keep it there. Before a reading, no position is safe."""
    same = floats(loop.steady.scales)  # any two equal steady states: no shift
    put(loop.u, model.fallback(floats(loop.x), same, same, floats(loop.correction)))
    for j in range(model.INPUTS):
        loop.u[j] -= loop.correction[j]
    if not tracker.has_setpoint:
        fill(loop.u, nan if tracker.takes_positions else 0.0)

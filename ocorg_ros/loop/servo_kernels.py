"""Following-error monitoring and offset compensation, for an arm that takes positions or speeds.

For such an arm these kernels replace the Kalman filter and the actuator test, and the loop's state
is the setpoint. A servo of unknown lag leaves the following error e = q_set - q between 0 and

    LAG q' + DEAD_TIME q_set',

whose peaks decay with the time constant DEAD_TIME. The excess of e over that window is the drift
of a velocity servo or the sag of a position servo, and is compensated by shifting the setpoint.

As in a CUSUM test, those shifts are summed, and the joint's motion toward its setpoint is taken
off. The joint has a fault if the excess and that sum exceed δ, its allowed following error. A move
changes the sag, so an arm that has tracked one may be off by MOST_SAG δ.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import nan

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.symbolic.array_kernels import distance, fill, floats, largest, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: In seconds: the lag and the dead time of the slowest servo.
LAG, DEAD_TIME = 0.3, 0.1
#: In seconds, for a velocity servo: the time constants of the drift's estimate and the sum's leak.
DRIFT_TIME, LEAK_TIME = 0.15, 2.0
#: In seconds: the shortest rest, and a servo's settling time.
REST, SETTLING = 0.2, 1.2
#: The shortest dead time, rest and alarm in samples, and the mean speed's time constant.
FEW_SAMPLES = 3
#: In units of δ: the sag that is ignored, the motion that counts as rest, the excess for which a
#: command is renewed on standby, and the largest sag.
DEAD_BAND, STILL, STALE, MOST_SAG = 0.02, 0.04, 0.2, 4.0
#: The share of its top speed at which a joint moves; and that of a commanded motion which it must
#: achieve to count as tracking.
MOVING, LEAST_SHARE = 0.1, 0.5


@dataclass(eq=False)
class Tracker(Record):
    """Arrays are per joint. The first channels are the joints' positions."""

    takes_positions: bool
    sample_time: float
    #: δ.
    following_errors: Array
    top_speeds: Array
    #: -1 for a speed without a sensor.
    speed_channels: Indices
    has_setpoint: bool
    #: Seconds since the last usable reading; the difference quotient, or NaN; and its mean.
    ages: Array
    speeds: Array
    mean_speeds: Array
    #: The window of e, and how far e lies outside it.
    low: Array
    high: Array
    excess: Array
    #: The sum of the shifts that no motion has confirmed; consecutive samples over the threshold.
    accumulated: Array
    alarms: int
    #: Whether the arm has tracked the setpoint's last motion, and has not rested since.
    is_tracking: bool
    #: Where the arm rests, and for how many seconds.
    resting_at: Array
    rested: float
    #: The excess when the setpoint was last put on the readings, and the seconds since.
    last_excess: Array
    since_reset: float

    @classmethod
    def of(cls, system: System) -> Tracker:
        plant, channels = system.plant, system.sensors.channels
        setpoints = plant.model.setpoints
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
            accumulated=zeros,
            alarms=0,
            is_tracking=False,
            resting_at=zeros,
            rested=0.0,
            last_excess=zeros,
            since_reset=0.0,
        )


@kernel
def update_window(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """Update the time at rest, the window of e, and the excess."""
    count, allowed = model.INPUTS, tracker.following_errors
    readings = memory.plausibility.last[:count]
    tracker.since_reset += tracker.sample_time
    tracker.rested += tracker.sample_time
    moved = distance(tracker.resting_at, readings, allowed)
    if max(moved, REST * largest(loop.x[count:], allowed)) > STILL:
        put(tracker.resting_at, readings)
        tracker.rested = 0.0
    dead_time = max(DEAD_TIME, FEW_SAMPLES * tracker.sample_time)
    kept = 1.0 - tracker.sample_time / dead_time if is_moving(model, tracker) else 0.0
    for j in range(count):
        speed, error = tracker.speeds[j], loop.x[j] - readings[j]
        if speed == speed:
            tracker.mean_speeds[j] += (speed - tracker.mean_speeds[j]) / FEW_SAMPLES
        lag, lead = LAG * tracker.mean_speeds[j], dead_time * loop.x[count + j]
        low = tracker.low[j] = min(min(lag, 0.0) + min(lead, 0.0), kept * tracker.low[j])
        high = tracker.high[j] = max(max(lag, 0.0) + max(lead, 0.0), kept * tracker.high[j])
        tracker.excess[j] = error - min(max(error, low), high) if speed == speed else 0.0


@kernel
def is_moving(model: Formulas, tracker: Tracker) -> bool:
    return tracker.rested < max(REST, FEW_SAMPLES * tracker.sample_time)


@kernel
def compensate(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> int:
    """While in charge: shift the setpoint by the excess. Returns a joint with a fault, or -1.

    A sag is taken at rest and in full, which is stable whatever the lag. A drift passes a low-pass.
    """
    discount_motion(model, loop, memory, tracker)
    faulty, is_at_rest = -1, not is_moving(model, tracker)
    most = MOST_SAG if tracker.is_tracking else 1.0
    for j in range(model.INPUTS):
        excess, allowed = tracker.excess[j], tracker.following_errors[j]
        total, learnt = tracker.accumulated[j], 0.0
        is_counted = is_at_rest or not tracker.takes_positions
        faulty = j if abs(excess + total * is_counted) > most * allowed else faulty
        if not tracker.takes_positions:
            learnt = excess * min(tracker.sample_time / DRIFT_TIME, 0.5)
        elif is_at_rest and memory.corrects and faulty != j:
            is_sag = abs(loop.correction[j] - excess) < MOST_SAG * allowed
            if is_sag and abs(excess) > DEAD_BAND * allowed:
                learnt, tracker.rested = excess, 0.0
        tracker.accumulated[j] = total + learnt
        shift_offset(model, loop, tracker, j, -learnt)
    tracker.is_tracking = tracker.is_tracking and not is_at_rest
    tracker.alarms = tracker.alarms + 1 if faulty >= 0 else 0
    # A position command that runs away from a stopped arm makes it jump later. A speed does not.
    patience = 0.0 if tracker.takes_positions else LAG / tracker.sample_time
    return faulty if tracker.alarms >= FEW_SAMPLES + patience else -1


@kernel
def discount_motion(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """Reduce each sum by the joint's motion toward its setpoint, and set `is_tracking`."""
    asked = achieved = 0.0
    for j in range(model.INPUTS):
        total, speed, weight = (
            tracker.accumulated[j],
            tracker.speeds[j],
            tracker.following_errors[j],
        )
        asked += (loop.x[model.INPUTS + j] / weight) ** 2
        achieved += loop.x[model.INPUTS + j] * tracker.mean_speeds[j] / weight**2
        if speed * (loop.x[j] - memory.plausibility.last[j]) > 0.0:
            travelled = abs(speed) * tracker.sample_time / LEAST_SHARE
            total -= min(max(total, -travelled), travelled)
        leak = 0.0 if tracker.takes_positions else tracker.sample_time / LEAK_TIME
        tracker.accumulated[j] = total * (1.0 - leak)
    if asked > (STILL / REST) ** 2:
        tracker.is_tracking = achieved > LEAST_SHARE * asked


@kernel
def shift_offset(model: Formulas, loop: Loop, tracker: Tracker, j: int, change: float) -> None:
    """Move joint j's setpoint without changing its command: q = u + d, for the offset d."""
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
    tracker.has_setpoint = tracker.is_tracking = True
    tracker.alarms, tracker.since_reset, tracker.rested = 0, 0.0, 0.0


@kernel
def reset_joint(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker, j: int) -> None:
    shift_offset(model, loop, tracker, j, tracker.accumulated[j])
    loop.x[j] = memory.plausibility.last[j]
    if tracker.takes_positions or not tracker.has_setpoint:
        loop.x[model.INPUTS + j] = 0.0
    tracker.accumulated[j] = tracker.excess[j] = 0.0


@kernel
def reset_stopped_joints(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
    """After a fault. A joint that still moves is left alone, or it would jerk back."""
    if not largest(tracker.speeds, tracker.top_speeds) > MOVING:
        reset(model, loop, memory, tracker)
        return
    for j in range(model.INPUTS):
        if abs(tracker.speeds[j]) < 0.1 * MOVING * tracker.top_speeds[j]:
            reset_joint(model, loop, memory, tracker, j)


@kernel
def is_stale(model: Formulas, tracker: Tracker) -> bool:
    """Whether the setpoint must be put on the readings before the loop takes over."""
    return not tracker.takes_positions or largest(tracker.excess, tracker.following_errors) > STALE


@kernel
def track_readings(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker) -> None:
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
            shift_offset(model, loop, tracker, j, -tracker.excess[j])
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

"""Sensor validation for an arm behind a servo: range, rate and frozen-value checks of each joint.

A position q is rejected if it is far beyond its limits, or if |Δq| > 2 top speed Δt + δ, for the
allowed following error δ. It is frozen if it repeats while its speed's reading shows motion.
"""

from __future__ import annotations

from math import inf, nan

from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.angle_kernels import unwrap
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.plausibility_kernels import FAULT_SAMPLES, is_in_range
from ocorg_ros.loop.servo_kernels import FEW_SAMPLES, MOVING, Tracker
from ocorg_ros.symbolic.array_kernels import floats, put
from ocorg_ros.symbolic.kernels import kernel

#: In seconds: the longest that a reading may be frozen, and absent.
FROZEN, ABSENT = 0.1, 1.0


@kernel
def read_joints(model: Formulas, loop: Loop, memory: Filter, tracker: Tracker, elapsed: int) -> int:
    """Advance the setpoint, and take in the readings. Returns a faulty channel, or -1."""
    checks, y, count = memory.plausibility, memory.y, len(memory.channels)
    # A position servo glides over a few missed samples, so its setpoint keeps its speed.
    for _ in range(1 if tracker.takes_positions and elapsed <= FEW_SAMPLES else min(elapsed, 1000)):
        if tracker.has_setpoint:
            put(loop.x, model.dynamics(floats(loop.x), floats(memory.u), floats(loop.correction)))
    for k in range(count, len(y)):
        place = len(loop.correction) - len(y) + k
        loop.correction[place] = y[k] if abs(y[k]) < inf else loop.correction[place]
    unwrap(model, memory.angles, checks, y[:])
    faulty, are_zero = -1, True
    memory.has_restarted = False
    for j in range(model.INPUTS):
        tracker.ages[j] += elapsed * tracker.sample_time
        read_joint(model, memory, tracker, j)
        is_absent = checks.last[j] != checks.last[j] or (y[j] != y[j] and tracker.ages[j] > ABSENT)
        if is_absent or max(checks.outliers[j], checks.stuck[j]) >= FAULT_SAMPLES:
            faulty = j
        are_zero = are_zero and not abs(checks.last[j]) > 0.0
    checks.are_placeholders = are_zero and not checks.were_real
    checks.were_real = not checks.are_placeholders
    return faulty


@kernel
def read_joint(model: Formulas, memory: Filter, tracker: Tracker, j: int) -> None:
    """Check joint j's reading. If it is usable, keep it and its difference quotient."""
    checks, y, channel = memory.plausibility, memory.y[j], tracker.speed_channels[j]
    tracker.speeds[j], checks.set_aside[j] = nan, 0
    if not abs(y) < inf:
        return
    step, top = y - checks.last[j], tracker.top_speeds[j]
    seconds = tracker.sample_time if y == 0.0 else tracker.ages[j]  # a dead sensor reads 0 for long
    has_leapt = abs(step) > 2.0 * top * seconds + tracker.following_errors[j]
    if not is_in_range(model, checks, j, y) or (has_leapt and not checks.are_placeholders):
        checks.outliers[j], checks.set_aside[j] = checks.outliers[j] + 1, 1
        return
    checks.outliers[j], memory.has_restarted = 0, memory.has_restarted or has_leapt
    if step == 0.0 and channel >= 0 and abs(memory.y[channel]) > MOVING * top:
        checks.stuck[j] += tracker.ages[j] > FROZEN
        return
    tracker.speeds[j] = step / tracker.ages[j] if step == step else 0.0
    checks.last[j], checks.stuck[j], tracker.ages[j] = y, 0, 0.0

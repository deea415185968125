"""Simulates what the zero-order hold and a late command do to an arm under its feedback.

The effort that a motion needs changes at a rate u' while the command is held for the time T. That
leaves an acceleration of the order M⁻¹ u' T, whose effect the governor sees neither between samples
nor under latency. It is large where the arm has a motion with little inertia.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.models.urdf.limits import ArmLimits, Range, sides
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.models.urdf.servo import Servo, stacked
from ocorg_ros.symbolic.formula import Formula

#: The share of a speed's range that the governor keeps clear, for its peaks between samples.
SPEED_MARGIN = 0.02
_RUNS, _SAMPLES = 400, 20
_NEW_TARGETS = (2, 12)  # samples, far enough apart to turn back
#: If the governor would refuse more of the runs than this, the rest prove nothing.
_MOST_REFUSED = 0.75


class Peak(NamedTuple):
    #: Of the signal's limit, which is broken above 1.
    share: float
    signal: str


def simulated_peaks(
    robot: Robot, servo: Servo, poses: Array, limits: ArmLimits
) -> tuple[Peak, Peak]:
    """The speed and the acceleration that come nearest their limits, in moves between the poses.

    Speeds count twice per sample, and accelerations as their mean over a sample's time. Runs that
    the governor would refuse, by its own prediction, are left out.
    """
    low, high = sides(limits.efforts)
    weights = stacked(robot.own_weight(poses.T, SimpleNamespace(**robot.parameters)), poses).T
    held = poses[((low < weights) & (weights < high)).all(axis=1)]
    if not len(held):  # the design says what is wrong with such an arm
        return Peak(0.0, ""), Peak(0.0, "")
    with np.errstate(all="ignore"):
        speeds = _simulated_speeds(robot, servo, np.resize(held, (_RUNS, len(low))), limits)
        low, high = sides(limits.speeds)
        predicted, margin = speeds[::2, 0], SPEED_MARGIN * (high - low)
        passes = ((low + margin <= predicted) & (predicted <= high - margin)).all(axis=(0, 2))
        speeds = speeds[:, :, passes] if passes.mean() > 1 - _MOST_REFUSED else speeds
        accelerations = (speeds[2:] - speeds[:-2]) / servo.sample_time
        return _peak(speeds, limits.speeds), _peak(accelerations, limits.accelerations)


def _simulated_speeds(robot: Robot, servo: Servo, starts: Array, limits: ArmLimits) -> Array:
    """By half sample, by commands on time and half a sample late, by run and by joint.

    Each run starts at full speed, and its target changes abruptly.
    """
    par, half = SimpleNamespace(**robot.parameters), servo.sample_time / 2
    example = np.concatenate([starts[0], 0 * starts[0]]), starts[0]
    feedback = Formula("feedback", lambda x, v: servo.feedback(x, v, par), example, checked=False)
    half_step = Formula("step", lambda x, u: robot.step(x, u, par, half), example, checked=False)
    rng, efforts = np.random.default_rng(0), sides(limits.efforts)
    target = rng.permutation(starts)
    states = [np.array([np.hstack([starts, servo.wanted_speeds((target - starts).T).T])] * 2)]
    command = np.clip(feedback(states[0], target), *efforts)
    for sample in range(_SAMPLES):
        if sample in _NEW_TARGETS:
            target = rng.permutation(starts)
        last, command = command, np.clip(feedback(states[-1], target), *efforts)
        for acting in (np.array([command[0], last[1]]), command):
            states.append(half_step(states[-1], acting))
    return np.array(states)[..., starts.shape[1] :]


def _peak(values: Array, limits: dict[str, Range]) -> Peak:
    low, high = sides(limits)
    shares = np.maximum(values / low, values / high).max(axis=(0, 1, 2))
    return max(map(Peak, np.where(np.isnan(shares), np.inf, shares).tolist(), limits))

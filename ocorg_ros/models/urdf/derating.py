"""Lowers an arm's speeds until the zero-order hold of its efforts cannot break its limits.

The effort that a motion needs changes at a rate u' while the command is held for the time T. That
leaves an acceleration of the order M⁻¹ u' T, whose effect the governor sees neither between samples
nor under latency. It is large where the arm has a motion with little inertia. Random moves under
the feedback are simulated to measure it, with commands on time and half a sample late.
"""

from __future__ import annotations

import bisect
import logging
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.computed_torque import ComputedTorque, stacked
from ocorg_ros.models.urdf.limits import ArmLimits, Range, sides
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.symbolic.formula import Formula

#: The share of a speed's range that the governor keeps clear, for its peaks between samples.
SPEED_MARGIN = 0.02
_RUNS, _SAMPLES = 400, 20
_NEW_TARGETS = (2, 12)  # samples, far enough apart to turn back
#: If the governor would refuse more of the runs than this, the rest prove nothing.
_MOST_REFUSED = 0.75
#: A simulated speed up to this share of its limit needs no derating: the governor changes the
#: reference less abruptly, and widens its margins once commands come late. docs/effort.md has the
#: measurements behind it.
_HARMLESS_SPEED = 1.15
#: Where the hold matters, the worst move may lie between those that were simulated.
_DERATED_SPEED = 0.9
#: Few and coarse, so that rounding does not change the feedback under a stored design.
_DERATINGS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_SAMPLE_TIMES = (0.02, 0.01, 0.005, 0.002, 0.001)
_log = logging.getLogger("ocorg")


class _Peak(NamedTuple):
    """A signal's largest value as a share of its limit, which is broken above 1."""

    share: float
    signal: str


def derated_feedback(
    robot: Robot, poses: Array, limits: ArmLimits, sample_time: float
) -> ComputedTorque:
    """The fastest feedback that passes `_simulated_peaks`. Logs a warning if it is derated."""
    derating, signal = _derating(robot, poses, limits, sample_time)
    cause = f"Efforts that are held for {sample_time:g} s could break the limit of {signal}"
    if not derating:
        remedy = _remedy(robot, poses, limits, sample_time)
        raise ModelError(
            f"{cause}, even at {_DERATINGS[0]:.0%} of the arm's speed limits. {remedy}"
        )
    if derating < 1:
        _log.warning(
            "%s, so the arm works with %.0f%% of its speed and acceleration limits. A shorter "
            "sample_time allows more.",
            cause,
            100 * derating,
        )
    return ComputedTorque(robot, poses, limits, sample_time, derating)


def _derating(
    robot: Robot, poses: Array, limits: ArmLimits, sample_time: float
) -> tuple[float, str]:
    """The share of the limits that is safe, or 0; and the signal that rules out a share of 1."""

    def broken_signal(derating: float, most_speed: float = _DERATED_SPEED) -> str:
        law = ComputedTorque(robot, poses, limits, sample_time, derating)
        speed, acceleration = _simulated_peaks(robot, law, poses, limits)
        if speed.share > most_speed:
            return speed.signal
        return acceleration.signal if acceleration.share > 1 else ""

    if not (signal := broken_signal(1.0, _HARMLESS_SPEED)):
        return 1.0, ""
    passing = bisect.bisect_left(_DERATINGS, True, key=lambda share: bool(broken_signal(share)))
    return _DERATINGS[passing - 1] if passing else 0.0, signal


def _remedy(robot: Robot, poses: Array, limits: ArmLimits, sample_time: float) -> str:
    for shorter in (time for time in _SAMPLE_TIMES if time < sample_time):
        if derating := _derating(robot, poses, limits, shorter)[0]:
            return (
                f"Set sample_time:={shorter:g}, which allows {derating:.0%}, or command positions "
                "or velocities."
            )
    return (
        f"No sample time down to {_SAMPLE_TIMES[-1]:g} s would do. Check the file's inertias and "
        "limits, or command positions or velocities."
    )


def _simulated_peaks(
    robot: Robot, law: ComputedTorque, poses: Array, limits: ArmLimits
) -> tuple[_Peak, _Peak]:
    """The speed and the acceleration that come nearest their limits, in moves between the poses.

    Speeds count twice per sample, and accelerations as their mean over a sample's time. Runs that
    the governor would refuse, by its own prediction, are left out.
    """
    low, high = sides(limits.efforts)
    par = SimpleNamespace(**robot.parameters)
    weights = stacked(robot.holding_efforts(poses.T, par), poses).T
    if robot.is_compensated:
        weights = weights + stacked(robot.own_weight(poses.T, par), poses).T
    held = poses[((low < weights) & (weights < high)).all(axis=1)]
    if not len(held):  # the design says what is wrong with such an arm
        return _Peak(0.0, ""), _Peak(0.0, "")
    with np.errstate(all="ignore"):
        speeds = _simulated_speeds(robot, law, np.resize(held, (_RUNS, len(low))), limits)
        low, high = sides(limits.speeds)
        predicted, margin = speeds[::2, 0], SPEED_MARGIN * (high - low)
        passes = ((low + margin <= predicted) & (predicted <= high - margin)).all(axis=(0, 2))
        speeds = speeds[:, :, passes] if passes.mean() > 1 - _MOST_REFUSED else speeds
        accelerations = (speeds[2:] - speeds[:-2]) / law.sample_time
        return _peak(speeds, limits.speeds), _peak(accelerations, limits.accelerations)


def _simulated_speeds(robot: Robot, law: ComputedTorque, starts: Array, limits: ArmLimits) -> Array:
    """By half sample, by commands on time and half a sample late, by run and by joint.

    Each run starts at full speed, and its target changes abruptly.
    """
    par, half = SimpleNamespace(**robot.parameters), law.sample_time / 2
    example = np.concatenate([starts[0], 0 * starts[0]]), starts[0]
    efforts_for = Formula("feedback", lambda x, v: law.feedback(x, v, par), example, checked=False)
    half_step = Formula("step", lambda x, u: robot.step(x, u, par, half), example, checked=False)
    rng, efforts = np.random.default_rng(0), sides(limits.efforts)
    target = rng.permutation(starts)
    states = [np.array([np.hstack([starts, law.wanted_speeds((target - starts).T).T])] * 2)]
    command = np.clip(efforts_for(states[0], target), *efforts)
    for sample in range(_SAMPLES):
        if sample in _NEW_TARGETS:
            target = rng.permutation(starts)
        last, command = command, np.clip(efforts_for(states[-1], target), *efforts)
        for acting in (np.array([command[0], last[1]]), command):
            states.append(half_step(states[-1], acting))
    return np.array(states)[..., starts.shape[1] :]


def _peak(values: Array, limits: dict[str, Range]) -> _Peak:
    low, high = sides(limits)
    shares = np.maximum(values / low, values / high).max(axis=(0, 1, 2))
    return max(map(_Peak, np.where(np.isnan(shares), np.inf, shares).tolist(), limits))

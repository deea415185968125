"""Slows an arm until efforts that are held for a sample keep its limits, or else refuses it."""

from __future__ import annotations

import bisect
import logging

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.hold_error import simulated_peaks
from ocorg_ros.models.urdf.limits import ArmLimits
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.models.urdf.servo import Servo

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


def derated_servo(robot: Robot, poses: Array, limits: ArmLimits, sample_time: float) -> Servo:
    """The fastest feedback that passes `simulated_peaks`. Logs a warning if it is derated."""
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
    return Servo(robot, poses, limits, sample_time, derating)


def _derating(
    robot: Robot, poses: Array, limits: ArmLimits, sample_time: float
) -> tuple[float, str]:
    """The share of the limits that is safe, or 0; and the signal that forbids the whole."""

    def culprit(derating: float, most_speed: float = _DERATED_SPEED) -> str:
        servo = Servo(robot, poses, limits, sample_time, derating)
        speed, acceleration = simulated_peaks(robot, servo, poses, limits)
        if speed.share > most_speed:
            return speed.signal
        return acceleration.signal if acceleration.share > 1 else ""

    if not (signal := culprit(1.0, _HARMLESS_SPEED)):
        return 1.0, ""
    passing = bisect.bisect_left(_DERATINGS, True, key=lambda share: bool(culprit(share)))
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

"""An arm that takes efforts."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.drive import Drive
from ocorg_ros.models.urdf.limits import ArmLimits
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.models.urdf.servo import Servo

#: The share of a speed's range that the governor keeps clear, for its peaks between samples.
SPEED_MARGIN = 0.02


def effort_drive(
    robot: Robot,
    limits: ArmLimits,
    poses: Array,
    home: Array,
    sample_time: float,
    gravity_compensated: bool,
) -> Drive:
    """`poses` are rows of joint positions that cover the range."""
    if robot.inertia_flaw:
        raise ModelError(robot.inertia_flaw)
    efforts, rest = [*limits.efforts.values()], [0.0] * len(home)
    servo = Servo(robot, poses, [*limits.speeds.values()], efforts, sample_time)
    holding = robot.holding_efforts(home, SimpleNamespace(**robot.parameters))
    fields = {
        "inputs": limits.efforts,
        "parameters": robot.parameters,
        "parameter_bounds": {"payload": (0.0, robot.moving_mass)},
        "derivative": robot.derivative,
        "integrator": robot.step,
        "steady_state": lambda v, par: ([*v, *rest], robot.holding_efforts(v, par)),
        "feedback": servo.feedback,
        "fallback": servo.fallback,
        "fallback_input": np.clip(holding, *np.array(efforts).T).tolist(),
        "margins": dict.fromkeys(limits.speeds, SPEED_MARGIN),
    }
    return Drive(
        fields | servo.weights(),
        lambda move: float((1.5 * np.abs(move) / servo.top_speeds + 10 / servo.poles).max()),
    )

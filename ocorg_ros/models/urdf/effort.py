"""The part of an arm's model that is particular to effort commands."""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.derating import SPEED_MARGIN, derated_feedback
from ocorg_ros.models.urdf.drive import Drive, DriveFields
from ocorg_ros.models.urdf.limits import ArmLimits, sides
from ocorg_ros.models.urdf.robot import Robot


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
    robot, rest = robot.compensated() if gravity_compensated else robot, [0.0] * len(home)
    law = derated_feedback(robot, poses, limits, sample_time)
    holding = robot.holding_efforts(home, SimpleNamespace(**robot.parameters))
    fields: DriveFields = {
        "inputs": limits.efforts,
        "parameter_bounds": {"payload": (0.0, robot.moving_mass)},
        "derivative": robot.derivative,
        "integrator": robot.step,
        "steady_state": lambda v, par: ([*v, *rest], robot.holding_efforts(v, par)),
        "feedback": law.feedback,
        "fallback": law.fallback,
        "fallback_input": np.clip(np.array(holding), *sides(limits.efforts)).tolist(),
        "margins": dict.fromkeys(limits.speeds, SPEED_MARGIN),
    }
    if gravity_compensated:
        names = [f"{joint}_total_effort" for joint in robot.joints]
        fields["outputs"] = {name: partial(_total_effort, robot, j) for j, name in enumerate(names)}
        fields["output_limits"] = dict(zip(names, limits.efforts.values(), strict=True))
    return Drive(fields | law.weights(), law.seconds_for)


def _total_effort(robot: Robot, joint: int, x: Array, u: Array, par: SimpleNamespace) -> float:
    """What the motor gives: the command, and the weight that the driver adds."""
    return u[joint] + robot.own_weight(x, par)[joint]

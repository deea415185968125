"""The `Model` of an arm that a URDF describes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.effort import effort_drive
from ocorg_ros.models.urdf.limits import UNLIMITED, ArmLimits, Range, arm_limits, sides
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.models.urdf.setpoints import setpoint_drive
from ocorg_ros.plant.model import Cost, Limits, Model, Vector

DEFAULT_SAMPLE_TIME, DEFAULT_FOLLOWING_ERROR = 0.02, 0.05
INTERFACES = ("effort", "position", "velocity")
#: In a tool's cost, the weight on the squared distance from the home pose.
_POSTURE_WEIGHT = 1e-5
#: The random poses that the feedback is tuned on, and how many the default schedule visits.
_POSES, _TOUR_STOPS = 200, 4
_LONGEST_HORIZON = 400  # samples


class _CostFields(TypedDict):
    cost: Cost
    targets: Callable[[Vector], Array]
    cost_parameters: dict[str, float]
    schedules: dict[str, list[tuple[float, ...]]]


@dataclass(frozen=True, kw_only=True)
class RobotModel(Model):
    """A `Model` whose signals belong to these joints, so that it can be wired to ros2_control."""

    joints: tuple[str, ...]
    #: Samples for the longest move. A shorter prediction would refuse a far target that is safe.
    horizon: int
    robot: Robot
    limits: ArmLimits
    #: "effort", "position" or "velocity". The inputs are one per joint, in the order of `joints`.
    interface: str
    gravity_compensated: bool
    #: Per joint, a deceleration that it can afford in any pose; empty under effort control.
    decelerations: tuple[float, ...] = ()
    #: Likewise, the most that its setpoint accelerates.
    accelerations: tuple[float, ...] = ()


def urdf_model(
    robot: Robot | str | Path,
    *,
    tool: str = "",
    sample_time: float = DEFAULT_SAMPLE_TIME,
    limits: Mapping[str, Limits] | None = None,
    joint_limits: str | Path = "",
    command_interface: str = "effort",
    gravity_compensated: bool = False,
    following_error: float = DEFAULT_FOLLOWING_ERROR,
) -> Model:
    """An arm's model. Change its cost or add constraints with `dataclasses.replace`.

    Joint J gives the states J and J_speed, the reference J, and the input J_effort, J_position or
    J_velocity.

    Args:
        robot: A `Robot`, or the path of a URDF whose joints are all controlled.
        tool: A link whose squared distance from (x_target, y_target, z_target) is the cost.
            Default: the cost is the sum of (J - J_target)².
        sample_time: Seconds per sample.
        limits: Signal -> (low, high), tighter than the file's, or where it has none.
        joint_limits: The path of MoveIt's joint_limits.yaml.
        command_interface: "effort", "position" or "velocity".
        gravity_compensated: Whether the driver adds the arm's weight to each effort.
        following_error: The radians by which a position or velocity servo may be off, beside its
            lag, before the loop stands by. A sliding joint gets 0.2 m per radian.
    """
    arm = robot if isinstance(robot, Robot) else Robot(robot)
    if not 0 < sample_time < math.inf:
        raise ModelError(f"sample_time must be a positive number, not {sample_time!r}.")
    if command_interface not in INTERFACES:
        hint = choices_hint(command_interface, INTERFACES)
        raise ModelError(f"command_interface cannot be {command_interface!r}. {hint}")
    with arm.naming_the_file():
        ranges = arm_limits(arm.tree, limits or {}, joint_limits, command_interface)
        references = {joint: _reference_range(*pair) for joint, pair in ranges.positions.items()}
        low, high = sides(references)
        poses, home = (
            np.random.default_rng(0).uniform(low, high, (_POSES, len(low))),
            _home(low, high),
        )
        common = (arm, ranges, poses, home, sample_time)
        if command_interface == "effort":
            drive = effort_drive(*common, gravity_compensated)
        else:
            drive = setpoint_drive(*common, command_interface, following_error)
        tour = _tour(home, poses, drive.seconds_for)
        kinds = {joint.name: joint.kind for joint in arm.tree.controlled}
        angles = [joint for joint in arm.joints if kinds[joint] == "continuous"]
        unlimited = [joint for joint in arm.joints if ranges.positions[joint] == UNLIMITED]
        wraps = [joint in angles and joint in unlimited for joint in arm.joints]
        return RobotModel(
            name=arm.name,
            robot=arm,
            limits=ranges,
            joints=tuple(arm.joints),
            interface=command_interface,
            gravity_compensated=gravity_compensated,
            horizon=min(math.ceil(drive.seconds_for(high - low) / sample_time), _LONGEST_HORIZON),
            sample_time=sample_time,
            states=ranges.positions | ranges.speeds,
            references=references,
            parameters=arm.parameters,
            angles=angles,
            endless=[joint for joint in unlimited if kinds[joint] != "prismatic"],
            blind_fallback="predicted",
            waits_for_target=True,
            initial_state=[*home.tolist(), *[0.0] * len(home)],
            **drive.fields,
            **(_tool_cost(arm, tool, tour, wraps) if tool else _joint_cost(arm, tour, wraps)),
        )


def _reference_range(low: float, high: float) -> Range:
    """The joint's range, cut to two turns if it lacks a limit."""
    if math.isinf(low):
        low = -math.tau if math.isinf(high) else high - 2 * math.tau
    return low, low + 2 * math.tau if math.isinf(high) else high


def _home(low: Array, high: Array) -> Array:
    """Zero where that is well within a joint's range, and otherwise the middle."""
    return np.where(np.minimum(-low, high) > 0.05 * (high - low), 0.0, (low + high) / 2)


def _tour(
    home: Array, poses: Array, seconds_for: Callable[[Array], float]
) -> list[tuple[float, Array]]:
    """Times and poses: from home to a few near it and back, with time to settle at each."""
    tour, time = [(0.0, home)], 0.5
    for pose in [*(home + np.clip(0.8 * (poses[:_TOUR_STOPS] - home), -1.5, 1.5)), home]:
        needed = seconds_for(pose - tour[-1][1])
        tour.append((time, pose))
        time += math.ceil(2 * needed) / 2
    return [*tour, (time, home)]


def _distances(x: Array, pose: Array, wraps: list[bool]) -> Array:
    """q - pose; within ±π for a joint that `wraps`."""
    away = [x[joint] - pose[joint] for joint in range(len(wraps))]
    turns = [np.floor(away[j] / math.tau + 0.5) if wraps[j] else 0.0 for j in range(len(wraps))]
    return np.array(away) - math.tau * np.array(turns)


def _joint_cost(robot: Robot, tour: list[tuple[float, Array]], wraps: list[bool]) -> _CostFields:
    names = [f"{joint}_target" for joint in robot.joints]
    return {
        "cost": lambda x, u, p: sum(_distances(x, p, wraps) ** 2),
        "targets": lambda v: v,
        "cost_parameters": dict(zip(names, tour[0][1].tolist(), strict=True)),
        "schedules": {"tour": [(time, *pose) for time, pose in tour]},
    }


def _tool_cost(
    robot: Robot, tool: str, tour: list[tuple[float, Array]], wraps: list[bool]
) -> _CostFields:
    home = tour[0][1]
    rows = [(time, *robot.position(tool, pose).tolist()) for time, pose in tour]
    if robot.tree.mover[tool] is None:
        raise ModelError(f"No controlled joint moves {robot.tree.links[tool]}. Name another tool.")
    # Many poses put the tool at one point. A slight pull toward home singles one of them out.
    size = max(math.dist(row[1:], rows[0][1:]) for row in rows)
    slides = np.array([joint.kind == "prismatic" for joint in robot.tree.controlled])
    pull = _POSTURE_WEIGHT * np.where(slides, 1.0, size**2)

    def cost(x: Array, u: Array, p: Array) -> float:
        miss, away = robot.position(tool, x) - p, _distances(x, home, wraps)
        return sum(miss * miss) + sum(pull * away * away)

    return {
        "cost": cost,
        "targets": lambda v: robot.position(tool, v),
        "cost_parameters": {f"{axis}_target": rows[0][1 + i] for i, axis in enumerate("xyz")},
        "schedules": {"tour": rows},
    }

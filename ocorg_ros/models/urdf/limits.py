"""The names and limits of an arm's signals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.elements import Joint
from ocorg_ros.models.urdf.tree import Tree
from ocorg_ros.plant.model import Limits
from ocorg_ros.plant.model_checks import limits_of

Range = tuple[float, float]
POSITION, SPEED, EFFORT, ACCELERATION = "", "_speed", "_effort", "_acceleration"
UNLIMITED = (-math.inf, math.inf)


@dataclass(frozen=True)
class ArmLimits:
    """By signal, in the order of the joints. What has no limit is `UNLIMITED`."""

    positions: dict[str, Range]
    speeds: dict[str, Range]
    efforts: dict[str, Range]
    accelerations: dict[str, Range]


def arm_limits(
    tree: Tree, tighter: Mapping[str, Limits], joint_limits: str | Path, interface: str
) -> ArmLimits:
    limits = signal_limits(tree.controlled, tighter)
    return ArmLimits(
        *(
            {j.name + suffix: limits.get(j.name + suffix, UNLIMITED) for j in tree.controlled}
            for suffix in (POSITION, SPEED, EFFORT, ACCELERATION)
        )
    )


def signal_limits(joints: Sequence[Joint], tighter: Mapping[str, Limits]) -> dict[str, Range]:
    """By signal: the file's, or those in `tighter`, which may also fill the file's gaps."""
    limits: dict[str, Range] = {}
    for joint in joints:
        stated = joint.stated_limits().items()
        for suffix, (attribute, in_file) in zip((POSITION, SPEED, EFFORT), stated, strict=True):
            name = joint.name + suffix
            if name in limits:
                raise ModelError(f"{joint} and another joint both give '{name}'. Rename one.")
            if name in tighter:
                limits[name] = _tightened(joint, suffix, tighter[name], in_file)
            elif in_file is not None:
                limits[name] = in_file
            else:
                raise ModelError(
                    f"{joint} needs a <limit> with {attribute}, but that is missing or leaves no "
                    f"room. Correct the file, or give limits.{name}:=[low,high]."
                )
    for name in tighter.keys() - limits.keys():
        raise ModelError(f"limits.{name} names no state or input. {choices_hint(name, limits)}")
    return limits


def _tightened(joint: Joint, suffix: str, given: Limits, in_file: Range | None) -> Range:
    name = joint.name + suffix
    low, high = (float(side[0]) for side in limits_of({name: given}))
    if in_file is not None and (low < in_file[0] or high > in_file[1]):
        raise ModelError(
            f"limits.{name} can only tighten the <limit> of {joint}. Stay within "
            f"[{in_file[0]},{in_file[1]}], or change the file."
        )
    if not math.isfinite(high - low) and (suffix != POSITION or joint.kind != "continuous"):
        raise ModelError(f"limits.{name} needs both sides: [low,high].")
    if suffix == SPEED and not low < 0 < high:
        raise ModelError(f"limits.{name} must let the joint rest: make low < 0 < high.")
    return low, high

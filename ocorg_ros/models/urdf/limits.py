"""The limits of an arm's signals: of all that its files and the settings state, the tightest."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.bodies import rigid_bodies
from ocorg_ros.models.urdf.elements import Joint
from ocorg_ros.models.urdf.moveit import add_moveit_limits, source_of
from ocorg_ros.models.urdf.stated import (
    ACCELERATION,
    EFFORT,
    HARD_LIMIT,
    POSITION,
    SPEED,
    Bound,
    Stated,
    stated_in_urdf,
)
from ocorg_ros.models.urdf.tree import Tree
from ocorg_ros.plant.model import Limits
from ocorg_ros.plant.model_checks import limits_of

Range = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)
UNENFORCED = "Read, but not enforced: %s."
#: From these sizes on, a number stands for "no limit". docs/urdf-files.md has the reasons.
_UNLIMITED_FROM = {POSITION: 100.0, SPEED: 101.0, EFFORT: 999_999.0, ACCELERATION: 999_999.0}
_LARGEST_INPUT = 1e16  # an input needs a range, whose square must be finite
_ATTRIBUTES = {POSITION: "lower and upper", SPEED: "velocity", EFFORT: "effort"}
_VALUE = attrgetter("value")
_log = logging.getLogger("ocorg")


def sides(limits: dict[str, Range]) -> Array:
    """A row of lower limits and one of upper limits."""
    return np.array([*limits.values()]).T


@dataclass(frozen=True)
class ArmLimits:
    """By signal, in the order of the joints. What has no limit is `UNLIMITED`.

    A position may lack one side only. Speeds are always limited, and so are commanded efforts.
    """

    positions: dict[str, Range]
    speeds: dict[str, Range]
    efforts: dict[str, Range]
    accelerations: dict[str, Range]
    #: By signal, words for where its low and its high limit are stated.
    sources: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def seconds_across(self) -> float:
        """The longest that a joint takes through its range, or through two turns if it has none."""
        spans = (high - low for low, high in self.positions.values())
        return max(
            (span if span < math.inf else 2 * math.tau) / min(-low, high)
            for span, (low, high) in zip(spans, self.speeds.values(), strict=True)
        )

    def from_file(self, joint_limits: Path) -> dict[str, Range]:
        """The settings that stand for this joint_limits.yaml."""
        ranges = self.positions | self.speeds | self.efforts | self.accelerations
        return {
            f"limits.{name}": ranges[name]
            for name, sources in self.sources.items()
            if source_of(joint_limits) in sources and ranges[name] != UNLIMITED
        }

    def unreachable(self, targets: Mapping[str, float]) -> list[str]:
        """A sentence for each J_target that lies beyond a limit of its joint."""
        return [
            f"The target {target:g} of {joint} is beyond {source}, so it stops short of {limit:g}."
            for joint, ends in self.positions.items()
            if (target := targets.get(f"{joint}_target")) is not None
            for sign, limit, source in zip((-1, 1), ends, self.sources[joint], strict=True)
            if sign * target > sign * limit
        ]


def arm_limits(
    tree: Tree, tighter: Mapping[str, Limits], joint_limits: str | Path, interface: str
) -> ArmLimits:
    """Logs one warning with all that is read but not enforced.

    Args:
        tree: The URDF.
        tighter: By signal, the user's limits, which may also fill the files' gaps.
        joint_limits: The path of MoveIt's joint_limits.yaml, or "".
        interface: "effort", "position" or "velocity".
    """
    stated = {joint.name: stated_in_urdf(joint, tree.element) for joint in tree.controlled}
    others = []
    if joint_limits:
        names = [joint.name for joint in tree.joints]
        others = add_moveit_limits(Path(joint_limits).expanduser(), stated, names)
    ranges: dict[str, dict[str, Range]] = {suffix: {} for suffix in _UNLIMITED_FROM}
    sources: dict[str, tuple[str, str]] = {}
    for joint in tree.controlled:
        for suffix, found in ranges.items():
            name = joint.name + suffix
            if name in sources:
                raise ModelError(f"{joint} and another joint both give '{name}'. Rename one.")
            if name in tighter:
                _add_setting(joint, suffix, tighter[name], stated[joint.name])
            low, high = _tightest(joint, suffix, stated[joint.name], interface)
            found[name], sources[name] = (low.value, high.value), (low.source, high.source)
    for name in tighter.keys() - sources.keys():
        raise ModelError(f"limits.{name} names no state or input. {choices_hint(name, sources)}")
    if interface != "effort" and {*ranges[EFFORT].values()} != {UNLIMITED}:
        try:
            rigid_bodies(tree)
        except ModelError:
            others.append("the effort limits, since the file gives no dynamics")
    others += [
        f"the limits of {joint.name}, which mimics {joint.leader}"
        for joint in tree.joints
        if joint.leader in stated and joint.element.find("limit") is not None
    ]
    _warn_of_unenforced(stated, others)
    return ArmLimits(ranges[POSITION], ranges[SPEED], ranges[EFFORT], ranges[ACCELERATION], sources)


def _add_setting(joint: Joint, suffix: str, given: Limits, stated: Stated) -> None:
    name = joint.name + suffix
    low, high = (float(side[0]) for side in limits_of({name: given}))
    lows, highs = stated.lows.get(suffix, []), stated.highs.get(suffix, [])
    if lows and lows[0].source == HARD_LIMIT:
        hard_low, hard_high = _huge_as_infinite(suffix, lows[0].value, highs[0].value)
        if low < hard_low or high > hard_high:
            raise ModelError(
                f"limits.{name} can only tighten the <limit> of {joint}. Stay within "
                f"[{hard_low},{hard_high}], or change the file."
            )
    for bound in [item for item in lows if item.value > low > -math.inf] + [
        item for item in highs if item.value < high < math.inf
    ]:
        stated.unenforced.append(f"limits.{name} where {bound.source} is tighter")
    low_side, high_side = (side if math.isfinite(side) else None for side in (low, high))
    if suffix != POSITION and (low_side is None or high_side is None):
        raise ModelError(f"limits.{name} needs both sides: [low,high].")
    stated.add(suffix, low_side, high_side, f"limits.{name}")


def _tightest(joint: Joint, suffix: str, stated: Stated, interface: str) -> tuple[Bound, Bound]:
    name = joint.name + suffix
    low = max(stated.lows.get(suffix, []), key=_VALUE, default=Bound(-math.inf, ""))
    high = min(stated.highs.get(suffix, []), key=_VALUE, default=Bound(math.inf, ""))
    is_input = suffix == EFFORT and interface == "effort"
    is_needed = is_input or suffix == SPEED or (suffix == POSITION and joint.kind != "continuous")
    if is_needed and not (low.source and high.source):
        raise ModelError(
            f"{joint} needs a <limit> with {_ATTRIBUTES[suffix]}, but that is missing or leaves "
            f"no room. Correct the file, or give limits.{name}:=[low,high]."
        )
    needs_zero = suffix in (SPEED, ACCELERATION)
    if not low.value < high.value or (needs_zero and not low.value < 0 < high.value):
        raise ModelError(
            f"{name} must be at least {low.value:g} by {low.source}, and at most {high.value:g} by "
            f"{high.source}. "
            + ("Let the joint rest: make low < 0 < high." if needs_zero else "Leave it some room.")
        )
    if is_input:
        least, most = max(low.value, -_LARGEST_INPUT), min(high.value, _LARGEST_INPUT)
    elif suffix != POSITION and low.source == high.source == f"limits.{name}":
        least, most = low.value, high.value
    else:
        least, most = _huge_as_infinite(suffix, low.value, high.value)
    for bound, value in ((low, least), (high, most)):
        if math.isinf(value) and suffix == SPEED:
            raise ModelError(
                f"{joint} has no real speed limit: {bound.source} says {abs(bound.value):g}. "
                f"Correct the file, or give limits.{name}:=[low,high]."
            )
        if math.isinf(value) and math.isfinite(bound.value):
            what = f"{suffix[1:] or 'position'} of {abs(bound.value):g} by {bound.source}"
            stated.unenforced.append(f"{what}, taken as no limit")
    return Bound(least, low.source), Bound(most, high.source)


def _huge_as_infinite(suffix: str, low: float, high: float) -> Range:
    size = _UNLIMITED_FROM[suffix]
    if high - low < size:  # such as a short stroke far along a rail
        return low, high
    return -math.inf if low <= -size else low, math.inf if high >= size else high


def _warn_of_unenforced(stated: Mapping[str, Stated], others: list[str]) -> None:
    joints: dict[str, dict[str, None]] = {}
    for joint, items in stated.items():
        for what in items.unenforced:
            joints.setdefault(what, {})[joint] = None
    named = [
        f"{what} ({'all joints' if 1 < len(names) == len(stated) else ', '.join(names)})"
        for what, names in joints.items()
    ]
    if named or others:
        _log.warning(UNENFORCED, "; ".join(named + others))

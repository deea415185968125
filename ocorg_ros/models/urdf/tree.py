"""A URDF's kinematic tree, and which of its joints are controlled."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.elements import ONE_AXIS, Joint, Link

MOST_JOINTS = 16
_ONLY_OPEN = "Only open chains are modelled"
_Part = TypeVar("_Part", Link, Joint)
_log = logging.getLogger("ocorg")


class Tree:
    """A checked tree of links.

    Attributes:
        element: The <robot>.
        joints: All, each after the one that carries it.
        controlled: The chosen ones, in the order asked for. The others are held at zero.
        poses: Link name -> its 4x4 pose in the root link's frame, with all joints at zero.
        mover: Link name -> the nearest controlled joint that carries it; None on the base.
    """

    def __init__(self, robot: Element, chosen: Sequence[str]) -> None:
        self.element = robot
        self.links = _by_name(robot, "link", Link)
        joints = list(_by_name(robot, "joint", Joint).values())
        root = self._root(joints)
        self.joints = _from_the_base(root, joints)
        self.controlled = self._choose(chosen)
        self.poses = {root: np.eye(4)}
        self.mover: dict[str, Joint | None] = {root: None}
        for joint in self.joints:
            self.poses[joint.child] = self.poses[joint.parent] @ joint.pose("origin")
            moves = joint in self.controlled
            self.mover[joint.child] = joint if moves else self.mover[joint.parent]
        self._refuse_floating_base()
        self._refuse_added_loops(robot)

    def behind(self, joint: Joint, only_fixed: bool = False) -> list[str]:
        """The joint's child and the links beyond it, or only those that are fixed to it."""
        links = {joint.child: None}
        for other in self.joints:
            if other.parent in links and (other.kind == "fixed" or not only_fixed):
                links[other.child] = None
        return list(links)

    def _root(self, joints: list[Joint]) -> str:
        carriers: dict[str, Joint] = {}
        for joint in joints:
            for role, link in (("parent", joint.parent), ("child", joint.child)):
                if link not in self.links:
                    raise ModelError(
                        f"The <{role}> of {joint} is '{link}', which is no link. "
                        + choices_hint(link, self.links)
                    )
            if joint.child in carriers:
                raise ModelError(
                    f"{self.links[joint.child]} is the child of both {carriers[joint.child]} and "
                    f"{joint}, which makes a closed chain. {_ONLY_OPEN}: remove one of them."
                )
            carriers[joint.child] = joint
        roots = [name for name in self.links if name not in carriers]
        if len(roots) > 1:
            raise ModelError(
                f"No joint connects {self.links[roots[0]]} and {self.links[roots[1]]}. Attach "
                "one with a joint, or remove it."
            )
        if not self.links:
            raise ModelError("<robot> has no <link>. Check that it is the whole description.")
        return roots[0] if roots else ""

    def _choose(self, names: Sequence[str]) -> list[Joint]:
        movable = {joint.name: joint for joint in self.joints if joint.kind != "fixed"}
        for name in names:
            if name not in movable:
                fixed = any(joint.name == name for joint in self.joints)
                raise ModelError(
                    f"joints names '{name}', which is {'a fixed' if fixed else 'no'} joint. "
                    + choices_hint(name, movable)
                )
            if names.count(name) > 1:
                raise ModelError(f"joints names '{name}' twice. Name each joint once.")
        chosen = [movable[name] for name in names or self._by_default(movable)]
        if not chosen:
            raise ModelError("No <joint> moves. One must be revolute, continuous or prismatic.")
        for joint in chosen:
            if joint.kind not in ONE_AXIS:
                raise _free_joint(joint)
            if joint.leader is not None:
                raise ModelError(
                    f"{joint} has a <mimic> of '{joint.leader}', so it takes no command of its "
                    "own. Leave it out of joints:=."
                )
        if len(chosen) > MOST_JOINTS:
            raise ModelError(
                f"{len(chosen)} joints are more than the {MOST_JOINTS} that can be controlled "
                f"together. Name some with joints:=, from: {', '.join(movable)}."
            )
        return chosen

    def _by_default(self, movable: dict[str, Joint]) -> list[str]:
        """All that have a drive of their own, except a gripper's."""
        free = [joint for joint in movable.values() if joint.leader is None]
        fingers = [joint for joint in free if self._drives_fingers(joint, free)]
        if 0 < len(fingers) < len(free):
            _log.warning(
                "Taken as a gripper, and held at zero: %s. Choose otherwise with joints:=.",
                ", ".join(joint.name for joint in fingers),
            )
            free = [joint for joint in free if joint not in fingers]
        return [joint.name for joint in free]

    def _drives_fingers(self, joint: Joint, free: list[Joint]) -> bool:
        """Whether it ends a chain, and a joint on another branch mimics it."""
        carried = self.behind(joint)
        return not any(other.parent in carried for other in free) and any(
            other.leader == joint.name and other.parent not in carried for other in self.joints
        )

    def refuse_mimics(self, link: str = "") -> None:
        """Raise if a <mimic> makes a held joint move: any, or one that carries this link."""
        names = [joint.name for joint in self.controlled]
        coupled = {joint.leader for joint in self.joints}
        for joint in self.joints:
            if joint.leader in names and (not link or link in self.behind(joint)):
                others = ",".join(name for name in names if name not in coupled)
                raise ModelError(
                    f"{joint} has a <mimic> of '{joint.leader}', which couples them like a closed "
                    f"chain. {_ONLY_OPEN}: "
                    + (f"hold both with joints:={others}" if others else "remove the <mimic>")
                    + ("." if link else ", or take command_interface:=position.")
                )

    def _refuse_floating_base(self) -> None:
        moved = {joint.child for joint in self.controlled}
        for joint in self.joints:
            if joint.kind == "floating" and moved.intersection(self.behind(joint)):
                raise _free_joint(joint)

    def _refuse_added_loops(self, robot: Element) -> None:
        """URDF cannot close a chain, so files do it with a joint that only Gazebo reads."""
        for element in robot.findall("gazebo/joint"):
            ends = [element.find(role) for role in ("parent", "child")]
            links = [end.get("link", end.text or "").strip() for end in ends if end is not None]
            if len({self.mover[link] for link in links if link in self.mover}) > 1:
                raise ModelError(
                    f'<joint name="{element.get("name")}"> in <gazebo> makes a closed chain '
                    f"between '{links[0]}' and '{links[1]}'. {_ONLY_OPEN}: leave its joints out "
                    "with joints:=."
                )


def _by_name(robot: Element, tag: str, kind: type[_Part]) -> dict[str, _Part]:
    parts: dict[str, _Part] = {}
    for part in map(kind, robot.findall(tag)):
        if parts.setdefault(part.name, part) is not part:
            raise ModelError(f"{part} appears twice. Rename one of them.")
    return parts


def _from_the_base(root: str, joints: list[Joint]) -> list[Joint]:
    """Depth first, and otherwise in the file's order."""
    carried = defaultdict(list)
    for joint in reversed(joints):
        carried[joint.parent].append(joint)
    ordered, waiting = [], carried.pop(root, [])
    while waiting:
        ordered.append(waiting.pop())
        waiting += carried.pop(ordered[-1].child, [])
    if carried:
        ring = ", ".join(str(joint) for joint in joints if joint.parent in carried)
        raise ModelError(
            f"A closed chain with no base runs through {ring[:400]}. {_ONLY_OPEN}: remove a joint."
        )
    return ordered


def _free_joint(joint: Joint) -> ModelError:
    return ModelError(
        f"{joint} is {joint.kind}, but the base must stand still and each joint must have one "
        'axis. Give it type="fixed".'
    )

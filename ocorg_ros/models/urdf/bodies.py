"""Merges the links into one rigid body per controlled joint, in frames that are cheap to use.

A body's z is its joint's axis, and its x is normal to the next joint's axis, as in Denavit and
Hartenberg's convention. From one body to the next there are then only two rotations, however
the file's frames are oriented.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.elements import Joint, rotation
from ocorg_ros.models.urdf.spatial import ZERO, Inertia, Turn, Vector, X, Z
from ocorg_ros.models.urdf.tree import Tree

BASE = -1
_ROUNDING = 4e-15  # of a number's scale; what is smaller is an exact zero, and costs no operation


@dataclass(frozen=True)
class Body:
    """What one controlled joint moves rigidly.

    Args:
        joint: Its joint's place in q.
        parent: That of the body that carries it, or `BASE`.
        slides: Whether the joint is prismatic.
        offset: Its origin at q = 0, in the parent's frame.
        turns: The rotations of the parent's frame that make z the joint's axis.
        angle: The further rotation about z at q = 0.
        inertia: About its origin.
    """

    joint: int
    parent: int
    slides: bool
    offset: Vector
    turns: tuple[Turn, ...]
    angle: float
    inertia: Inertia


@dataclass(frozen=True)
class Point:
    """A point that is fixed in a body's frame, or in that of `BASE`."""

    body: int
    position: Vector


def rigid_bodies(tree: Tree, has_mass: bool = True) -> tuple[list[Body], dict[str, Point]]:
    """The bodies, parents first, and each link's origin. Without `has_mass`, only the geometry."""
    if has_mass:
        tree.refuse_mimics()
    place = {None: BASE} | {joint: index for index, joint in enumerate(tree.controlled)}
    frames = {None: np.eye(4)} | {joint: _frame(tree, joint) for joint in tree.controlled}
    to_body = {joint: np.linalg.inv(frame) for joint, frame in frames.items()}
    poses = {link: to_body[joint] @ tree.poses[link] for link, joint in tree.mover.items()}
    bodies = []
    for joint in (joint for joint in tree.joints if joint in place):
        carrier = tree.mover[joint.parent]
        relative = to_body[carrier] @ frames[joint]
        bodies.append(
            Body(
                place[joint],
                place[carrier],
                joint.kind == "prismatic",
                _exact(relative[:3, 3]),
                *_turns(relative[:3, :3]),
                _inertia(tree, joint, poses) if has_mass else Inertia(0.0, ZERO, (ZERO,) * 3),
            )
        )
    points = {link: Point(place[tree.mover[link]], _exact(poses[link][:3, 3])) for link in poses}
    return bodies, points


def _frame(tree: Tree, joint: Joint) -> Array:
    """The body's pose at q = 0."""
    pose = tree.poses[joint.child]
    z = pose[:3, :3] @ joint.axis
    directions = list(pose[:3, :3].T[np.argsort(np.abs(joint.axis))])
    following = [other for other in tree.controlled if tree.mover[other.parent] is joint]
    if following:
        there = tree.poses[following[0].child]
        directions[:0] = np.cross(z, there[:3, :3] @ following[0].axis), there[:3, 3] - pose[:3, 3]
    y = next(y for y in np.cross(z, directions) if np.linalg.norm(y) > 1e-13)
    x = np.cross(y, z) / np.linalg.norm(np.cross(y, z))
    return np.vstack([np.column_stack([x, np.cross(z, x), z, pose[:3, 3]]), [0, 0, 0, 1]])


def _turns(matrix: Array) -> tuple[tuple[Turn, ...], float]:
    """Euler's angles about z, x and z again."""
    x, y, z = matrix[:, 2]
    swing = math.atan2(x, -y) if abs(x) > _ROUNDING else 0.0
    tilt = math.atan2(x * math.sin(swing) - y * math.cos(swing), z)
    rest = (rotation(Z, swing) @ rotation(X, tilt)).T @ matrix
    angle = math.atan2(rest[1, 0], rest[0, 0])
    turns = tuple(
        Turn(axis, *_exact(np.array([math.cos(size), math.sin(size)])))
        for axis, size in ((Z, swing), (X, tilt))
        if abs(size) > _ROUNDING
    )
    return turns, angle if abs(angle) > _ROUNDING else 0.0


def _inertia(tree: Tree, joint: Joint, poses: dict[str, Array]) -> Inertia:
    link = tree.links[joint.child]
    if not any(tree.links[name].mass for name in tree.behind(joint, only_fixed=True)):
        raise ModelError(
            f"{link} has no inertia, although {joint} moves it. Give it an <inertial> with its "
            "<mass> and <inertia>."
        )
    merged = [name for name, mover in tree.mover.items() if mover is joint]
    moments = np.sum([tree.links[name].moments(poses[name]) for name in merged], axis=0)
    mass, moment, size = moments[3, 3], moments[:3, 3], np.abs(moments[:3, :3]).max()
    central = moments[:3, :3] - np.outer(moment, moment) / mass
    if np.trace(central) - np.linalg.eigvalsh(central)[-1] < -1e-9 * size:
        raise ModelError(
            f"The <inertia> of {link}, with the links fixed to it, is negative about one axis. "
            "Correct it."
        )
    tensor = np.trace(moments[:3, :3]) * np.eye(3) - moments[:3, :3]
    return Inertia(float(mass), _exact(moment, mass), tuple(_exact(row, size) for row in tensor))


def _exact(values: Array, scale: float = 1.0) -> tuple[float, ...]:
    """With zeros in place of rounding errors."""
    return tuple(np.where(np.abs(values) > _ROUNDING * scale, values, 0.0).tolist())

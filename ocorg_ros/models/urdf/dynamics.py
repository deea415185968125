"""The terms of M(q) q'' + C(q, q') q' + g(q) = effort, for a tree of rigid bodies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocorg_ros.models.urdf import spatial
from ocorg_ros.models.urdf.bodies import BASE, Body, Point
from ocorg_ros.models.urdf.spatial import ZERO, Turn, Vector, Z, add, cross, inward, outward, times

Values = Any  # one per joint: numbers, arrays or symbols
Wrench = tuple[Vector, Vector]  # a force, and a torque about the frame's origin


class Posture:
    """The bodies, parents first, with their joints at q."""

    def __init__(self, bodies: Sequence[Body], q: Values) -> None:
        self._bodies = {body.joint: body for body in bodies}
        self._turns: dict[int, tuple[Turn, ...]] = {}
        self._offsets: dict[int, Vector] = {}
        for joint, body in self._bodies.items():
            angle, offset = body.angle, body.offset
            if body.slides:
                offset = add(offset, outward(body.turns, (0.0, 0.0, q[joint])))
            else:
                angle = q[joint] + angle
            self._turns[joint] = (*body.turns, Turn(Z, np.cos(angle), np.sin(angle)))
            self._offsets[joint] = offset

    def position(self, point: Point) -> Vector:
        """In the base's frame."""
        joint, position = point.body, point.position
        while joint != BASE:
            position = add(self._offsets[joint], outward(self._turns[joint], position))
            joint = self._bodies[joint].parent
        return position

    def efforts(self, speeds: Values, accelerations: Values, gravity: Any) -> list[Any]:
        """The efforts for this motion, by Newton and Euler's recursion."""
        # Spin, its rate, and the origin's acceleration. A rising base stands in for gravity.
        motions = {BASE: (ZERO, ZERO, (0.0, 0.0, gravity))}
        wrenches = {BASE: (ZERO, ZERO)}
        for joint, body in self._bodies.items():
            spin, rate, push = motions[body.parent]
            push = add(push, _relative_acceleration(spin, rate, self._offsets[joint]))
            spin, rate, push = (inward(self._turns[joint], item) for item in (spin, rate, push))
            speed, gain = (0.0, 0.0, speeds[joint]), (0.0, 0.0, accelerations[joint])
            if body.slides:
                push = add(push, gain, cross(spin, add(speed, speed)))
            else:
                spin, rate = add(spin, speed), add(rate, gain, cross(spin, speed))
            motions[joint] = spin, rate, push
            mass, moment, tensor = body.inertia
            wrenches[joint] = (
                add(spatial.scaled(mass, push), _relative_acceleration(spin, rate, moment)),
                add(times(tensor, rate), cross(spin, times(tensor, spin)), cross(moment, push)),
            )
        for joint, body in reversed(self._bodies.items()):
            (force, torque), own = self._on_parent(joint, wrenches[joint]), wrenches[body.parent]
            wrenches[body.parent] = add(own[0], force), add(own[1], torque)
        return [self._along_axis(joint, wrenches[joint]) for joint in range(len(self._bodies))]

    def mass_matrix(self) -> list[list[Any]]:
        """M, from the inertia of all that each joint carries."""
        carried = {joint: body.inertia for joint, body in self._bodies.items()}
        matrix: list[list[Any]] = [[0.0] * len(carried) for _ in carried]
        for joint, body in reversed(self._bodies.items()):
            mass, (x, y, _), tensor = carried[joint]
            wrench = ((0.0, 0.0, mass), (y, -x, 0.0)) if body.slides else ((-y, x, 0.0), tensor[Z])
            other = joint
            while other != BASE:
                matrix[joint][other] = matrix[other][joint] = self._along_axis(other, wrench)
                wrench, other = self._on_parent(other, wrench), self._bodies[other].parent
            if body.parent != BASE:
                seen = spatial.moved(carried[joint], self._turns[joint], self._offsets[joint])
                carried[body.parent] = spatial.combined(carried[body.parent], seen)
        return matrix

    def _on_parent(self, joint: int, wrench: Wrench) -> Wrench:
        force, torque = (outward(self._turns[joint], item) for item in wrench)
        return force, add(torque, cross(self._offsets[joint], force))

    def _along_axis(self, joint: int, wrench: Wrench) -> Any:
        return wrench[0 if self._bodies[joint].slides else 1][Z]


class CompensatedPosture(Posture):
    """The same under gravity compensation: the efforts leave out the weight of `carried`."""

    def __init__(self, bodies: Sequence[Body], q: Values, carried: Sequence[Body]) -> None:
        super().__init__(bodies, q)
        self._carried = Posture(carried, q)

    def efforts(self, speeds: Values, accelerations: Values, gravity: Values) -> list[Values]:
        whole, rest = super().efforts(speeds, accelerations, gravity), [0.0] * len(speeds)
        weights = self._carried.efforts(rest, rest, gravity)
        return [effort - weight for effort, weight in zip(whole, weights, strict=True)]


class Factors:
    """L D L' of a positive definite matrix, written out so that it can be traced."""

    def __init__(self, matrix: Sequence[Sequence[Any]]) -> None:
        self._lower = lower = [list(row) for row in matrix]
        self._inverse_pivots: list[Any] = []
        for k in range(len(lower)):
            self._inverse_pivots.append(1 / lower[k][k])
            for i in reversed(range(k + 1, len(lower))):
                ratio = lower[i][k] * self._inverse_pivots[k]
                for j in range(k + 1, i + 1):
                    lower[i][j] = lower[i][j] - ratio * lower[j][k]
                lower[i][k] = ratio

    def solve(self, right_side: Values) -> list[Any]:
        values, lower = list(right_side), self._lower
        for i in range(len(values)):
            for k in range(i):
                values[i] = values[i] - lower[i][k] * values[k]
        for k in reversed(range(len(values))):
            values[k] = values[k] * self._inverse_pivots[k]
            for i in range(k + 1, len(values)):
                values[k] = values[k] - lower[i][k] * values[i]
        return values


def _relative_acceleration(spin: Vector, rate: Vector, arm: Vector) -> Vector:
    """Of the point at `arm`, against the origin of its body."""
    return add(cross(rate, arm), cross(spin, cross(spin, arm)))

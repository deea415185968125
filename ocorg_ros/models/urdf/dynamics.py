"""The terms of M(q) q'' + C(q, q') q' + g(q) = effort, for a tree of rigid bodies.

The efforts come from the recursive Newton-Euler algorithm, and M from the composite rigid body
algorithm. Each body's vectors are in its own frame. The methods are plain arithmetic without
branches on signals, so a trace runs them `as_written`, which is quicker.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.models.urdf import spatial
from ocorg_ros.models.urdf.bodies import BASE, Body, Point
from ocorg_ros.models.urdf.spatial import (
    ZERO,
    Scalar,
    Turn,
    Vector,
    Z,
    add,
    cross,
    inward,
    outward,
    times,
)
from ocorg_ros.symbolic.tracer.dispatch import as_written

Values = Sequence[Scalar] | Array  # one per joint
Wrench = tuple[Vector, Vector]  # a force, and a torque about the frame's origin


class Posture:
    """The bodies, parents first, with their joints at q."""

    def __init__(self, bodies: Sequence[Body], q: Values) -> None:
        self._bodies = {body.joint: body for body in bodies}
        self._turns: dict[int, tuple[Turn, ...]] = {}
        self._offsets: dict[int, Vector] = {}
        for joint, body in self._bodies.items():
            angle: Scalar = body.angle
            offset = body.offset
            if body.slides:
                offset = add(offset, outward(body.turns, (0.0, 0.0, q[joint])))
            else:
                angle = q[joint] + angle
            self._turns[joint] = (*body.turns, Turn(Z, np.cos(angle), np.sin(angle)))
            self._offsets[joint] = offset

    @as_written
    def position(self, point: Point) -> Vector:
        """In the base's frame."""
        joint, position = point.body, point.position
        while joint != BASE:
            position = add(self._offsets[joint], outward(self._turns[joint], position))
            joint = self._bodies[joint].parent
        return position

    @as_written
    def efforts(self, speeds: Values, accelerations: Values, gravity: float) -> list[Scalar]:
        """The efforts for this motion, without damping: the inverse dynamics."""
        # The angular velocity and acceleration, and the origin's linear acceleration. Gravity
        # enters as an upward acceleration of the base.
        motions: dict[int, tuple[Vector, Vector, Vector]] = {
            BASE: (ZERO, ZERO, (0.0, 0.0, gravity))
        }
        wrenches = {BASE: (ZERO, ZERO)}
        for joint, body in self._bodies.items():
            omega, alpha, linear = motions[body.parent]
            linear = add(linear, _relative_acceleration(omega, alpha, self._offsets[joint]))
            omega, alpha, linear = (
                inward(self._turns[joint], item) for item in (omega, alpha, linear)
            )
            speed, change = (0.0, 0.0, speeds[joint]), (0.0, 0.0, accelerations[joint])
            if body.slides:
                linear = add(linear, change, cross(omega, add(speed, speed)))
            else:
                omega, alpha = add(omega, speed), add(alpha, change, cross(omega, speed))
            motions[joint] = omega, alpha, linear
            mass, moment, tensor = body.inertia
            wrenches[joint] = (
                add(spatial.scaled(mass, linear), _relative_acceleration(omega, alpha, moment)),
                add(
                    times(tensor, alpha), cross(omega, times(tensor, omega)), cross(moment, linear)
                ),
            )
        for joint, body in reversed(self._bodies.items()):
            (force, torque), own = self._on_parent(joint, wrenches[joint]), wrenches[body.parent]
            wrenches[body.parent] = add(own[0], force), add(own[1], torque)
        return [self._along_axis(joint, wrenches[joint]) for joint in range(len(self._bodies))]

    @as_written
    def mass_matrix(self) -> list[list[Scalar]]:
        """M, from the composite inertia of all that each joint carries."""
        carried = {joint: body.inertia for joint, body in self._bodies.items()}
        matrix: list[list[Scalar]] = [[0.0] * len(carried) for _ in carried]
        for joint, body in reversed(self._bodies.items()):
            mass, (x, y, _), tensor = carried[joint]
            wrench: Wrench = (
                ((0.0, 0.0, mass), (y, -x, 0.0)) if body.slides else ((-y, x, 0.0), tensor[Z])
            )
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

    def _along_axis(self, joint: int, wrench: Wrench) -> Scalar:
        return wrench[0 if self._bodies[joint].slides else 1][Z]


class CompensatedPosture(Posture):
    """The same under gravity compensation: the efforts leave out the weight of `carried`."""

    def __init__(self, bodies: Sequence[Body], q: Values, carried: Sequence[Body]) -> None:
        super().__init__(bodies, q)
        self._carried = Posture(carried, q)

    def efforts(self, speeds: Values, accelerations: Values, gravity: float) -> list[Scalar]:
        whole, rest = super().efforts(speeds, accelerations, gravity), [0.0] * len(speeds)
        weights = self._carried.efforts(rest, rest, gravity)
        return [effort - weight for effort, weight in zip(whole, weights, strict=True)]


class Factors:
    """L D L' of a positive definite matrix, written out so that it can be traced."""

    @as_written
    def __init__(self, matrix: Sequence[Sequence[Scalar]]) -> None:
        self._lower = lower = [list(row) for row in matrix]
        self._inverse_pivots: list[Scalar] = []
        for k in range(len(lower)):
            self._inverse_pivots.append(1 / lower[k][k])
            for i in reversed(range(k + 1, len(lower))):
                ratio = lower[i][k] * self._inverse_pivots[k]
                for j in range(k + 1, i + 1):
                    lower[i][j] = lower[i][j] - ratio * lower[j][k]
                lower[i][k] = ratio

    @as_written
    def solve(self, right_side: Values) -> list[Scalar]:
        values, lower = list(right_side), self._lower
        for i in range(len(values)):
            for k in range(i):
                values[i] = values[i] - lower[i][k] * values[k]
        for k in reversed(range(len(values))):
            values[k] = values[k] * self._inverse_pivots[k]
            for i in range(k + 1, len(values)):
                values[k] = values[k] - lower[i][k] * values[i]
        return values


def _relative_acceleration(omega: Vector, alpha: Vector, r: Vector) -> Vector:
    """α × r + ω × (ω × r): that of a body's point at r, less that of its origin."""
    return add(cross(alpha, r), cross(omega, cross(omega, r)))

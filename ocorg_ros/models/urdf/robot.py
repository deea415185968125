"""An arm's equations, from its URDF."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf import spatial
from ocorg_ros.models.urdf.bodies import rigid_bodies
from ocorg_ros.models.urdf.dynamics import CompensatedPosture, Factors, Posture, Values
from ocorg_ros.models.urdf.spatial import Scalar
from ocorg_ros.models.urdf.tree import Tree
from ocorg_ros.models.urdf.xml_file import read_robot_element
from ocorg_ros.symbolic.tracer.dispatch import as_written

_GRAVITY = 9.81
_IMPLICIT_SHARE = 1 - math.sqrt(0.5)  # makes the two-stage implicit rule L-stable


class Robot:
    """An arm on a fixed base. Its methods can be used inside a model's cost and constraints.

    The state x is the joints' positions and then their speeds, and the input u their efforts.

    Args:
        path: The URDF.
        joints: The joints to control, in this order; the others are held at zero. Default: all
            that move, from the base outward.
    """

    def __init__(self, path: str | Path, joints: Sequence[str] = ()) -> None:
        self.path = Path(path).expanduser()
        with self.naming_the_file():
            element = read_robot_element(self.path)
            self.tree = Tree(element, joints.split(",") if isinstance(joints, str) else [*joints])
            #: Why the file gives no dynamics, which an arm under position control can do without.
            self.inertia_flaw = ""
            try:
                self._bodies, self._points = rigid_bodies(self.tree)
            except ModelError as error:
                self._bodies, self._points = rigid_bodies(self.tree, has_mass=False)
                self.inertia_flaw = str(error)
            damping = {f"{joint.name}_damping": joint.damping for joint in self.tree.controlled}
        self.name = element.get("name") or self.path.stem
        self.joints = [joint.name for joint in self.tree.controlled]
        self.stated_parameters = {"gravity": _GRAVITY, "payload": 0.0, **damping}
        #: The model's values. Change them before `urdf_model`, which fits the speeds to them.
        self.parameters = dict(self.stated_parameters)
        self.moving_mass = sum(float(body.inertia.mass) for body in self._bodies)
        self.tip = self._farthest_link()  # where the payload sits
        self.is_compensated = False

    def compensated(self) -> Robot:
        """This arm behind a driver that adds `own_weight` to each effort."""
        twin = copy.copy(self)
        twin.is_compensated = True
        return twin

    @contextlib.contextmanager
    def naming_the_file(self) -> Iterator[None]:
        """Lead the message of a `ModelError` with the path."""
        try:
            yield
        except ModelError as error:
            raise ModelError(f"{self.path}: {error}") from None

    def position(self, link: str, x: Values) -> Array:
        """(x, y, z) of a link's origin in the root link's frame, from the state or positions."""
        if link not in self._points:
            raise ModelError(f"There is no link '{link}'. {choices_hint(link, self._points)}")
        self.tree.refuse_mimics(link)
        return np.array(Posture(self._bodies, x).position(self._points[link]))

    @as_written
    def posture(self, q: Values, par: SimpleNamespace | None = None) -> Posture:
        """The bodies at q, with the payload."""
        tip, mass = self._points[self.tip], (par or SimpleNamespace(**self.parameters)).payload
        load = spatial.point_mass(mass, tip.position)
        bodies = [
            replace(body, inertia=spatial.combined(body.inertia, load))
            if body.joint == tip.body
            else body
            for body in self._bodies
        ]
        if self.is_compensated:
            return CompensatedPosture(bodies, q, self._bodies)
        return Posture(bodies, q)

    def own_weight(self, q: Values, par: SimpleNamespace) -> list[Scalar]:
        """g(q), the efforts that carry the file's links without the payload."""
        rest = [0.0] * len(self.joints)
        return Posture(self._bodies, q).efforts(rest, rest, par.gravity)

    def holding_efforts(self, q: Values, par: SimpleNamespace) -> list[Scalar]:
        """The efforts that keep the arm at rest at q."""
        rest = [0.0] * len(self.joints)
        return self.posture(q, par).efforts(rest, rest, par.gravity)

    def damping(self, par: SimpleNamespace) -> Array:
        """Each joint's effort per speed."""
        return np.array([getattr(par, f"{joint}_damping") for joint in self.joints])

    def derivative(self, x: Values, u: Values, par: SimpleNamespace) -> list[Scalar]:
        """dx/dt, with gravity and viscous damping."""
        q, speeds = self._split(x)
        matrix, drive = self._terms(q, speeds, u, par)
        return [*speeds, *Factors(matrix).solve(drive - self.damping(par) * speeds)]

    def step(self, x: Values, u: Values, par: SimpleNamespace, seconds: float) -> list[Scalar]:
        """The state after `seconds`, by a midpoint rule that is implicit in the damping.

        It evaluates the dynamics twice, and is stable however light and damped a wrist is.
        """
        q, speeds = self._split(x)
        damping, part = self.damping(par), _IMPLICIT_SHARE * seconds

        def changes(at: Array, moving: Array) -> tuple[Array, Array]:
            """The changes of the mean and the final speed, with all but the damping frozen."""
            matrix, drive = self._terms(at, moving, u, par)
            for joint, row in enumerate(matrix):
                row[joint] = row[joint] + part * damping[joint]
            factors = Factors(matrix)
            early = (seconds - part) * np.array(factors.solve(drive - damping * speeds))
            whole = early + part * np.array(factors.solve(drive - damping * (speeds + early)))
            return _IMPLICIT_SHARE * (early + whole), whole

        first_mean, first = changes(q, speeds)
        mean, whole = changes(q + seconds / 2 * (speeds + first_mean / 2), speeds + first / 2)
        return [*(q + seconds * (speeds + (first_mean + 2 * mean) / 3)), *(speeds + whole)]

    def _terms(
        self, q: Array, speeds: Array, u: Values, par: SimpleNamespace
    ) -> tuple[list[list[Scalar]], Array]:
        """M, and the effort that is left for acceleration and damping."""
        posture = self.posture(q, par)
        bias = posture.efforts(speeds, [0.0] * len(q), par.gravity)
        return posture.mass_matrix(), np.array([u[joint] - bias[joint] for joint in range(len(q))])

    def _split(self, x: Values) -> tuple[Array, Array]:
        count = len(self.joints)
        return np.array(x[:count]), np.array(x[count : 2 * count])

    def _farthest_link(self) -> str:
        """Of those that the last joint moves, the one whose origin is farthest from it."""
        distances = {
            link: round(math.hypot(*point.position), 9)
            for link, point in self._points.items()
            if point.body == self._bodies[-1].joint
        }
        return max(distances, key=distances.__getitem__)

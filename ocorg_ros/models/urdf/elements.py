"""The links and joints of a URDF, and the numbers in them."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.xml_file import XACRO_ADVICE

ONE_AXIS = ("revolute", "continuous", "prismatic")
_KINDS = (*ONE_AXIS, "fixed", "floating", "planar")


class Part:
    """A named element. Its numbers are read when needed, so a flaw in an unused one is harmless."""

    def __init__(self, element: Element) -> None:
        self.element, self.name = element, element.get("name", "")
        if not self.name:
            raise ModelError(f"A <{element.tag}> has no name. Give it one.")
        self._refuse_macro(self.name)

    def __str__(self) -> str:
        return f'<{self.element.tag} name="{self.name}">'

    def text(self, path: str, attribute: str) -> str | None:
        """An attribute of the element at `path` within this one."""
        inner = self.element.find(path)
        text = None if inner is None else inner.get(attribute)
        self._refuse_macro(text or "")
        return text

    def numbers(self, path: str, attribute: str, default: tuple[float, ...]) -> Array:
        """As many finite numbers as `default` has, which a missing attribute gives."""
        text = self.text(path, attribute)
        if text is None:
            return np.array(default, dtype=float)
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError:
            values = np.array([])
        if len(values) != len(default) or not (np.abs(values) < 1e100).all():
            raise ModelError(
                f'{self} has <{path.rpartition("/")[2]} {attribute}="{text[:80]}">. Write '
                f"{len(default)} finite number(s) there, with decimal points and spaces between."
            )
        return values

    def number(self, path: str, attribute: str, default: float = 0.0) -> float:
        return float(self.numbers(path, attribute, (default,))[0])

    def pose(self, path: str) -> Array:
        """The 4x4 transform of the <origin> at `path`."""
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = self._orientation(path), self.numbers(path, "xyz", (0, 0, 0))
        return pose

    def _orientation(self, path: str) -> Array:
        if self.text(path, "quat_xyzw") is None:
            roll, pitch, yaw = self.numbers(path, "rpy", (0, 0, 0))
            return rotation(2, yaw) @ rotation(1, pitch) @ rotation(0, roll)
        if self.text(path, "rpy") is not None:
            raise ModelError(f"{self} has an <origin> with both rpy and quat_xyzw. Keep one.")
        quaternion = self.numbers(path, "quat_xyzw", (0, 0, 0, 1))
        if not np.linalg.norm(quaternion) > 0:
            raise ModelError(f'{self} has a quat_xyzw of length 0. No rotation is "0 0 0 1".')
        x, y, z, w = quaternion / np.linalg.norm(quaternion)
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        return np.eye(3) + 2 * w * cross + 2 * cross @ cross

    def _refuse_macro(self, text: str) -> None:
        if "${" in text or "$(" in text:
            raise ModelError(f"{self} holds the xacro expression {text[:80]}. {XACRO_ADVICE}")


class Link(Part):
    """A <link>. Only its <inertial> counts."""

    @property
    def mass(self) -> float:
        mass = self.number("inertial/mass", "value")
        if mass < 0:
            raise ModelError(f"{self} has a negative <mass>. Correct it.")
        return mass

    def moments(self, pose: Array) -> Array:
        """The pseudo-inertia matrix ∫ (r, 1)(r, 1)ᵀ dm, in a frame where the link has this pose."""
        if self.mass and self.element.find("inertial/inertia") is None:
            raise ModelError(f"{self} has a mass but no <inertia>. Add it to its <inertial>.")
        names = [["xx", "xy", "xz"], ["xy", "yy", "yz"], ["xz", "yz", "zz"]]
        inertia = np.array(
            [[self.number("inertial/inertia", f"i{name}") for name in row] for row in names]
        )
        own = np.diag([0, 0, 0, self.mass])
        own[:3, :3] = np.trace(inertia) / 2 * np.eye(3) - inertia
        centre = pose @ self.pose("inertial/origin")
        return centre @ own @ centre.T


class Joint(Part):
    """A <joint>."""

    def __init__(self, element: Element) -> None:
        super().__init__(element)
        self.kind = self.text(".", "type") or ""
        if self.kind not in _KINDS:
            raise ModelError(f"{self} has type '{self.kind}'. {choices_hint(self.kind, _KINDS)}")
        self.parent = self.text("parent", "link") or ""
        self.child = self.text("child", "link") or ""
        self.leader = None if self.kind == "fixed" else self.text("mimic", "joint")

    @property
    def axis(self) -> Array:
        axis = self.numbers("axis", "xyz", (1, 0, 0))
        if not np.linalg.norm(axis) > 0:
            raise ModelError(f"{self} has an <axis> of length 0. Give it a direction.")
        return axis / np.linalg.norm(axis)

    @property
    def damping(self) -> float:
        damping = self.number("dynamics", "damping")
        if damping < 0:
            raise ModelError(f"{self} has a negative damping in <dynamics>. Correct it.")
        return damping


def rotation(axis: int, angle: float) -> Array:
    """The matrix of a rotation about the axis 0, 1 or 2: x, y or z."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[second, first], matrix[first, second] = math.sin(angle), -math.sin(angle)
    return matrix

"""An arm that an operator stops and jogs during its tour, without telling the controller."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from examples.arm.physics import TIME_STEP, Arm

#: From and to, in seconds since the first command; the first joint's speed; and what to print.
SCRIPT = (
    (0.8, 2.2, 0.0, "A protective stop in mid-move."),
    (6.2, 7.0, -0.4, "The operator jogs the first joint."),
    (7.0, 7.4, 0.0, "The operator gives the arm back."),
)


class OperatedArm(Arm):
    """It keeps, at every step of MuJoCo, the largest share of a limit that a joint has used."""

    def __init__(
        self, urdf: Path, script: Sequence[tuple[float, float, float, str]], takes: str = "effort"
    ) -> None:
        super().__init__(urdf, takes=takes)
        robot = ElementTree.parse(urdf)
        limits = [robot.find(f"joint[@name='{name}']/limit").attrib for name in self.joints]
        low, high, speed = (
            np.array([float(item[key]) for item in limits])
            for key in ("lower", "upper", "velocity")
        )
        self._middle, self._half = (
            np.append(low + high, 0 * speed) / 2,
            np.append((high - low) / 2, speed),
        )
        self._script, self._steps, self._said = script, 0, ""
        self.used = np.zeros(len(self._half))

    def step(self) -> None:
        self._steps += self._steps > 0 or not self.braked
        now, self.jog = self._steps * TIME_STEP, None
        for start, end, speed, text in self._script:
            if start <= now < end:
                self.jog = speed * np.eye(len(self.joints))[0]
                if text != self._said:
                    print(f"{start:.1f} s: {text}", file=sys.stderr)
                    self._said = text
        super().step()
        self.used = np.maximum(self.used, np.abs(self.state - self._middle) / self._half)

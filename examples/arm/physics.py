"""A URDF's arm in MuJoCo, stepped at 1 kHz. It needs nothing from ocorg."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np

TIME_STEP = 0.001
_ROTOR_SHARE = 0.03  # of the inertia that the heaviest joint meets


class Arm:
    """Nothing stops a joint at its limit, and nothing collides: the controller has to do it all.

    Args:
        urdf: The description.
        joints: The joints that move, in the order of the vectors below. Default: all.
        payload: A link, and the kilograms to add at its origin.
        takes: What `drive` gets: "effort", or "position" or "velocity" for MuJoCo's servos. Those
            are within the URDF's efforts, and carry the arm's weight.
        lag: The seconds by which they trail a ramp.
    """

    def __init__(
        self,
        urdf: Path,
        joints: Sequence[str] = (),
        payload: tuple[str, float] | None = None,
        takes: str = "effort",
        lag: float = 0.06,
    ) -> None:
        description = mujoco.MjSpec.from_string(_prepared(urdf, joints, payload))
        self.model, self.takes = description.compile(), takes
        self.joints = list(joints) or [self.model.joint(i).name for i in range(self.model.njnt)]
        if takes != "effort":
            self.model = _with_servos(description, self.joints, takes, lag)
        self.model.opt.timestep = TIME_STEP
        self.model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        self.model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        self.model.jnt_actfrclimited[:] &= takes != "effort"
        self.data = mujoco.MjData(self.model)
        self._order = np.array([self.model.joint(name).id for name in self.joints])
        self.braked = True
        #: While an operator has the arm, the joints' speeds; commands then have no effect.
        self.jog: Sequence[float] | None = None

    @property
    def state(self) -> np.ndarray:
        """Positions, then speeds."""
        return np.concatenate([self.data.qpos[self._order], self.data.qvel[self._order]])

    @state.setter
    def state(self, x: Sequence[float]) -> None:
        self.data.qpos[self._order], self.data.qvel[self._order] = np.split(np.array(x), 2)
        self._reset_integrals()

    @property
    def efforts(self) -> np.ndarray:
        return (self.data.qfrc_applied + self.data.qfrc_actuator)[self._order]

    def drive(self, commands: Sequence[float]) -> None:
        """Release the brakes and apply these commands."""
        if self.takes == "effort":
            self.data.qfrc_applied[self._order] = commands
        else:
            self.data.ctrl[:] = commands
        self.braked = False

    def brake(self) -> None:
        self.data.qfrc_applied[:], self.data.qvel[:], self.braked = 0, 0, True
        self._reset_integrals()

    def step(self) -> None:
        if self.jog is not None:
            self.data.qvel[self._order] = self.jog
            self.data.qpos[self._order] += TIME_STEP * np.array(self.jog)
            self.data.time += TIME_STEP
            self._reset_integrals()
        elif self.braked:
            self.data.time += TIME_STEP
        else:
            mujoco.mj_step(self.model, self.data)

    def _reset_integrals(self) -> None:
        if self.takes == "velocity":
            self.data.act[:] = self.data.qpos[self._order]


def _with_servos(
    description: mujoco.MjSpec, joints: Sequence[str], takes: str, lag: float
) -> mujoco.MjModel:
    """Each joint's gains are for the most inertia that it meets, so it is damped well or better.

    A geared drive has rotor inertia, which a URDF lacks.
    """
    model = description.compile()
    data, inertias = mujoco.MjData(model), np.zeros(model.nv)
    for pose in np.random.default_rng(0).uniform(-np.pi, np.pi, (100, model.nq)):
        data.qpos[:] = pose
        mujoco.mj_forward(model, data)
        for joint, unit in enumerate(np.eye(model.nv)):
            column = np.zeros(model.nv)
            mujoco.mj_mulM(model, data, column, unit)
            inertias[joint] = max(inertias[joint], column[joint])
    rotor = _ROTOR_SHARE * inertias.max()
    inertias += rotor
    for body in description.bodies:
        body.gravcomp = 1
    for name in joints:
        joint, servo = model.joint(name), description.add_actuator(target=name)
        description.joint(name).actgravcomp, description.joint(name).armature = True, rotor
        servo.trntype, friction = mujoco.mjtTrn.mjTRN_JOINT, joint.damping[0]
        damping = 4 * inertias[joint.id] / lag
        if takes == "position":
            servo.set_to_position(kp=(damping + friction) / lag, kv=damping)
        else:  # with integral action, as drives have
            servo.set_to_intvelocity(kp=(damping + friction) / lag, kv=damping)
            servo.actrange = [-1e9, 1e9]
    return description.compile()


def _prepared(urdf: Path, joints: Sequence[str], payload: tuple[str, float] | None) -> str:
    """The links and joints, without meshes, and with the other joints fixed."""
    robot = ElementTree.parse(urdf).getroot()
    robot[:] = [item for item in robot if item.tag in ("link", "joint", "material")]
    for link in robot.findall("link"):
        link[:] = [
            item for item in link if item.tag != "collision" and item.find(".//mesh") is None
        ]
    for joint in robot.findall("joint"):
        if joints and joint.get("name") not in joints:
            joint.set("type", "fixed")
    additions = [
        '<mujoco><compiler fusestatic="false" discardvisual="false" inertiafromgeom="false"/>'
        "</mujoco>"
    ]
    if payload:
        additions += [
            f'<link name="payload"><inertial><mass value="{payload[1]}"/>'
            '<inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/></inertial></link>',
            f'<joint name="payload" type="fixed"><parent link="{payload[0]}"/>'
            '<child link="payload"/></joint>',
        ]
    robot.extend(ElementTree.fromstring(text) for text in additions)
    return ElementTree.tostring(robot, encoding="unicode")

"""An arm's feedback and fallback: computed torque, with gains that follow from its limits.

The effort is u = M(q) a + C(q, q') q' + D q' + g(q), which makes each joint a double integrator
q'' = a. A cascade then sets a = k_d (s - q') and s = k_p (v - q), where the speed s and the
acceleration a are saturated. The fallback takes s = 0.

A gain matrix per reference will not do. When one effort saturates, it accelerates the lighter
joints hard, and a command that acts a few milliseconds late then breaks their speed limits.
"""

from __future__ import annotations

from functools import reduce
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.riccati import Weights, solve_riccati
from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.drive import DriveFields
from ocorg_ros.models.urdf.dynamics import Values
from ocorg_ros.models.urdf.limits import ArmLimits, sides
from ocorg_ros.models.urdf.robot import Robot

#: The shares of the speed and effort limits that the feedback asks for at most.
_CRUISE, _USED_EFFORT = 0.88, 0.9
#: The share of an acceleration limit that it asks for, and of that, what it plans to brake with.
_USED_ACCELERATION, _PLANNED_BRAKING = 0.85, 0.8
_RAMP_SAMPLES = 5  # at least, from rest to the speed limit
#: Samples from a reading to the middle of its command's effect: a half, and a usual latency.
_AHEAD = 0.65
_POLE_PER_SAMPLE = 0.3  # rad; faster poles overshoot when a command acts late
_FASTEST_POLE = 30.0  # rad/s; below the elastic modes of usual gears, which a URDF lacks
_SPEED_WEIGHT = 4 * 0.9**2 - 2  # for a damping ratio of 0.9
#: The share of an effort limit that is taken to be free for acceleration, whatever the load.
_LEAST_SPARE_EFFORT = 0.1
_INPUT_WEIGHT = 1e-3  # per squared scale of an effort; next to nothing


class ComputedTorque:
    """Near its reference each joint is a well-damped second-order system, at every pose.

    Args:
        robot: The arm.
        poses: Rows of joint positions that cover its range.
        limits: Those of the speeds, accelerations and efforts count.
        sample_time: In seconds.
        derating: The share of the speed and acceleration limits that it works with.
    """

    def __init__(
        self, robot: Robot, poses: Array, limits: ArmLimits, sample_time: float, derating: float
    ) -> None:
        self._robot, self.sample_time = robot, sample_time
        self._speeds, self._efforts = derating * sides(limits.speeds), sides(limits.efforts)
        self.top_speeds, top_efforts = np.abs([self._speeds, self._efforts]).max(axis=1)
        smaller_side = np.abs(sides(limits.accelerations)).min(axis=0)
        self._accelerations = derating * _USED_ACCELERATION * smaller_side
        self._limited = np.flatnonzero(np.isfinite(smaller_side)).tolist()
        par = SimpleNamespace(**robot.stated_parameters)  # stored designs rest on these gains
        inertias = _diagonal_inertias(robot, poses, par).max(axis=1)
        weight = np.abs(stacked(robot.own_weight(poses.T, par), poses)).max(axis=1)
        spare = np.maximum(top_efforts - weight, _LEAST_SPARE_EFFORT * top_efforts)
        # Coming to rest from full speed, such a system brakes with at most pole * speed / e.
        affordable = np.e * spare / (inertias * self.top_speeds)
        self.poles = np.minimum(affordable, min(_POLE_PER_SAMPLE / sample_time, _FASTEST_POLE))
        # Twice what the worst pose allows, since most allow more.
        self._ramps = np.minimum(
            self.top_speeds / (_RAMP_SAMPLES * sample_time), 2 * spare / inertias
        )
        gains = np.array([_optimal_gains(pole, sample_time) for pole in self.poles]).T
        self._position_gains, self._speed_gains = gains[0] / gains[1], gains[1]
        usual = self.top_speeds * (self.poles * inertias + robot.damping(par))
        self._effort_scales = np.maximum(top_efforts, usual)

    def feedback(self, x: Array, v: Array, par: SimpleNamespace) -> list[float]:
        """The efforts that take the arm to the pose v."""
        return self._efforts_for(x, self.wanted_speeds(v - x[: len(v)]), par)

    def wanted_speeds(self, errors: Array) -> Array:
        """s for the errors v - q: within the speed limits, and slow enough to stop at v."""
        wanted = [
            np.clip(_approach_speed(error, gain, _PLANNED_BRAKING * most), low, high)
            for error, gain, most, low, high in zip(
                errors,
                self._position_gains,
                self._accelerations,
                *(_CRUISE * self._speeds),
                strict=True,
            )
        ]
        return np.array(wanted)

    def fallback(self, x: Array, par: SimpleNamespace) -> list[float]:
        """Stop, and carry the arm's weight."""
        return self._efforts_for(x, np.zeros(len(self.poles)), par)

    def seconds_for(self, move: Array) -> float:
        """See `Drive`."""
        ramps = 2 * self.top_speeds / self._accelerations
        return float((1.5 * np.abs(move) / self.top_speeds + ramps + 10 / self.poles).max())

    def weights(self) -> DriveFields:
        """The `Model` fields of the cost whose optimum is this feedback near its reference.

        It is (pole q)² + (4ζ² - 2) q'² + (q'' / pole)², and its cost-to-go shapes the level sets.
        """
        unit, per_sample = 1 / self.top_speeds**2, self.poles * self.sample_time
        return {
            "state_weight": np.concatenate([unit * self.poles**2, unit * _SPEED_WEIGHT]).tolist(),
            "change_weight": np.concatenate([0 * unit, unit / per_sample**2]).tolist(),
            "input_weight": (_INPUT_WEIGHT / self._effort_scales**2).tolist(),
        }

    def _efforts_for(self, x: Array, wanted_speeds: Array, par: SimpleNamespace) -> list[float]:
        """Where one joint lacks the effort, all accelerate less, so that they stay decoupled."""
        robot, (q, speeds) = self._robot, np.split(np.array(x), 2)
        ahead, rest, damping = _AHEAD * self.sample_time, [0.0] * len(q), robot.damping(par)
        # Only speeding up is limited, since a light joint must be free to resist a push.
        ramp, stop = self._ramps, -self._speed_gains * speeds
        accelerations = self._speed_gains * (wanted_speeds - speeds)
        accelerations = np.clip(accelerations, np.minimum(stop, -ramp), np.maximum(stop, ramp))
        for joint in self._limited:
            # A joint that is this fast is being pushed, and may resist with more.
            excess = speeds[joint] - np.clip(speeds[joint], *self._speeds[:, joint])
            most = self._accelerations[joint] + self._speed_gains[joint] * abs(excess)
            accelerations[joint] = np.clip(accelerations[joint], -most, most)
        # Damping acts on half of a sample's speed change in a heavy joint, on all in a light one.
        drag, posture = 0.75 * self.sample_time * damping, robot.posture(q + ahead * speeds, par)
        bias = np.array(posture.efforts(speeds, rest, par.gravity)) + damping * speeds
        inertial = np.array(posture.efforts(rest, accelerations, 0.0)) + drag * accelerations
        low, high = self._efforts
        least = _LEAST_SPARE_EFFORT * (high - low) / 2
        upper = lower = bias
        if robot.is_compensated:  # the limits bound the command, and its sum with the weight
            total = bias + np.array(robot.own_weight(q + ahead * speeds, par))
            upper, lower = np.maximum(bias, total), np.minimum(bias, total)
        room_up = np.maximum(_USED_EFFORT * high - upper, least)
        room_down = np.maximum(lower - _USED_EFFORT * low, least)
        overload = reduce(np.maximum, [*(inertial / room_up), *(-inertial / room_down)], 1.0)
        accelerations = accelerations / overload
        efforts = posture.efforts(speeds + ahead * accelerations, accelerations, par.gravity)
        return list(np.array(efforts) + damping * speeds + drag * accelerations)


def _approach_speed(error: Array, gain: float, braking: float) -> Array:
    """The proximate time-optimal servo's curve: gain e, and from its tangent on √(2 b |e|) - c."""
    if np.isinf(braking):
        return gain * error
    offset = braking / (2 * gain)
    distance = np.maximum(abs(error), offset / gain)
    return error / distance * (np.sqrt(2 * braking * distance) - offset)


def _optimal_gains(pole: float, sample_time: float) -> Array:
    """The LQR gains on a double integrator's position and speed, for the cost of `weights`."""
    step = pole * sample_time
    a, b = np.array([[1, step], [0, 1]]), np.array([[step**2 / 2], [step]])
    weights = Weights(np.diag([1.0, _SPEED_WEIGHT]), np.eye(1), np.zeros((2, 1)))
    return -solve_riccati(a[None], b[None], weights)[0][0, 0] * [pole**2, pole]


def _diagonal_inertias(robot: Robot, poses: Array, par: SimpleNamespace) -> Array:
    """M_jj, by joint and pose. Refuses an arm that some effort would accelerate without bound."""
    matrices = np.array([stacked(row, poses) for row in robot.posture(poses.T, par).mass_matrix()])
    diagonals = np.einsum("jjp->jp", matrices)
    for joint, inertias in zip(robot.tree.controlled, diagonals, strict=True):
        if not inertias.min() > 1e-14 * diagonals.max():
            raise ModelError(
                f"{robot.tree.links[joint.child]} has no inertia about the axis of {joint}. "
                "Correct its <inertia>."
            )
    return diagonals


def stacked(values: Values, poses: Array) -> Array:
    """By joint and pose, also where a joint's value is the same for all."""
    return np.array([np.broadcast_to(item, len(poses)) for item in values])

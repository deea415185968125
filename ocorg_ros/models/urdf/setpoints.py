"""An arm that takes positions or velocities, which its maker's servo then follows.

The model's state is the setpoint (q, w), and not the arm. A servo that lags and does not overshoot
gives a weighted mean of past setpoints, so it keeps every limit on position, speed and acceleration
that the setpoint keeps, whatever its lag.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.models.urdf.drive import Drive, DriveFields
from ocorg_ros.models.urdf.limits import ArmLimits, sides
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.plant.model import Model, Setpoints

#: The shares of the limits that a setpoint uses. The rest is for a servo that overshoots, and
#: for the ripple that stepwise positions leave in the speed of a quick one.
_CRUISE, _USED_ACCELERATION, _USED_EFFORT = 0.85, 0.95, 0.85
#: The share of the acceleration that it plans to brake with. The rest is for the joints' coupling.
_BRAKING = 0.9
#: Without an acceleration limit, the seconds to full speed: if efforts bound it too, and if not.
_RAMP, _RAMP_WITHOUT_EFFORTS = 0.1, 0.5
#: The share of an effort limit that is taken to be free for acceleration, whatever the load.
_LEAST_SPARE_EFFORT = 0.1
#: The share of the poses in which a joint may lack the effort for its acceleration.
_HEAVY_POSES = 0.1
_APPROACH = 1.5  # samples; the last distance shrinks by 1 / this in each
_METRES_PER_RADIAN = 0.2  # of a sliding joint's following error
_log = logging.getLogger("ocorg")


class Profile:
    """The near time-optimal feedback for a double integrator (a proximate time-optimal servo).

    At the distance e a joint heads for the speed s from which it can still stop: e = h s + s² / 2b,
    with the deceleration b and the time constant h. Where inverse dynamics call for too much
    effort, all accelerate less, and a joint with viscous damping goes no faster than its spare
    effort can drive it.
    """

    def __init__(self, robot: Robot, limits: ArmLimits, poses: Array, sample_time: float) -> None:
        self._robot, self._sample_time = robot, sample_time
        speeds, efforts, stated = map(sides, (limits.speeds, limits.efforts, limits.accelerations))
        is_rated = np.isfinite(efforts).all(axis=0) & (not robot.inertia_flaw)
        self._rated, self._efforts = np.flatnonzero(is_rated), _USED_EFFORT * efforts[:, is_rated]
        self._cruise, top_speeds = _CRUISE * speeds, np.abs(speeds).max(axis=0)
        most = _USED_ACCELERATION * np.abs(stated).min(axis=0)
        ramps = top_speeds / np.where(is_rated, _RAMP, _RAMP_WITHOUT_EFFORTS)
        self.accelerations = np.where(np.isfinite(most), most, ramps)
        self.guessed = [robot.joints[j] for j in np.flatnonzero(~is_rated & np.isinf(most))]
        self._slowest = np.abs(self._cruise).min(axis=0)
        if is_rated.any():
            self._fit_to_efforts(poses)
        self.decelerations = _BRAKING * self.accelerations

    def toward(self, x: Array, v: Array, par: SimpleNamespace) -> Array:
        """The next sample's speeds, on the way to the pose v."""
        away, ahead = v - x[: len(v)], _APPROACH * self._sample_time
        root = np.sqrt(ahead**2 + 2 * np.abs(away) / self.decelerations)
        return self._next_speeds(x, np.clip(2 * away / (ahead + root), *self._cruise), par)

    def to_rest(self, x: Array, par: SimpleNamespace) -> Array:
        """The next sample's speeds, on the way to a stop."""
        return self._next_speeds(x, np.zeros(len(self.accelerations)), par)

    def seconds_for(self, move: Array) -> float:
        """See `Drive`."""
        times = np.abs(move) / self._slowest + 2 * self._slowest / self.decelerations
        return float(1.1 * times.max()) + 10 * self._sample_time

    def _fit_to_efforts(self, poses: Array) -> None:
        """Lower each acceleration to what nearly all poses afford."""
        robot, par = self._robot, SimpleNamespace(**self._robot.parameters)
        weights, inertias = (
            robot.holding_efforts(poses.T, par),
            robot.posture(poses.T).mass_matrix(),
        )
        for joint, effort in zip(self._rated, np.abs(self._efforts).min(axis=0), strict=True):
            spare = np.maximum(effort - np.abs(weights[joint]), _LEAST_SPARE_EFFORT * effort)
            affordable = np.quantile(
                spare / np.maximum(inertias[joint][joint], 1e-12), _HEAVY_POSES
            )
            self.accelerations[joint] = min(self.accelerations[joint], affordable)
            fastest = np.quantile(spare, _HEAVY_POSES) / max(robot.damping(par)[joint], 1e-12)
            self._slowest[joint] = min(self._slowest[joint], fastest)
            if (share := np.mean(_USED_EFFORT * np.abs(weights[joint]) > effort)) > 0:
                _log.warning(
                    "In %.3g%% of its poses, the arm of %s weighs more than the effort limit of %s "
                    "can hold. Targets there are not refused. Check its masses, and `gravity`.",
                    *(100 * share, robot.path.name, robot.joints[joint]),
                )

    def _next_speeds(self, x: Array, wanted: Array, par: SimpleNamespace) -> Array:
        q, speeds = np.split(np.array(x), 2)
        if not len(self._rated):
            return speeds + self._sample_time * self._accelerations_for(wanted - speeds)
        posture, rest, rated = self._robot.posture(q, par), [0.0] * len(q), self._rated
        damping = np.maximum(np.array(self._robot.damping(par))[rated], 1e-9)
        load = np.array(posture.efforts(speeds, rest, par.gravity))[rated]
        down, up = self._spare_efforts(load)
        capped = list(wanted)
        for joint, low, high in zip(rated, -down / damping, up / damping, strict=True):
            capped[joint] = np.clip(wanted[joint], low, high)
        accelerations = self._accelerations_for(np.array(capped) - speeds)
        inertial = np.array(posture.efforts(rest, accelerations, 0.0))[rated]
        down, up = self._spare_efforts(load + damping * speeds[rated])
        overload = reduce(np.maximum, [*(inertial / up), *(-inertial / down)], 1.0)
        return speeds + self._sample_time * accelerations / overload

    def _accelerations_for(self, change: Array) -> Array:
        return np.clip(change / self._sample_time, -self.accelerations, self.accelerations)

    def _spare_efforts(self, load: Array) -> tuple[Array, Array]:
        """Downward and upward, of the joints that have an effort limit."""
        low, high = self._efforts
        least = _LEAST_SPARE_EFFORT * (high - low) / 2
        return np.maximum(load - low, least), np.maximum(high - load, least)


def setpoint_drive(
    robot: Robot,
    limits: ArmLimits,
    poses: Array,
    home: Array,
    sample_time: float,
    interface: str,
    following_error: float,
) -> Drive:
    """q⁺ = q + T w⁺, and the input is q⁺ or w⁺. `poses` are rows that cover the joints' range."""
    profile, count = Profile(robot, limits, poses, sample_time), len(home)
    takes_positions, rest = interface == "position", [0.0] * count
    if profile.guessed:
        _log.warning(
            "%s gives no acceleration limit for %s, and no efforts and inertias to derive one "
            "from. Full speed is taken to need %g s. Give joint_limits:=FILE, or "
            "limits.%s_acceleration:=[low,high].",
            *(robot.path.name, ", ".join(profile.guessed), _RAMP_WITHOUT_EFFORTS),
            profile.guessed[0],
        )

    def dynamics(x: Array, u: Array, par: SimpleNamespace) -> list[float]:
        q = x[:count]
        return [*u, *((u - q) / sample_time)] if takes_positions else [*(q + sample_time * u), *u]

    def command(x: Array, speeds: Array) -> list[float]:
        return list(x[:count] + sample_time * speeds if takes_positions else speeds)

    # V then counts a speed like the distance that it takes to stop from the top speed.
    top_speeds = np.abs(sides(limits.speeds)).max(axis=0)
    distances = top_speeds * np.maximum(top_speeds / profile.decelerations, 5 * sample_time)
    slides = np.array([joint.kind == "prismatic" for joint in robot.tree.controlled])
    longest = profile.seconds_for(np.ptp(poses, axis=0))
    fields: DriveFields = {
        "inputs": {f"{joint}_{interface}": None for joint in robot.joints},
        "dynamics": dynamics,
        "steady_state": lambda v, par: ([*v, *rest], v if takes_positions else rest),
        "feedback": lambda x, v, par: command(x, profile.toward(x, v, par)),
        "fallback": lambda x, par: command(x, profile.to_rest(x, par)),
        "fallback_input": home.tolist() if takes_positions else rest,
        "initial_input": home.tolist() if takes_positions else rest,
        "state_weight": (np.concatenate([distances, top_speeds]) ** -2.0).tolist(),
        "input_weight": 1e-12,
        "decelerations": tuple(profile.decelerations.tolist()),
        "accelerations": tuple(profile.accelerations.tolist()),
        "setpoints": Setpoints(
            takes_positions=takes_positions,
            following_errors=(following_error * np.where(slides, _METRES_PER_RADIAN, 1)).tolist(),
            longest_move=math.ceil(longest / sample_time),
        ),
    }
    return Drive(fields, profile.seconds_for)


def with_servo(model: Model, lag: float) -> Model:
    """The arm itself, behind a servo that trails a ramp by `lag` seconds; discretised exactly.

    A position servo is critically damped, and a velocity servo of first order.
    """
    assert model.setpoints is not None
    if not lag:
        return model
    count, step = len(model.inputs), model.sample_time
    takes_positions = model.setpoints.takes_positions

    def dynamics(x: Array, u: Array, par: SimpleNamespace) -> list[float]:
        q, w = x[:count], x[count:]
        if not takes_positions:
            kept = math.exp(-step / lag)
            return [*(q + step * u + lag * (1 - kept) * (w - u)), *(u + kept * (w - u))]
        pole = 2 / lag
        kept, rise = math.exp(-pole * step), (w + pole * (q - u)) * step
        return [*(u + kept * (q - u + rise)), *(kept * (w - pole * rise))]

    return replace(model, dynamics=dynamics)

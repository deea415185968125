"""Notices when `gravity_compensated` says the opposite of what an arm's driver does."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.plant.plant import Plant

#: Seconds that are averaged, and how many such windows in a row must agree.
_WINDOW, _AGREEING = 0.08, 3
#: The least |g| to judge, as a share of that in the heaviest pose. Friction could pass for less.
_LEAST_WEIGHT = 0.3
#: The largest |r ∓ g| / |g|, which allows for friction and errors of the URDF.
_TOLERANCE = 0.3
#: The weight must fit this much better than any payload up to this share of the arm's mass.
_BETTER, _MOST_PAYLOAD = 0.7, 1 / 3
#: The random poses among which the heaviest is sought; the share of a speed limit that is motion.
_POSES, _MOVING = 100, 0.02
_ADDED = (
    "The arm moves as if its driver added the arm's weight to each effort, so it gets that weight "
    "twice and may break its limits. Set gravity_compensated:=true."
)
_LACKING = (
    "The arm sags as if nothing carried its weight, and may break its limits. Unless it holds a "
    "very heavy load, its driver does not add the weight: set gravity_compensated:=false."
)


class WeightCheck:
    """Compares the model's residual r = M q'' + C q' + D q' + g - u with the gravity torque g.

    A driver that adds the weight unasked gives r = g, and one that fails to gives r = -g. A payload
    or friction has another pattern over the joints. Brakes may give any, so only an arm that moves
    is judged. Each effort counts as a share of its range.
    """

    def __init__(self, plant: Plant, model: RobotModel) -> None:
        self._plant, self._is_compensated = plant, model.gravity_compensated
        self._robot = model.robot.compensated() if self._is_compensated else model.robot
        self._scales = plant.input_high - plant.input_low
        self._samples = max(round(_WINDOW / plant.sample_time), 1)
        poses = plant.declared_references.random(np.random.default_rng(0), _POSES)
        weights = zip(self._robot.own_weight(poses.T, plant.par), self._scales, strict=True)
        squares = sum((weight / scale) ** 2 for weight, scale in weights)
        self._least = _LEAST_WEIGHT * np.sqrt(np.max(squares))
        self._most_payload = _MOST_PAYLOAD * model.robot.moving_mass
        self._window: list[tuple[Array, Array]] = []
        self._agreeing = 0

    @classmethod
    def of(cls, plant: Plant) -> WeightCheck | None:
        """None unless the plant is an arm that takes efforts."""
        model = plant.model
        if isinstance(model, RobotModel) and model.interface == "effort":
            return cls(plant, model)
        return None

    def step(self, x: Array, u: Array, is_valid: bool) -> dict[str, str]:
        """Take in a sample's state and command. Returns the warning by its cause, if any."""
        self._window = [*self._window, (x, u)] if is_valid else []
        if len(self._window) > self._samples:
            self._agreeing = self._agreeing + 1 if self._shows_the_weight() else 0
            del self._window[:-1]
        if self._agreeing < _AGREEING:
            return {}
        return {"gravity": _LACKING if self._is_compensated else _ADDED}

    def _shows_the_weight(self) -> bool:
        states, commands = (np.array(rows) for rows in zip(*self._window, strict=True))
        par, count, robot = self._plant.par, self._plant.m, self._robot
        q = states[:, :count].mean(axis=0).tolist()
        weight = np.array(robot.own_weight(q, par)) / self._scales
        size = np.linalg.norm(weight)
        if not size > self._least:
            return False
        rates = (states[-1] - states[0]) / (self._samples * self._plant.sample_time)
        speeds, accelerations = rates[:count].tolist(), rates[count : 2 * count].tolist()
        if not (np.abs(speeds) > _MOVING * self._plant.state_high[count : 2 * count]).any():
            return False
        loaded = SimpleNamespace(**vars(par) | {"payload": par.payload + self._most_payload})
        needed, with_load = (
            np.array(robot.posture(q, case).efforts(speeds, accelerations, par.gravity))
            for case in (par, loaded)
        )
        applied = commands[:-1].mean(axis=0) - robot.damping(par) * speeds
        residual, load = (needed - applied) / self._scales, (needed - with_load) / self._scales
        by_weight = np.linalg.norm(residual - (-weight if self._is_compensated else weight))
        share = np.clip(residual @ load / max(load @ load, 1e-300), 0, 1)
        by_load = np.linalg.norm(residual - share * load)
        return bool(by_weight < min(_TOLERANCE * size, _BETTER * by_load))

"""The safe sets of a robust design; docs/robust.md has the guarantee and its symbols.

Here x is a measurement. A set contains it only if every true state within the noise's bound of it
keeps the constraints while v is held, under every disturbance and noise within the bounds. Noise
may then carry the measurement out of the set again, so the last v is held while `may_hold` is true.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.rollout_kernels import PATIENCE
from ocorg_ros.closed_loop.system import System
from ocorg_ros.errors import InputError
from ocorg_ros.governor import robust_kernels


def robust_safe_set(system: System, name: str, horizon: int = 0) -> RobustPredictive:
    """The robust form of the safe set `predictive`, `variable` or `maximal`."""
    if name == "fixed":
        raise InputError(
            "safe_set:=fixed cannot work with robust bounds: a level smaller than the designed "
            "one need not withstand them. Use safe_set:=variable or predictive."
        )
    kinds = {"predictive": RobustPredictive, "variable": RobustLevel, "maximal": RobustMaximal}
    return kinds[name](system, horizon)


class RobustPredictive:
    """A tube around the prediction keeps the constraints until it lies within the level."""

    def __init__(self, system: System, horizon: int = 0) -> None:
        self._loop, self.horizon = system.loop, horizon or system.horizon
        self._longest = max(self.horizon, PATIENCE * system.horizon)
        self._tube = robust_kernels.Tube.of(system.design)
        self._surely_arrives = system.bind(robust_kernels.surely_arrives, self._tube)
        self._may_arrive = system.bind(robust_kernels.may_arrive, self._tube)

    def contains(self, x: Array, v: Array) -> bool:
        return self.stays_admissible(x, v, self.horizon)

    def margins(self, x: Array, v: Array) -> Array:
        self._load(x, v)
        self._surely_arrives(self.horizon, True)
        return self._tube.slacks.copy()

    def stays_admissible(self, x: Array, v: Array, horizon: int) -> bool:
        """Whether the tube enters the level set within `horizon` samples."""
        self._load(x, v)
        return bool(self._surely_arrives(horizon, False))

    def may_hold(self, x: Array, v: Array) -> bool:
        """Whether the true state may still be where holding v is guaranteed."""
        self._load(x, v)
        return bool(self._may_arrive(self._longest))

    def _load(self, x: Array, v: Array) -> None:
        self._loop.x[:], self._loop.asked[:] = x, v


class RobustLevel(RobustPredictive):
    """sqrt V(x, v) + ε <= sqrt Γ(v), where ε is the most that noise changes sqrt V."""

    def __init__(self, system: System, horizon: int = 0) -> None:
        super().__init__(system, horizon)
        self.horizon = 0  # it predicts nothing
        self._level_slack = system.bind(robust_kernels.level_slack, self._tube)

    def contains(self, x: Array, v: Array) -> bool:
        return bool(self.margins(x, v).min() >= 0)

    def margins(self, x: Array, v: Array) -> Array:
        self._load(x, v)
        return np.array([self._level_slack()])


class RobustMaximal(RobustLevel):
    """A linear plant's largest set in which no input saturates, joined with the level.

    The level reaches into saturation, so it serves references at which that set is empty.
    """

    def __init__(self, system: System, horizon: int = 0) -> None:
        from ocorg_ros.governor.robust_maximal import unsaturated_set

        super().__init__(system, horizon)
        self._normals, self._offsets, self._noise_margin = unsaturated_set(system.design)

    def margins(self, x: Array, v: Array) -> Array:
        return np.maximum(self._slacks(x, v) - self._noise_margin, super().margins(x, v))

    def may_hold(self, x: Array, v: Array) -> bool:
        return bool((self._slacks(x, v) + self._noise_margin).min() >= 0) or super().may_hold(x, v)

    def _slacks(self, x: Array, v: Array) -> Array:
        return self._offsets - self._normals @ np.concatenate([x, v])

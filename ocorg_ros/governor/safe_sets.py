"""Sets of pairs (x, v) from which holding v is safe for ever.

V is the design's Lyapunov function, and Γ(v) the level below which V falls and no limit breaks.
`margins` has a negative entry outside a set, and none inside.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.interfaces.protocols import SafeSet


def margins_of(safe_set: SafeSet) -> Callable[[Array, Array], Array] | None:
    """Its method `margins`, which a user's set need not have."""
    return getattr(safe_set, "margins", None)


class VariableLevel:
    """V(x, v) <= Γ(v)."""

    def __init__(self, system: System) -> None:
        self._level = system.level

    def contains(self, x: Array, v: Array) -> bool:
        return self._margin(x, v) >= 0

    def margins(self, x: Array, v: Array) -> Array:
        return np.array([self._margin(x, v)])

    def _margin(self, x: Array, v: Array) -> float:
        distance, radius, noise = self._level(x, v)
        return 1 - (distance + noise) / radius


class FixedLevel(VariableLevel):
    """V(x, v) <= V_max, the least Γ(v)."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._radius = system.design.fixed_radius

    def _margin(self, x: Array, v: Array) -> float:
        distance, radius, _ = self._level(x, v)
        return 1 - distance / min(self._radius, radius)  # V_max may come from samples of v


class Predictive:
    """Holding v keeps the margins until V(x, v) <= Γ(v), at most `horizon` samples on."""

    def __init__(self, system: System, horizon: int = 0) -> None:
        self._system, self.horizon = system, horizon or system.horizon

    def contains(self, x: Array, v: Array) -> bool:
        return self._system.stays_admissible(x, v, self.horizon)

    def margins(self, x: Array, v: Array) -> Array:
        return self._system.rollout_margins(x, v, self.horizon)


class Polyhedral:
    """H (x, v) <= b, such as the maximal output admissible set of a linear plant."""

    def __init__(self, normals: Array, offsets: Array) -> None:
        self.normals, self.offsets = normals, offsets

    def contains(self, x: Array, v: Array) -> bool:
        return bool(self.margins(x, v).min() >= 0)

    def margins(self, x: Array, v: Array) -> Array:
        return self.offsets - self.normals @ np.concatenate([x, v])

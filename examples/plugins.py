"""A planner, a safe set and a governor of one's own.

ocorg simulate algorithm:=examples/plugins.py:Smoothed safe_set:=examples/plugins.py:HalfLevel \\
    governor:=examples/plugins.py:Halving
"""

from numpy import ndarray

from ocorg_ros import SafeSet, SteadyCost, System


class Smoothed:
    """Moves a tenth of the way to the last optimum."""

    def __init__(self, system: System) -> None:
        pass

    def step(self, cost: SteadyCost, previous: ndarray) -> ndarray:
        return previous + 0.1 * (cost.minimiser() - previous)


class HalfLevel:
    """Half the designed radius, for a gentler plant. Any smaller level is invariant too."""

    def __init__(self, system: System) -> None:
        self.system = system

    def contains(self, x: ndarray, v: ndarray) -> bool:
        distance, radius, _ = self.system.level(x, v)
        return distance <= radius / 2


class Halving:
    """Halves the step until it is safe."""

    def __init__(self, system: System, safe_set: SafeSet) -> None:
        self.safe_set = safe_set

    def step(self, x: ndarray, desired: ndarray, previous: ndarray) -> ndarray:
        for _ in range(20):
            if self.safe_set.contains(x, desired):
                return desired
            desired = (previous + desired) / 2
        return previous

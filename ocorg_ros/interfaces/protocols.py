"""The three blocks that users can replace. Vectors are float numpy arrays.

A setting names a factory, `file.py:factory` or `package.module:factory`, which is called as
`factory(system)` for a planner or a safe set and `factory(system, safe_set)` for a governor.
"""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from ocorg_ros.arrays import Array
from ocorg_ros.steady.cost import SteadyCost


@runtime_checkable
class Planner(Protocol):
    """An online optimiser."""

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        """r_t from the cost of sample t - 1 and r_{t-1}. It is projected onto the reference set."""


@runtime_checkable
class SafeSet(Protocol):
    """Pairs (x, v) from which holding v breaks no constraint, ever.

    It may also have `margins(x, v)`: an array with no negative entry inside the set and one
    outside. The command governor needs that for vector references.
    """

    def contains(self, x: Array, v: Array) -> bool:
        """Whether (x, v) is in the set."""


@runtime_checkable
class Governor(Protocol):
    """Lets through as much of the desired reference as is safe."""

    def step(self, x: Array, desired: Array, previous: Array) -> Array:
        """v_t from x_t, r_t and v_{t-1}. An answer outside the safe set is discarded."""

"""Evaluates the constraints c(x, u) <= 0 with the measured disturbances' present values."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE
from ocorg_ros.plant.plant import Plant


class LimitCheck:
    """A disturbance that is NaN has its nominal value. `are_rates` marks the rate limits."""

    def __init__(self, plant: Plant) -> None:
        names, constraints = plant.disturbance_names, plant.constraints
        self._plant, self._usual = plant, np.array([getattr(plant.par, name) for name in names])
        self._values = constraints.values
        if names:
            self._values = plant.formula(
                "constraints",
                lambda x, u, values: constraints.scaled(x, u, plant.par_with(names, values)),
                (plant.initial_state, plant.input_guess, self._usual),
            )
        self.are_rates = constraints.enforced & np.char.startswith(constraints.names, "rate of ")

    def values(self, x: Array, u: Array, disturbances: Array | None) -> Array:
        """c(x, u) for a batch."""
        return self._values(x, u, *self._given(disturbances))

    def broken(self, x: Array, u: Array, disturbances: Array, has_past: bool = True) -> list[str]:
        """The names of the broken constraints.

        A rate limit does not count without a past command, or on a fallback that may ignore it.
        """
        plant = self._plant
        is_broken = ~(self._values.at(x, u, *self._given(disturbances)) <= VIOLATION_TOLERANCE)
        if not is_broken.any():
            return []
        fallbacks = (plant.fallback_input, plant.fallback_of(x))
        is_excused = plant.model.fallback_ignores_rate and any(np.allclose(u, f) for f in fallbacks)
        if is_excused or not has_past:
            is_broken &= ~self.are_rates
        return [plant.constraints.names[index] for index in np.flatnonzero(is_broken)]

    def _given(self, disturbances: Array | None) -> list[Array]:
        if not len(self._usual):
            return []
        known = self._usual if disturbances is None else disturbances
        return [np.where(np.isnan(known), self._usual, known)]

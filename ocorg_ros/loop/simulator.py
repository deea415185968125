"""The simulated plant, with process noise, sensor noise, an input delay and an operator."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.loop.operator import Operator
from ocorg_ros.plant.kinematics import position_speed_pairs
from ocorg_ros.plant.plant import Plant

#: Samples whose random numbers are drawn in one call.
_BATCH = 128


class Simulator:
    """x+ = f(x, u) + w, and the sensors see x + e, with w and e uniform within their bounds.

    `state` is x, and `measurement` holds the readings that `sensors` names.

    Args:
        plant: The true plant.
        disturbance: The bound on w, per state.
        noise: The bound on e, per state.
        seed: Of w and e.
        sensors: What is read. Default: all states.
        delay: Samples by which every command acts later than in `plant`.
        operator: Who stops the plant or takes its inputs over, if anyone does.
    """

    def __init__(
        self,
        plant: Plant,
        disturbance: Array,
        noise: Array,
        seed: int = 0,
        sensors: Sensors | None = None,
        delay: int = 0,
        operator: Operator | None = None,
    ) -> None:
        self.plant, self.sensors = plant, sensors or Sensors(plant)
        is_random = disturbance.any() or noise.any()
        self._errors = _uniform_errors(noise, disturbance, seed) if is_random else None
        self._delay_line = deque([plant.initial_input] * delay if delay else [])
        names = plant.disturbance_names
        self.disturbances = np.array([getattr(plant.par, name) for name in names])
        self._par = plant.par_with(names, self.disturbances) if names else None
        self._dynamics = (
            plant.formula(
                "disturbed",
                lambda x, u, values: plant.next_state(x, u, plant.par_with(names, values)),
                (plant.initial_state, plant.input_guess, self.disturbances),
            )
            if names
            else None
        )
        self._acting: Array | None = None
        self.operator, self._samples = operator or Operator(), 0
        self._speeds = [j for _, j in position_speed_pairs(plant)] if self.operator.stop else []
        self.state = plant.start
        self._sense(self._perturbed(self.state))

    def disturb(self, values: Array) -> None:
        """Set the measured disturbances, from this sample on."""
        self.disturbances = np.array(values, dtype=float)
        if names := self.plant.disturbance_names:
            self._par = self.plant.par_with(names, self.disturbances)
        self._sense(self._seen)

    def step(self, u: Array) -> None:
        """Advance by one sample."""
        self._delay_line.append(u)
        command = self._delay_line.popleft()
        if self._samples in self.operator.manual:
            command = self.input if self.operator.input is None else self.operator.input
        self._acting = command
        if self._dynamics is None:
            following = self.plant.dynamics.at(self.state, command)
        else:
            following = self._dynamics.at(self.state, command, self.disturbances)
        following = self._perturbed(following)
        if self._samples in self.operator.stop:
            following[: self.plant.declared] = self.state[: self.plant.declared]
            following[self._speeds] = 0.0
        self.state, self._samples = following, self._samples + 1
        self._sense(self._perturbed(following))

    @property
    def input(self) -> Array:
        """The inputs' real values since the last sample."""
        return self.plant.initial_input if self._acting is None else self._acting

    @property
    def obeys(self) -> bool:
        """Whether this sample's command will act."""
        return not (self._samples in self.operator.stop or self._samples in self.operator.manual)

    def _sense(self, seen: Array) -> None:
        self._seen = seen
        self.measurement = self.sensors.read(self.plant, seen, self._acting, self._par)

    def _perturbed(self, x: Array) -> Array:
        return x if self._errors is None else x + next(self._errors)


def _uniform_errors(noise: Array, disturbance: Array, seed: int) -> Iterator[Array]:
    """e_0, w_0, e_1, w_1, ...: the order in which the simulator adds them."""
    rng, bounds = np.random.default_rng(seed), np.tile([noise, disturbance], (_BATCH, 1))
    while True:
        yield from bounds * rng.uniform(-1, 1, bounds.shape)

"""The extended Kalman filter of `filter.py` as an object, with its warnings as sentences."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator import filter_kernels
from ocorg_ros.estimator.angle_kernels import SEEN
from ocorg_ros.estimator.changes import changes, spelled
from ocorg_ros.estimator.filter import new_filter
from ocorg_ros.estimator.plausibility_kernels import FAULT_SAMPLES
from ocorg_ros.estimator.tuning import Tuning


class Estimator:
    """Estimates x, d and θ into the system's `correction`. Call `update` and `applied` in turn.

    Args:
        system: The closed loop, with its sensors.
        adapts: If false, the loop gets the model as it is and the readings as they are.
        tuning: What is known of the sensors and the parameters.
    """

    def __init__(self, system: System, adapts: bool = True, tuning: Tuning | None = None) -> None:
        self._system, self._n = system, system.plant.n
        self.memory = memory = new_filter(system, adapts, tuning or Tuning())
        self.state = system.plant.initial_state.copy()
        # `warnings` runs at every sample. While these keep their first bytes, it has nothing to do.
        flags = (memory.plausibility.set_aside, memory.speeds.contradictions, memory.angles.kinds)
        self._flags = [item.data for item in (*flags, memory.at_bound)]
        self._all_clear = b"".join(self._flags)

    def update(self, y: Array, elapsed: int = 1) -> None:
        """Take in the readings, `elapsed` samples after the last ones. NaN is no reading."""
        self.memory.y[:] = y
        self._update(elapsed)
        self.state = self._system.loop.x.copy()

    @cached_property
    def _update(self) -> Callable[[int], int]:
        return self._system.bind(filter_kernels.update, self.memory)

    def applied(self, u: Array) -> None:
        """Take in the command that was sent."""
        self.memory.u[:] = u

    def restore(self, correction: Array, state: Array) -> None:
        """Resume from the estimate that a node had before its restart."""
        memory, n = self.memory, self._n
        memory.estimate[n:] = self._system.correction[:] = correction
        memory.plausibility.last_good[:] = correction[: memory.plausibility.last_good.shape[1]]
        memory.covariance[n:, n:] *= 0.01
        memory.estimate[:n] = self._system.loop.x[:] = self.state = np.array(state, dtype=float)
        count = memory.angles.count
        memory.angles.restored[:count] = self.state[memory.channels[:count]]

    def unwrapped(self, y: Array | list[float]) -> Array:
        """The last readings, with the turns that were added to the angles among them."""
        return y + self.memory.angles.turns[: len(y)]

    def changes(self, with_measured: bool = False) -> dict[str, dict[str, float]]:
        """The estimated parameters, and maybe the measured ones, that have left the model's."""
        system = self._system
        names = system.sensors.varying if with_measured else system.sensors.estimated
        values = system.correction[self._n :].tolist()
        return changes(system.plant, dict(zip(names, values, strict=False)))

    @property
    def set_aside(self) -> Mask:
        """Per channel, whether the last reading was rejected as an outlier."""
        return self.memory.plausibility.set_aside > 0

    def explain(self, channel: int) -> str:
        """Why this channel is faulty, and what to do about it."""
        name, checks = self._system.sensors.names[channel], self.memory.plausibility
        if checks.stuck[channel] >= FAULT_SAMPLES:
            return (
                f"The reading of {name} is frozen at {checks.last[channel]:.6g}, although it must "
                "have moved. Check the sensor, the driver and the actuator. If brakes held the "
                "plant, enable the loop again."
            )
        reading = self.memory.y[channel]
        if checks.outliers[channel] >= FAULT_SAMPLES:
            return (
                f"The reading of {name} leaps by more than the plant could, now to {reading:.6g}. "
                "Check the sensor, its unit and its name."
            )
        return f"The reading of {name} is {reading}. Check the sensor."

    def warnings(self) -> dict[str, str]:
        """By cause: rejected readings, undeclared angles, and estimates at or beyond a bound."""
        if b"".join(self._flags) == self._all_clear and not self._system.is_redesigned:
            return {}
        memory, names, found = self.memory, self._system.sensors.names, {}
        for k, is_set_aside in enumerate(memory.plausibility.set_aside.tolist()):
            if is_set_aside:
                found[f"outlier {names[k]}"] = (
                    f"The reading {memory.y[k]:.6g} of {names[k]} cannot be true, and is set aside."
                )
        for pair, count in enumerate(memory.speeds.contradictions.tolist()):
            if abs(count) > 2 * FAULT_SAMPLES:  # a speed that is merely late soon changes
                position = names[memory.speeds.positions[pair]]
                speed, value = names[memory.speeds.speeds[pair]], memory.speeds.last_speed[pair] + 0
                found[f"speed {speed}"] = (
                    f"The reading of {speed} stays at {value:.6g} while {position} moves, so the "
                    f"change of {position} stands in for it. Mend the driver, or leave {speed} out "
                    "of measured:=."
                )
        for k, kind in enumerate(memory.angles.kinds.tolist()):
            if kind == SEEN:
                found[f"angle {names[k]}"] = (
                    f"The reading of {names[k]} has wrapped by a whole turn, so it is taken for an "
                    f"angle. Say so with angles:={names[k]}, or with angles= in the model."
                )
        if (state := memory.at_bound[0]) >= 0:
            name = self._system.plant.state_names[state]
            found[f"bound {name}"] = (
                f"The estimated error of {name} is at its bound: the inputs could not supply or "
                "undo more. Check the actuator, the load and the model."
            )
        if self._system.is_redesigned and (moved := self.changes(with_measured=True)):
            words = ", ".join(spelled(*item) for item in list(moved.items())[:3])
            found["range"] = (
                f"The parameters are outside the range that the design was checked for: {words}. "
                "Gains and levels are now designed online, with a coarser check. If that lasts, "
                "put the values into the model."
            )
        return found

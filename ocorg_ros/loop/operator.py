"""The simulated operator, who stops the plant or takes its inputs over."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.plant.plant import Plant


@dataclass(frozen=True, eq=False)
class Operator:
    """What the `sim.operator.*` settings ask for.

    Args:
        stop: The samples in which brakes hold the states, with every speed at zero.
        manual: The samples in which `input` acts in place of the command.
        input: None if the inputs stay where they were.
        tells: "enable", "inputs", both or neither.
    """

    stop: range = range(0)
    manual: range = range(0)
    input: Array | None = None
    tells: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: Settings, plant: Plant) -> Operator:
        stop, manual = (
            _samples(settings[f"sim.operator.{name}"], plant.sample_time)
            for name in ("stop", "manual")
        )
        given = np.array(settings["sim.operator.input"])
        if len(given) and not settings["sim.operator.manual"]:
            raise InputError("sim.operator.input needs a time: set sim.operator.manual:=[from,to].")
        if len(given) and (len(given) != plant.m or (plant.clip_input(given) != given).any()):
            raise InputError(
                f"sim.operator.input cannot be {given.tolist()}. Give a value within its limits "
                f"for each of: {', '.join(plant.input_names)}."
            )
        return cls(stop, manual, given if len(given) else None, settings["sim.operator.tells"])


def _samples(seconds: tuple[float, float] | None, sample_time: float) -> range:
    times = (min(max(time / sample_time, 0), sys.maxsize // 2) for time in seconds or (0, 0))
    return range(*(math.ceil(time - 1e-6) for time in times))

"""The filter's settings, and the parameters that it estimates when none is named."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.sensitivity import acting_parameters


@dataclass(frozen=True)
class Tuning:
    """What is left out is found from the model and the readings.

    Args:
        noise: Sensor -> the standard deviation of its readings.
        uncertainty: Parameter -> the standard deviation of its value in the model.
        drift_time: Parameter -> the seconds in which it may change by its uncertainty.
    """

    noise: Mapping[str, float] = field(default_factory=dict)
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    drift_time: Mapping[str, float] = field(default_factory=dict)

    def check(self, sensors: Sequence[str], estimated: Sequence[str]) -> None:
        """Refuse a name that would have no effect."""
        uncertain = [name for name, size in self.uncertainty.items() if size]
        for family, given, valid, kind in (
            ("noise", self.noise, sensors, "no sensor"),
            ("uncertainty", uncertain, estimated, "not estimated"),
            ("drift_time", self.drift_time, estimated, "not estimated"),
        ):
            for name in sorted({*given} - {*valid}):
                hint = choices_hint(name, valid) if valid else "Drop the setting."
                raise InputError(
                    f"estimator.{family}.{name} has no effect: '{name}' is {kind}. {hint}"
                )


def default_estimates(plant: Plant, measured: Sequence[str], tuning: Tuning) -> list[str]:
    """The parameters that the sensors can show, the inputs' gains and the commands' delay.

    A parameter of 0 is left out unless it has bounds or an uncertainty, as its prior has no scale.
    """
    if plant.model.setpoints:
        return []
    outputs = [name for name in plant.output_names if name in measured]
    sized = {*plant.model.parameter_bounds, *tuning.uncertainty}
    names = [k for k in acting_parameters(plant, outputs) if plant.value_of(k) or k in sized]
    names = [k for k in (*names, *plant.implicit) if tuning.uncertainty.get(k) != 0]
    if plant.traces_with([*names, *plant.disturbance_names]):
        return names
    return [k for k in names if plant.traces_with([k, *plant.disturbance_names])]

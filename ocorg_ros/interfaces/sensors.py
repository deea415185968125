"""Which signals are measured, and which parameters are estimated."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.plant.plant import Plant


class Sensors:
    """The readings y are the measured states, then the measured outputs, then the disturbances.

    Args:
        plant: The model.
        measured: The states and outputs that have a sensor; none means all states.
        estimate: The parameters to estimate.
        by_default: Whether those are the model's defaults, and not the user's choice.
    """

    def __init__(
        self,
        plant: Plant,
        measured: Sequence[str] = (),
        estimate: Sequence[str] = (),
        by_default: bool = False,
    ) -> None:
        declared = plant.state_names[: plant.declared]
        _refuse_unknown("measured", measured, "state or output", declared + plant.output_names)
        parameters = [*plant.model.parameters, *plant.implicit]
        _refuse_unknown("estimate", estimate, "parameter", parameters)
        for name in set(estimate) & set(plant.disturbance_names):
            raise InputError(f"'{name}' is a measured disturbance, so drop it from estimate:=.")
        self.are_declared = bool(measured)
        self.states = [name for name in declared if name in (measured or declared)]
        self.outputs = [name for name in plant.output_names if name in measured]
        self.disturbances = list(plant.disturbance_names)
        self.names = self.states + self.outputs + self.disturbances
        self.estimated = list(dict.fromkeys(estimate))
        #: The parameters that are to explain a model error which the sensors cannot tell from an
        #: additive one. An input's gain does not, since the input may rest at 0.
        self.suspected = [k for k in self.estimated if not (by_default or k in plant.implicit)]
        #: The parameters that are part of the correction.
        self.varying = self.estimated + self.disturbances
        self.unmeasured = [name for name in declared if name not in self.states]
        if plant.model.setpoints:
            _check_servo_sensors(declared[: plant.m], self.unmeasured, self.estimated)
        #: Where each measured state and output stands among all states and outputs.
        self.channels = np.array(
            [plant.state_names.index(name) for name in self.states]
            + [plant.n + plant.output_names.index(name) for name in self.outputs]
        )

    def read(
        self, plant: Plant, x: Array, u: Array | None = None, par: SimpleNamespace | None = None
    ) -> Array:
        """y in this state, after the command u; by the model's parameters, unless given others."""
        if self.outputs:
            x = np.append(x, plant.outputs_of(x, plant.initial_input if u is None else u, par))
        if not self.disturbances:
            return x[self.channels]
        values = [getattr(par or plant.par, name) for name in self.disturbances]
        return np.append(x[self.channels], values)


def _check_servo_sensors(joints: list[str], unmeasured: list[str], estimated: list[str]) -> None:
    arm = "An arm that takes positions or velocities"
    for name in set(joints) & set(unmeasured):
        raise InputError(f"{arm} needs each joint's position. Add {name} to measured:=.")
    for name in estimated:
        raise InputError(f"{arm} does not show '{name}'. Drop estimate:=, and give model.{name}.")


def _refuse_unknown(setting: str, given: Sequence[str], kind: str, valid: list[str]) -> None:
    for name in given:
        if name not in valid:
            raise InputError(
                f"{setting} names '{name}', which is no {kind} of the model. "
                + choices_hint(name, valid)
            )

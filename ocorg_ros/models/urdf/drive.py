"""What differs between the command interfaces of an arm."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypedDict

from ocorg_ros.arrays import Array
from ocorg_ros.plant.model import Fallback, Function, Integrator, Limits, Setpoints, SteadyState


class DriveFields(TypedDict, total=False):
    """The fields of a `RobotModel` that depend on the interface."""

    inputs: Mapping[str, Limits]
    parameter_bounds: Mapping[str, Limits]
    dynamics: Function
    derivative: Function
    integrator: Integrator
    steady_state: SteadyState
    feedback: Function
    fallback: Fallback
    fallback_input: list[float]
    initial_input: list[float]
    outputs: Mapping[str, Function]
    output_limits: Mapping[str, Limits]
    margins: Mapping[str, float]
    state_weight: list[float]
    change_weight: list[float]
    input_weight: float | list[float]
    decelerations: tuple[float, ...]
    accelerations: tuple[float, ...]
    setpoints: Setpoints


class Drive(NamedTuple):
    fields: DriveFields
    #: An upper estimate of the seconds that a move by these distances takes, until it has settled.
    seconds_for: Callable[[Array], float]

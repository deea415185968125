"""From settings to the controller's plant and the simulated one."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.config.csv_tables.parameter_columns import parameter_columns
from ocorg_ros.config.plugins import call_factory
from ocorg_ros.config.robot import robot_defaults, robot_from
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, is_robot_file
from ocorg_ros.config.values import Value
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.models import BUNDLED_MODELS
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.models.urdf.setpoints import with_servo
from ocorg_ros.plant.input_gains import gain_names, with_gains
from ocorg_ros.plant.model import Model, Setpoints
from ocorg_ros.plant.model_checks import check_structure, limits_of
from ocorg_ros.plant.plant import Plant
from ocorg_ros.wires import parse_wire

_log = logging.getLogger("ocorg")


def load_model(settings: Settings) -> Model:
    """The model that `model` names."""
    if (robot := robot_from(settings)) is not None:
        return robot
    name = settings["model"]
    specification = f"ocorg_ros.models.{name}:model" if name in BUNDLED_MODELS else name
    return call_factory("model", specification, Model)


def implied_settings(model: Model, settings: Settings) -> Settings:
    """The settings, with those that follow from them for this model."""
    check_structure(model)
    settings = Settings(robot_defaults(model, settings) | settings.given)
    implied: dict[str, object] = {}
    if not settings["cost"] and settings.family("read.").keys() & model.cost_parameters.keys():
        implied["cost"] = "external"
    wires = {name: parse_wire(text) for name, text in settings.family("read.").items() if text}
    if angles := [name for name in model.states if name in wires and wires[name].is_angle]:
        implied["angles"] = [*dict.fromkeys([*settings["angles"], *angles])]
    if measured := _added_disturbances(model, settings):
        implied["disturbances"] = measured
    unknown = model.parameters.keys() - {*model.disturbances, *measured}
    if isinstance(model, RobotModel):
        implied["horizon"] = settings["horizon"] or model.horizon
        if estimates_by_default(settings) and not model.setpoints:
            implied |= _default_estimates(model, settings, unknown)
    return (settings | implied).for_model(model.parameters)


def estimates_by_default(settings: Settings) -> bool:
    """Whether the estimator runs, and is left to choose its parameters."""
    return settings["adapt"] and "estimate" not in settings.given


def _default_estimates(arm: RobotModel, settings: Settings, unknown: set[str]) -> dict[str, object]:
    """An arm estimates payload and gravity, which vary with the pose too fast for an offset.

    Many drivers compensate gravity by themselves, so its estimate may fall to 0. It may not exceed
    the model's value, where it would only be fitting friction.
    """
    names = ["payload"] if "payload" in unknown else []
    gravity = settings.family("model.").get("gravity", arm.parameters["gravity"])
    if arm.gravity_compensated or not gravity or "gravity" not in unknown:
        return {"estimate": names}
    bounds = settings.family("limits.").get("gravity", sorted([0.0, gravity]))
    return {"estimate": [*names, "gravity"], "limits.gravity": bounds}


def configured_plant(model: Model, settings: Settings) -> Plant:
    """The model with `model.NAME`, `limits.NAME` and `disturbances` applied."""
    check_structure(model)
    disturbances = [*model.disturbances, *_added_disturbances(model, settings)]
    model = replace(_with_parameters(model, settings, "model."), disturbances=disturbances)
    if settings["after_standby"] != "auto":
        model = replace(model, waits_for_target=settings["after_standby"] == "wait")
    if model.setpoints:
        _refuse_for_servos(model.setpoints, settings)
    for name in set(settings["angles"]) - set(model.states):
        hint = choices_hint(name, model.states)
        raise InputError(f"angles cannot include '{name}', which is no state. {hint}")
    model = replace(model, angles=[*model.angles, *settings["angles"]])
    limits = settings.family("limits.")
    if isinstance(model, RobotModel) and is_robot_file(
        settings["model"]
    ):  # robot_from applied them
        limits = {name: limits[name] for name in limits if name not in model.limits.sources}
    return Plant(_with_limits(model, limits, settings))


def simulated_plant(plant: Plant, settings: Settings) -> Plant:
    """The plant with the `sim.*` settings applied; `plant` itself if they change nothing."""
    start, substeps = settings["sim.initial_state"], settings["sim.substeps"]
    setpoints = plant.model.setpoints
    if not (start or substeps or settings.family("sim.") or setpoints):
        return plant
    if substeps and plant.model.derivative is None:
        raise InputError(f"sim.substeps needs a continuous model, but '{plant.name}' is discrete.")
    for name in sorted(settings.displaced & settings.given.keys()):
        _log.warning("%s sets the model's parameter, not the simulator's own setting.", name)
    model = _with_parameters(plant.model, settings, "sim.")
    model = with_servo(model, settings["sim.servo_lag"]) if setpoints else model
    true_plant = Plant(model, substeps, original=plant)
    if start:  # set afterwards: the model's own value also seeds the search for steady states
        declared = per_state("sim.initial_state", start, plant)[: plant.declared]
        true_plant.start = plant.with_memory(declared)
        if setpoints:
            true_plant.initial_input = true_plant.constant_fallback(true_plant.start)
    return true_plant


def per_state(setting: str, values: Sequence[float], plant: Plant) -> Array:
    """A value for each declared state, and zeros for the memory. One number stands for all."""
    names = plant.state_names[: plant.declared]
    if len(values) not in (0, 1, len(names)):
        raise InputError(
            f"{setting} has {len(values)} values. Give one, or one for each of: {', '.join(names)}."
        )
    vector = np.zeros(plant.n)
    vector[: len(names)] = values if len(values) else 0.0
    return vector


def _refuse_for_servos(setpoints: Setpoints, settings: Settings) -> None:
    if any(settings["robust.disturbance"]) or any(settings["robust.noise"]):
        raise InputError(
            "Robust bounds do not apply to an arm that takes positions or velocities: its servo "
            "rejects disturbances. Drop them, and tighten limits.NAME for more room."
        )
    if setpoints.takes_positions and settings["after_standby"] == "resume":
        raise InputError(
            "after_standby:=resume would try positions against closed brakes, and the arm would "
            "jump when they open. Drop it, and send a new target or call `enable` instead."
        )


def _added_disturbances(model: Model, settings: Settings) -> list[str]:
    """The parameters that `disturbances`, a `read.NAME` or a column of the cost file names."""
    for name in set(settings["disturbances"]) - set(model.parameters):
        hint = choices_hint(name, model.parameters)
        raise InputError(f"disturbances cannot include '{name}', which is no parameter. {hint}")
    named = {*settings["disturbances"]}
    signals = {*model.states, *model.outputs, *model.cost_parameters}
    named |= settings.family("read.").keys() - signals
    path = Path(settings["cost"]).expanduser()
    if settings["cost"] not in ("external", *model.schedules) and os.path.isfile(path):
        named.update(parameter_columns(path, model))
    return [name for name in model.parameters if name in named - set(model.disturbances)]


def _with_limits(
    model: Model, limits: Mapping[str, tuple[float, float]], settings: Settings
) -> Model:
    """Applies `limits.NAME`. If a signal and a parameter share a name, the signal is meant."""
    rates = {f"{name}_rate": name for name in model.inputs}
    signals = dict.fromkeys(model.states, "states") | dict.fromkeys(model.inputs, "inputs")
    signals |= dict.fromkeys(model.outputs, "output_limits")
    _refuse_unknown("limits.", limits, [*signals, *rates, *model.parameters])
    fields = {
        field: dict(getattr(model, field))
        for field in ("states", "inputs", "output_limits", "input_rate", "parameter_bounds")
    }
    for name, (low, high) in limits.items():
        if name in signals:
            fields[signals[name]][name] = (low, high)
        elif name in model.parameters:
            fields["parameter_bounds"][name] = (low, high)
            if not estimates_by_default(settings) and name not in settings["estimate"]:
                _log.warning("limits.%s has no effect without estimate:=%s.", name, name)
        elif low < 0 < high:
            fields["input_rate"][rates[name]] = (-low, high)
        else:
            raise InputError(f"limits.{name} takes [-down,up] per second, with 0 between them.")
    changes: dict[str, Value] = dict(fields)
    for field in ("fallback_input", "initial_input") if limits.keys() & model.inputs.keys() else ():
        if np.shape(value := getattr(model, field)) == (len(model.inputs),):
            changes[field] = np.clip(value, *limits_of(fields["inputs"])).tolist()
    return replace(model, **changes)


def _with_parameters(model: Model, settings: Settings, prefix: str) -> Model:
    changes = settings.family(prefix)
    others = [name.removeprefix(prefix) for name in SETTINGS if name.startswith(prefix)]
    others.remove("NAME")
    _refuse_unknown(prefix, changes, [*model.parameters, *gain_names(model), *others])
    model = with_gains(model, changes)
    return replace(model, parameters={**model.parameters, **changes})


def _refuse_unknown(prefix: str, given: Iterable[str], valid: Iterable[str]) -> None:
    names = [prefix + name for name in valid]
    for name in given:
        if prefix + name not in names:
            raise InputError(
                f"This model has no setting '{prefix}{name}'. {choices_hint(prefix + name, names)}"
            )

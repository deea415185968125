"""The Setup of a recorded run. A bag is data: no file or module that it names is ever opened."""

from __future__ import annotations

import logging
import re
from dataclasses import replace

from ocorg_ros.bags.loop_info import LoopInfo
from ocorg_ros.config.plants import load_model
from ocorg_ros.config.robot import CONTROLLERS
from ocorg_ros.config.robot_description import saved_description
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import find_setting, spell, yields_to_parameter
from ocorg_ros.config.values import parse_values
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup
from ocorg_ros.models import BUNDLED_MODELS
from ocorg_ros.models.urdf.limits import UNENFORCED
from ocorg_ros.plant.equations import Equations

#: Replaces a factory's module, so that its name shows but it cannot be loaded.
_NOT_LOADED = "(not loaded)"
_HANDLED_APART = ("model", "cost", "compile", "namespace")
#: These name message types, and the loop's own topics hold all that went through them.
_WIRING = ("read.", "write.", *CONTROLLERS)
_log = logging.getLogger("ocorg")


def recorded_setup(info: LoopInfo, given: Settings, namespace: str) -> Setup:
    """The settings in `info`, overridden by those that the user gave."""
    if not info:
        _log.warning(
            "The bag has no loop_info, so settings not given take their defaults (model:=%s).",
            given["model"],
        )
        return Setup(given)
    stored = info["settings"]
    values = _safe_settings({name: stored[name] for name in stored if name not in given.given})
    if "model" not in given.given and (urdf := info.get("robot_description")):
        values["model"] = saved_description(str(urdf))
    elif "model" not in given.given:
        values["model"] = _bundled_model(stored.get("model", info.get("model")))
    values = {"namespace": namespace} | values | given.given
    _log.addFilter(_concerns_analysis)
    try:
        model = load_model(Settings(values))
    finally:
        _log.removeFilter(_concerns_analysis)
    if info["version"] == 1:  # it had no margin, and integrated every sample in one step
        values.setdefault("margin", 0.0)
        if model.integrator == "auto" and model.derivative is not None:
            model = replace(model, integrator="rk4")
    # The names come first: the bag's limits.NAME would give a wrong model a puzzling error.
    _check_names(info, Equations(model))
    if stored.get("cost") in ("external", *model.schedules):
        values.setdefault("cost", stored["cost"])
    return Setup(values, model)


def _concerns_analysis(record: logging.LogRecord) -> bool:
    """The run itself has said which of an arm's limits it did not enforce."""
    return record.msg != UNENFORCED


def _safe_settings(stored: dict[str, object]) -> dict[str, object]:
    """The settings that differ from their defaults, and name no file, module or message type."""
    values: dict[str, object] = {}
    for name, value in stored.items():
        setting = find_setting(name)
        if setting is None:
            _log.warning("Ignoring the bag's setting %r, which this ocorg lacks.", name[:80])
            continue
        if setting.kind == "path" or name in _HANDLED_APART or name.startswith(_WIRING):
            continue
        if setting.pluggable and value not in setting.choices:
            function = re.sub(r"\W", "_", str(value).rpartition(":")[2])
            value = f"{_NOT_LOADED}:{function[:80]}"
        try:
            parsed = parse_values({name: value})
        except InputError as error:
            raise InputError(f"In the bag's loop_info, {error} Give {name}:= yourself.") from None
        is_parameter = yields_to_parameter(name) and value != spell(setting.default)
        if is_parameter or parsed.get(name, setting.default) != setting.default:
            values |= parsed
    return values


def _bundled_model(name: object) -> str:
    if not isinstance(name, str) or name not in BUNDLED_MODELS:
        raise InputError(
            f"The bag was recorded with the model {str(name)[:200]!r}, and a bag never runs code "
            "or opens a file. "
            "If you trust that model, name it: model:=file.py:factory, "
            "model:=package.module:factory or model:=robot.urdf."
        )
    return name


def _check_names(info: LoopInfo, plant: Equations) -> None:
    fix = "Give the model of the recording with model:=."
    for key, names in (
        ("states", plant.state_names),
        ("inputs", plant.input_names),
        ("references", plant.reference_names),
        ("cost_parameters", plant.cost_names),
    ):
        recorded = info.get(key, names)
        if not isinstance(recorded, list) or sorted(map(str, recorded)) != sorted(names):
            raise InputError(
                f"The bag's {key.replace('_', ' ')} are {str(recorded)[:200]}, but those of "
                f"'{plant.name}' are {names}. {fix}"
            )
    if info.get("sample_time", plant.sample_time) != plant.sample_time:
        raise InputError(
            f"The bag's sample time is {str(info.get('sample_time'))[:40]} s, but that of "
            f"'{plant.name}' is {plant.sample_time} s. {fix}"
        )

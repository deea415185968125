"""Reads a setting's value, typed as text or given by YAML or Python, and checks it."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, SupportsFloat

from ocorg_ros.config.setting_names import unknown_setting
from ocorg_ros.config.settings_table import (
    SETTINGS,
    Setting,
    find_setting,
    is_description_topic,
    is_robot_file,
    usual_name,
    yields_to_parameter,
)
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.wires import parse_wire

#: A checked value. Its type depends on the setting's name: see `Setting.kind` and `_PARSERS`.
Value = Any

_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}
_ANY_TEXT = Setting("", "text", "", "")
_ROS_NAME = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


def parse_values(given: Mapping[str, object]) -> dict[str, Value]:
    """Check each name and value."""
    parsed = {}
    for name, value in given.items():
        setting = find_setting(name)
        if setting is None:
            raise unknown_setting(name)
        try:
            typed = parse_value(name, setting, value)
        except InputError:
            if not yields_to_parameter(name):
                raise
            typed = parse_value(name, SETTINGS["sim.NAME"], value)  # see `Settings.for_model`
        if typed is not None:
            parsed[usual_name(name)] = typed
    return parsed


def parse_value(name: str, setting: Setting, given: object) -> Value:
    """The value in its proper type. Empty text means the default."""
    if isinstance(given, os.PathLike):
        given = os.fspath(given)
    if isinstance(given, str):
        given = given.strip()
    if given is None or (isinstance(given, str) and not given and name != "namespace"):
        return setting.default
    try:
        return _PARSERS[setting.kind](setting, given)
    except (ValueError, TypeError, OverflowError) as error:
        hint = str(error) if isinstance(error, _Explained) else f"It takes: {setting.values}."
        raise InputError(f"{name} cannot be {str(given)[:200]!r}. {hint}") from None


class _Explained(ValueError):
    """An invalid value, with advice that replaces the usual."""


def _text(setting: Setting, given: object) -> str:
    if isinstance(given, (list, tuple, dict, bool)):
        raise TypeError
    text = str(given)
    if setting.name == "model" and (is_robot_file(text) or is_description_topic(text)):
        return text
    if setting.choices and text not in setting.choices and not (setting.pluggable and ":" in text):
        factory = " Or name a factory: file.py:factory or package.module:factory."
        raise _Explained(
            choices_hint(text, setting.choices) + (factory if setting.pluggable else "")
        )
    is_ros_name = setting.name == "namespace" or setting.name.startswith("topics.")
    if is_ros_name and not _ROS_NAME.fullmatch(text):
        raise _Explained("A ROS name has letters, digits and '_', in parts joined by '/'.")
    return text


def _path(setting: Setting, given: object) -> str:
    if str(given).lower() in ("true", "false", "yes", "no", "on", "off", "none"):
        raise _Explained(f"It takes a path, not a switch. For none, leave {setting.name} out.")
    return _text(setting, given)


def _flag(setting: Setting, given: object) -> bool:
    if str(given).lower() not in _FLAGS:
        raise ValueError
    return _FLAGS[str(given).lower()]


def _number(setting: Setting, given: object) -> float:
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", given):
        raise _Explained("Write numbers with a decimal point and no thousands separator.")
    if isinstance(given, bool) or not isinstance(given, (str, SupportsFloat)):
        raise TypeError
    value = float(given.replace("\N{MINUS SIGN}", "-") if isinstance(given, str) else given)
    if not (math.isfinite(value) and setting.low <= value <= setting.high):
        raise ValueError
    return value


def _integer(setting: Setting, given: object) -> int:
    value = _number(setting, given)
    if not value.is_integer():
        raise ValueError
    return int(str(given)) if str(given).isdigit() else int(value)


def _items(given: object) -> list[object]:
    if isinstance(given, str):
        return [item.strip("'\"") for item in re.split(r"[\s,]+", given.strip("[]() ")) if item]
    if isinstance(given, dict):
        raise TypeError
    return list(given) if isinstance(given, Iterable) else [given]


def _numbers(setting: Setting, given: object) -> tuple[float, ...]:
    if isinstance(given, str) and re.fullmatch(r"0,\d+", given):
        raise _Explained("Write one number with a decimal point, or a list in brackets.")
    items = [entry for item in _items(given) for entry in _items(item)]
    return tuple(_number(setting, item) for item in items)


def _limits(setting: Setting, given: object) -> tuple[float, float]:
    low, high = (float(str(item).lower().replace(".inf", "inf")) for item in _items(given))
    if not low < high:
        raise _Explained("It takes [low,high] with low below high; inf leaves a side free.")
    return low, high


def _names(setting: Setting, given: object) -> tuple[str, ...]:
    """Only commas separate them, since a joint's name may have a space."""
    if isinstance(given, str) and not setting.choices:
        given = [given.removeprefix("[").removesuffix("]")]
    parts = (part for item in _items(given) for part in _text(_ANY_TEXT, item).split(","))
    names = (part.strip().strip("'\"") for part in parts)
    return tuple(dict.fromkeys(_text(setting, name) for name in names if name))


def _wire(setting: Setting, given: object) -> str:
    text = _text(setting, given)
    try:
        parse_wire(text)
    except ValueError as error:
        raise _Explained(str(error)) from None
    return text


_PARSERS: dict[str, Callable[[Setting, object], object]] = {
    "wire": _wire,
    "text": _text,
    "path": _path,
    "flag": _flag,
    "integer": _integer,
    "number": _number,
    "numbers": _numbers,
    "limits": _limits,
    "names": _names,
}

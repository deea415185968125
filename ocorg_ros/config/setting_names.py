"""Tells a misspelt setting from a name that is meant for some other node."""

from __future__ import annotations

import difflib
import logging
import re
from collections.abc import Mapping
from typing import TypeVar

from ocorg_ros.config.settings_table import SETTINGS, find_setting, spell
from ocorg_ros.errors import InputError

#: Parameters that every ROS node has, apart from use_sim_time.
ROS_OWN = ("qos_overrides.", "start_type_description_service")
_HEADS = {name.partition(".")[0] for name in SETTINGS if "." in name}
_PAIR = re.compile(r"[\[(]?[^,]+,[^,]+")
_Given = TypeVar("_Given")
_log = logging.getLogger("ocorg")


def unknown_setting(name: str) -> InputError:
    """The error for this name, which suggests the nearest ones."""
    names = _candidates(name)
    nearest = [other for other in names if _is_close(name, other)]
    nearest = nearest or [other for other in names if name.lower() in re.split("[._]", other)]
    nearest = nearest or difflib.get_close_matches(name.lower(), names, n=3, cutoff=0.6)
    guess = f"Did you mean {' or '.join(map(repr, nearest[:3]))}? " if nearest else ""
    return InputError(f"There is no setting '{name}'. {guess}`ocorg run --help` lists them all.")


def is_near_miss(name: str, value: object) -> bool:
    """Whether a name that is no setting was probably meant as one."""
    head, dot, _ = name.partition(".")
    if dot:
        return any(_is_close(head, other) for other in _HEADS)
    if "limit" in name.lower() and _PAIR.fullmatch(spell(value)):
        return True
    return any(_is_close(name, other.removesuffix(".NAME")) for other in SETTINGS)


def without_foreign(given: Mapping[str, _Given], place: str = "") -> dict[str, _Given]:
    """ocorg's settings among parameters for several nodes. With a `place`, others get a warning."""
    for name, value in given.items():
        if find_setting(name) or name.startswith(ROS_OWN):
            continue
        if is_near_miss(name, value):
            raise unknown_setting(name)
        if place:
            _log.warning("%s: '%s' is no setting of ocorg, so it is left alone.", place, name)
    return {name: value for name, value in given.items() if find_setting(name)}


def _candidates(name: str) -> list[str]:
    """The settings, nearest first. A family has the member that the name ends in."""
    member = "".join(re.split("[._]", name, maxsplit=1)[1:]) or "NAME"
    names = [item.family + member if item.family else item.name for item in SETTINGS.values()]
    names = [other for other in dict.fromkeys(names) if _shares_head(name, other)]
    return sorted(names, key=lambda other: -_likeness(name, other))


def _shares_head(name: str, other: str) -> bool:
    """A family is a candidate only if its prefix is close, since any name fits its members."""
    head = re.split("[._]", name)[0]
    return (other in SETTINGS and "NAME" not in other) or _is_close(head, other.partition(".")[0])


def _is_close(name: str, other: str) -> bool:
    return _likeness(name, other) >= 0.8 or sorted(name.lower()) == sorted(other)


def _likeness(name: str, other: str) -> float:
    return difflib.SequenceMatcher(None, name.lower(), other.lower()).ratio()

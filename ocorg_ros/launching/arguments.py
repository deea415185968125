"""Which launch configurations are the loop's settings.

All files of a launch share one set of configurations, so a name such as `model` may well be a
robot's own. What an include passes is ours; little else is.
"""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ocorg_ros.config.params_file import full_namespace, read_params_file
from ocorg_ros.config.setting_names import is_near_miss, unknown_setting, without_foreign
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, find_setting
from ocorg_ros.config.values import parse_values
from ocorg_ros.errors import InputError

#: Bring-up files use these for themselves, often without declaring them.
_COMMON_NAMES = ("model", "params_file", "record", "namespace", "joints", "verbose")
_LAUNCH_OWN = (
    *("launch-prefix", "launch-prefix-filter", "emulate_tty", "sigterm_timeout", "sigkill_timeout"),
    *("ros_namespace", "ros_remaps", "global_params"),
)
_log = logging.getLogger("ocorg")


@dataclass(frozen=True)
class Inclusion:
    """Where in a launch the loop is started.

    Args:
        configurations: The launch configurations there, without what other loops left behind.
        passed: The names that the include passes, or the command line if `is_direct`.
        is_direct: Whether ours is the file that the user launched.
        from_above: The names that the command line, or an include further out, passes.
        declared_elsewhere: The arguments that other launch files declare.
    """

    configurations: Mapping[str, Any]  # launch_ros keeps lists there, beside the texts
    passed: Collection[str] = ()
    is_direct: bool = False
    from_above: Collection[str] = field(default_factory=set)
    declared_elsewhere: Collection[str] = field(default_factory=set)


def launch_settings(inclusion: Inclusion, fixed: Mapping[str, str]) -> Settings:
    """Arguments beat `params_file`, which beats `SetParameter`. The namespace is absolute."""
    arguments = parse_values(_inherited(inclusion, fixed) | _passed(inclusion))
    for name, value in fixed.items():
        if arguments.setdefault(name, value) != value:
            raise InputError(
                f"This launch file runs {name}:={value}. For {name}:={arguments[name]}, take "
                "loop.launch.py."
            )
    outer = inclusion.configurations.get("ros_namespace") or ""
    given = arguments
    if path := arguments.pop("params_file", ""):
        given = read_params_file(path, arguments.get("namespace"), outer) | arguments
    namespace = full_namespace(str(given.get("namespace", SETTINGS["namespace"].default)), outer)
    around: dict[str, object] = {}
    for item in inclusion.configurations.get("global_params") or ():
        if isinstance(item, tuple):
            around |= without_foreign(dict([item]))
        else:
            around |= read_params_file(str(item), namespace, optional=True)
    for name in ("params_file", "namespace"):  # they are settled by now
        around.pop(name, None)
    return Settings(around | given | {"namespace": namespace})


def _passed(inclusion: Inclusion) -> dict[str, object]:
    names = [name for name in inclusion.passed if name not in _LAUNCH_OWN]
    passed = {name: inclusion.configurations[name] for name in names}
    return passed if inclusion.is_direct else without_foreign(passed, "In the include of ocorg")


def _inherited(inclusion: Inclusion, fixed: Mapping[str, str]) -> dict[str, object]:
    taken: dict[str, object] = {}
    for name, value in inclusion.configurations.items():
        if name in inclusion.passed or name in fixed or name in _LAUNCH_OWN:
            continue
        is_unclaimed = name in inclusion.from_above and name not in inclusion.declared_elsewhere
        if not find_setting(name):
            if is_near_miss(name, value) and "limit" in name.lower() and "," in str(value):
                raise unknown_setting(name)
            if is_unclaimed and is_near_miss(name, value):
                _log.warning("%s", unknown_setting(name))
        elif (is_unclaimed and name not in _COMMON_NAMES) or _is_plainly_ours(name, value):
            taken[name] = value
        else:
            is_usual = name in _COMMON_NAMES and not is_unclaimed
            _log.log(
                logging.INFO if is_usual else logging.WARNING,
                "Leaving %s:=%s to the including launch file. To set ocorg's, pass it in the "
                "include.",
                name,
                value,
            )
    return taken


def _is_plainly_ours(name: str, value: object) -> bool:
    """A whole launch shares its clock, and nobody else spells `limits.NAME:=[0,1]`."""
    try:
        return (name == "use_sim_time" or "." in name) and bool(parse_values({name: value}))
    except InputError:
        return False

"""Reads MoveIt's joint_limits.yaml, also in the forms that ros2_control and UR give it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Mapping
from pathlib import Path

import yaml

from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.models.urdf.stated import POSITION, SUFFIXES, Stated, limit_number
from ocorg_ros.text_file import read_text

_LARGEST_FILE, _MOST_MAPPINGS = 2**18, 2000
_EXAMPLE = "joint_limits: {elbow: {has_velocity_limits: true, max_velocity: 1.0}}"
#: The keys that each has_*_limits switches.
_KEYS = {name: (f"max_{name}",) for name in (*SUFFIXES, "jerk")} | {
    "position": ("min_position", "max_position"),
    "soft": ("soft_lower_limit", "soft_upper_limit"),
}
_KNOWN = [key for name, keys in _KEYS.items() for key in (f"has_{name}_limits", *keys)]
_TRUE, _FALSE = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
_Entries = dict[str, yaml.Node]


def source_of(path: Path) -> str:
    return f"the limit in {path.name}"


def add_moveit_limits(
    path: Path, stated: Mapping[str, Stated], joints: Collection[str]
) -> list[str]:
    """Add the file's limits to `stated`, and return what else in it is not enforced.

    Args:
        path: The file.
        stated: By controlled joint.
        joints: The names of all the URDF's joints.
    """
    file = _File(path)
    top = file.section()
    entries = file.entries(top["joint_limits"])
    unknown = [name[:80] for name in entries if name not in joints]
    if len(unknown) == len(entries):
        hint = choices_hint("".join(unknown[:1]), stated)
        raise ModelError(f"{path} names none of the URDF's joints. {hint}")
    for name in filter(entries.__contains__, stated):
        file.add(file.entries(entries[name]), stated[name])
    unenforced = [
        f"{key} in {path.name}, which is a default of MoveIt's planner and no limit"
        for key in ("default_velocity_scaling_factor", "default_acceleration_scaling_factor")
        if key in top and file.number(top, key) != 1
    ]
    if unknown:
        unenforced.append(f"joints in {path.name} that the URDF lacks ({', '.join(unknown)})")
    return unenforced


class _File:
    """Works on the YAML's node graph, so no tag builds an object and no alias is expanded."""

    def __init__(self, path: Path) -> None:
        self._path, self._mappings = path, 0

    def section(self) -> _Entries:
        """The mapping that holds `joint_limits`, below any node names and `ros__parameters`."""
        text = read_text(self._path, "file of joint limits", _LARGEST_FILE)
        try:
            waiting = list(yaml.compose_all(text, yaml.SafeLoader))
        except (yaml.YAMLError, ValueError, OverflowError, RecursionError) as error:
            mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
            raise ModelError(
                f"{self._path}{f', line {mark.line + 1}' if mark else ''}: {problem}. Correct the "
                "YAML, and indent it with spaces."
            ) from None
        found = []
        while waiting:
            if isinstance(node := waiting.pop(0), yaml.MappingNode):
                entries = self.entries(node)
                if "joint_limits" in entries:
                    found.append(entries)
                else:
                    waiting += entries.values()
        if not found:
            raise ModelError(f"{self._path} has no 'joint_limits'. Write it as in {_EXAMPLE}")
        if len(found) > 1:
            raise self._error(found[1]["joint_limits"], "a second 'joint_limits'. Keep one")
        return found[0]

    def entries(self, node: yaml.Node, depth: int = 0) -> _Entries:
        """A mapping's own, and those that `<<` brings in."""
        self._mappings += 1
        if self._mappings > _MOST_MAPPINGS or depth > 32:
            raise self._error(node, "the file is too large with its aliases. Write the values out")
        if node.tag.endswith(":null"):
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise self._error(node, f"expected lines of 'name: value', as in {_EXAMPLE}")
        own: _Entries = {}
        merged: _Entries = {}
        for key, value in node.value:
            if key.tag.endswith(":merge"):
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    merged = self.entries(source, depth + 1) | merged
            elif not isinstance(key, yaml.ScalarNode) or key.value in own:
                raise self._error(key, "this key is there twice, or is no plain name. Correct it")
            else:
                own[key.value] = value
        return merged | own

    def add(self, entries: _Entries, stated: Stated) -> None:
        """A value counts unless its flag is false."""
        source = source_of(self._path)
        for key in (key for key in entries if key not in (*_KNOWN, "angle_wraparound")):
            close = difflib.get_close_matches(key.lower(), _KNOWN, n=1, cutoff=0.9)
            if close or key.startswith("has_"):
                raise self._error(
                    entries[key],
                    f"'{key[:80]}' is unknown. {choices_hint(key, close or _KNOWN)[:-1]}",
                )
            stated.unenforced.append(f"{key[:40]} in {self._path.name}")
        for name, keys in _KEYS.items():
            flag = self._flag(entries, f"has_{name}_limits")
            values = [self.number(entries, key) for key in keys]
            words = f"{' and '.join(keys)} in {self._path.name}"
            if flag is False:
                stated.unenforced += [f"{words}, switched off"] * any(values)
            elif len(keys) == 2:
                stated.add(POSITION, values[0], values[1], source)
            elif values[0] is None:
                if flag and name not in ("velocity", "effort"):  # those two are then the URDF's
                    raise self._error(
                        entries[f"has_{name}_limits"], f"{keys[0]} is missing. Add it"
                    )
            elif name in SUFFIXES and values[0]:
                stated.add_size(SUFFIXES[name], abs(values[0]), source)
            elif flag or values[0]:
                stated.unenforced.append(words + ", which is 0" * (not values[0]))

    def number(self, entries: _Entries, key: str) -> float | None:
        if (node := entries.get(key)) is None:
            return None
        if not node.tag.startswith("tag:") and node.tag not in ("!degrees", "!radians"):
            raise self._error(node, f"{node.tag[:40]} is unknown. Use !degrees or a plain number")
        text = node.value if isinstance(node, yaml.ScalarNode) else ""
        value = limit_number(text, f"{self._place(node)}: {key}")
        return math.radians(value) if node.tag == "!degrees" else value

    def _flag(self, entries: _Entries, key: str) -> bool | None:
        if (node := entries.get(key)) is None:
            return None
        text = node.value.lower() if isinstance(node, yaml.ScalarNode) else ""
        if text not in _TRUE + _FALSE:
            raise self._error(node, f"{key} must be true or false")
        return text in _TRUE

    def _place(self, node: yaml.Node) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def _error(self, node: yaml.Node, problem: str) -> ModelError:
        return ModelError(f"{self._place(node)}: {problem}.")

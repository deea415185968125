"""Finds the loop's settings in a ROS 2 parameter file, which other nodes may share."""

from __future__ import annotations

import difflib
import logging
import os
from pathlib import Path
from typing import NamedTuple

from ocorg_ros.config.params_sections import EXAMPLE, Section, read_sections
from ocorg_ros.config.setting_names import ROS_OWN, without_foreign
from ocorg_ros.config.settings_table import ROLES, SETTINGS, find_setting, is_robot_file, spell
from ocorg_ros.config.values import Value, parse_values
from ocorg_ros.errors import InputError

_log = logging.getLogger("ocorg")


class _Assignment(NamedTuple):
    value: object
    line: int
    node: str


def read_params_file(
    path: str, namespace: str | None, outer: str = "", optional: bool = False
) -> dict[str, Value]:
    """The settings of all sections that match one of the loop's nodes.

    Args:
        path: The file.
        namespace: That of the nodes; None takes the file's `namespace`, or else the default.
        outer: What a launch file has pushed around that namespace.
        optional: Whether the file may be wholly for other nodes.
    """
    file = Path(os.path.expanduser(path))
    sections = read_sections(file)
    if namespace is None:
        namespace = _own_namespace(file, sections, outer)
    namespace = full_namespace(namespace, outer)
    ours = [section for section in sections if _roles(section.node, namespace)]
    nodes = ", ".join(f"{namespace.rstrip('/')}/{role}" for role in ROLES)
    has_own_section = any(section.node.strip("/") != "**" for section in ours)
    for section in sections:
        if section in ours or not looks_like_ours(section, namespace):
            continue
        problem = (
            f"{file}, line {section.line}: '{section.node}' has settings of ocorg but matches no "
            f"node. Name one of {nodes}, or /** for all, or set the namespace."
        )
        if _is_misnamed(section.node, namespace) or not (ours or optional):
            raise InputError(problem)
        if not has_own_section:
            _log.warning(problem)
    if not (ours or optional):
        found = ", ".join(section.node for section in sections)[:300] or "none"
        raise InputError(
            f"{file} matches no node. Its sections: {found}. The nodes: {nodes}. Write it as in "
            f"{EXAMPLE}."
        )
    merged = _merge(file, ours, namespace)
    return {name: _located(name, value, file) for name, value in merged.items()}


def full_namespace(namespace: str, outer: str = "") -> str:
    """The absolute name. As in ROS, one that starts with '/' ignores what is around it."""
    joined = namespace if namespace.startswith("/") else f"{outer}/{namespace}"
    return "/" + "/".join(filter(None, joined.split("/")))


def looks_like_ours(section: Section, namespace: str) -> bool:
    """Whether it seems meant for ocorg. Another node may share a name or two, such as `model`."""
    names = [name for name in section.entries if not name.startswith((*ROS_OWN, "use_sim_time"))]
    known = sum(find_setting(name) is not None for name in names)
    if _nearest_role(section.node):
        return known > 0
    has_limits = any(name.startswith("limits.") for name in names)
    return known > max(len(names) / 2, not (has_limits or _is_misnamed(section.node, namespace)))


def _is_misnamed(node: str, namespace: str) -> bool:
    """Whether the name aims at this loop, and not at another loop or node."""
    last = node.rpartition("/")[2]
    if role := _nearest_role(node):
        return role != last
    return "ocorg" in last or full_namespace(node) == namespace


def _nearest_role(node: str) -> str:
    return "".join(difflib.get_close_matches(node.rpartition("/")[2], ROLES, n=1, cutoff=0.8))


def _merge(file: Path, sections: list[Section], namespace: str) -> dict[str, Value]:
    """For each node the later section wins, as in rclpy. Then the nodes have to agree."""
    values: dict[str, Value] = {}
    by_node: dict[str, dict[str, _Assignment]] = {}
    given: dict[str, list[_Assignment]] = {}
    for section in sections:
        roles = _roles(section.node, namespace)
        for key, (_, line) in section.entries.items():
            for name, value in _parsed(file, section, key).items():
                values[name], assignment = value, _Assignment(value, line, section.node)
                given.setdefault(name, []).append(assignment)
                if len(roles) == len(ROLES):
                    by_node[name] = {}
                else:
                    by_node.setdefault(name, {}).update(dict.fromkeys(roles, assignment))
    for name, by_role in by_node.items():
        for value, line, node in by_role.values():
            if value != values[name]:
                raise InputError(
                    f"{file}, line {line}: {name} is {spell(value)} for {node}, but "
                    f"{spell(values[name])} for another node below. A setting holds for the whole "
                    "loop, so give it once."
                )
    for name, (*earlier, (value, line, node)) in given.items():
        for lost, lost_line, lost_node in earlier:
            if lost != value:
                _log.warning(
                    f"{file}: {name} is {spell(value)}, from line {line} ({node}), which wins over "
                    f"{spell(lost)} on line {lost_line} ({lost_node}) as the later section. "
                    "Give it once."
                )
    return values


def _parsed(file: Path, section: Section, name: str) -> dict[str, Value]:
    value, line = section.entries[name]
    if name.startswith(ROS_OWN) or (value is None and _is_heading(name)):
        return {}
    place, given = f"{file}, line {line}", {name: value}
    try:
        if value is None and find_setting(name):
            raise InputError(f"{name} has no value. Give one, or remove the line.")
        if name == "params_file":
            raise InputError("One parameter file cannot load another. Copy the settings here.")
        return parse_values(without_foreign(given, place) if "*" in section.node else given)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _is_heading(name: str) -> bool:
    """Such as `sim:`, which is left when the lines below it are commented out."""
    return any(setting.startswith(f"{name}.") for setting in SETTINGS)


def _own_namespace(file: Path, sections: list[Section], outer: str) -> str:
    for section in reversed(sections):
        value = section.entries.get("namespace", (None, 0))[0]
        if isinstance(value, str) and _roles(section.node, full_namespace(value, outer)):
            return _parsed(file, section, "namespace")["namespace"]
    return str(SETTINGS["namespace"].default)


def _roles(pattern: str, namespace: str) -> list[str]:
    """The loop's nodes that match a section's name.

    `*` is one part of a name and `**` any number. A bare node name is in the namespace.
    """
    matched = []
    for role in ROLES:
        name = [*filter(None, namespace.split("/")), role]
        reached = {0}
        for part in filter(None, pattern.split("/")):
            if part == "**" and reached:
                reached = set(range(min(reached), len(name) + 1))
            else:
                reached = {at + 1 for at in reached if at < len(name) and part in ("*", name[at])}
        if len(name) in reached or pattern == role:
            matched.append(role)
    return matched


def _located(name: str, value: Value, file: Path) -> Value:
    """A path is taken from the file's folder if it exists only there."""
    is_file = (name == "cost" and Path(value).suffix) or (name == "model" and is_robot_file(value))
    if name in ("design", "joint_limits") or is_file:
        source, factory = value, ""
    elif name in SETTINGS and SETTINGS[name].pluggable and ".py:" in value:
        source, _, function = value.rpartition(":")
        factory = f":{function}"
    else:
        return value
    beside = file.absolute().parent / source
    if os.path.exists(source) or not os.path.isfile(beside):
        return value
    return f"{beside}{factory}"

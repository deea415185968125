"""Finds out from `launch` how the loop's launch file was included."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator
from pathlib import Path

from launch import LaunchContext, LaunchDescriptionEntity
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from ocorg_ros.launching.arguments import Inclusion


class SettingArgument(DeclareLaunchArgument):
    """One of our declarations, as opposed to another launch file's."""


def inspect_inclusion(context: LaunchContext, launch_file: str) -> Inclusion:
    """To be called while the launch file's actions run."""
    includes = _enclosing_includes()
    passed, *above = [_argument_names(context, include) for include in includes] or [[]]
    from_above = {name for names in above for name in names}
    configurations = _without_leftovers(context, {*passed, *from_above}, passed)
    is_launched = any(Path(word).name == Path(launch_file).name for word in sys.argv)
    return Inclusion(
        configurations,
        passed=[name for name in passed if name in configurations],
        is_direct=is_launched and not above,
        from_above=from_above,
        declared_elsewhere=set(_declared(includes[-1])) if above else set(),
    )


def _without_leftovers(
    context: LaunchContext, given: set[str], passed: list[str]
) -> dict[str, object]:
    """An include's arguments stay set after it, where the next loop would find them."""
    leftovers = context.get_locals_as_dict().get("ocorg_arguments", [])
    typed = dict(word.split(":=", 1) for word in context.argv if ":=" in word)
    configurations = {}
    for name, value in context.launch_configurations.items():
        if name in passed or name == "use_sim_time" or (name, value) not in leftovers:
            configurations[name] = value
        elif name in given:
            configurations[name] = typed.get(name, value)
    own = [(name, configurations.get(name)) for name in given]
    context.extend_globals({"ocorg_arguments": leftovers + own})
    return configurations


def _enclosing_includes() -> list[IncludeLaunchDescription]:
    """Innermost first. `launch` keeps them nowhere but in the calls that visit their actions."""
    includes: list[IncludeLaunchDescription] = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        entity = frame.f_locals.get("entity")
        if isinstance(entity, IncludeLaunchDescription) and entity not in includes:
            includes.append(entity)
    return includes


def _argument_names(context: LaunchContext, include: IncludeLaunchDescription) -> list[str]:
    return [
        perform_substitutions(context, normalize_to_list_of_substitutions(name))
        for name, _ in include.launch_arguments
    ]


def _declared(entity: LaunchDescriptionEntity) -> Iterator[str]:
    if isinstance(entity, DeclareLaunchArgument) and not isinstance(entity, SettingArgument):
        yield entity.name
    conditional = (items for _, items in entity.describe_conditional_sub_entities())
    for items in (entity.describe_sub_entities(), *conditional):
        for item in items:
            yield from _declared(item)

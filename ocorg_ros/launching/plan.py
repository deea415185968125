"""From settings to the list of processes to start."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import yaml

from ocorg_ros import topics
from ocorg_ros.bags import writer
from ocorg_ros.config.params_file import full_namespace
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import ROLES, spell
from ocorg_ros.design.file import save_design
from ocorg_ros.errors import InputError
from ocorg_ros.launching import run_folder
from ocorg_ros.launching.processes import COMPOSED, Process
from ocorg_ros.loop.setup import Setup
from ocorg_ros.nodes.driver.routes import check_routes
from ocorg_ros.symbolic.native.building import working_compiler

_REMAPPABLE = (topics.STATE, topics.COMMAND, topics.COST_PARAMETERS)
_BLOCKS = ["feedback", "governor", "planner"]

Remaps = Sequence[tuple[str, str]]


def has_own_recorder() -> bool:
    return writer.can_write()


def loop_roles(settings: Settings) -> list[str]:
    """The nodes of the whole loop, wherever they run."""
    absent = {
        "plant": settings["plant"] == "external",
        "cost_source": settings["cost"] == "external",
        "recorder": not settings["record"],
    }
    return [role for role in ROLES if not absent.get(role)]


def composed_roles(settings: Settings) -> list[str]:
    """The nodes that composed:=true puts in one process here, the feedback first."""
    roles = _local_roles(settings)
    if not (absent := [role for role in _BLOCKS if role not in roles]):
        return _BLOCKS + ["cost_source"] * ("cost_source" in roles)
    if len(absent) < len(_BLOCKS):
        raise InputError(
            "composed:=true keeps planner, governor and feedback in one process, but nodes lacks "
            f"{' and '.join(absent)}. Name all three or none, or drop composed."
        )
    return []


def plan_processes(setup: Setup, folder: Path, outer_remaps: Remaps = ()) -> list[Process]:
    """Check all settings, and put the one design and the settings for the nodes in `folder`.

    `outer_remaps` are those that a launch file will add, which `ros2 bag` has to know.
    """
    settings = setup.settings
    roles = _local_roles(settings)
    if settings["composed"] and (together := composed_roles(settings)):
        roles = [COMPOSED, *(role for role in roles if role not in together)]
    if "recorder" in roles:
        _check_recording(Path(settings["record"]).expanduser())
    _build_blocks(setup)
    save_design(setup.design, folder / run_folder.DESIGN)
    _write_settings(settings, settings_file := folder / run_folder.SETTINGS)
    namespace = full_namespace(settings["namespace"])
    remaps = [(topic, name) for topic in _REMAPPABLE if (name := settings[f"topics.{topic}"])]
    node = [sys.executable, "-m", "ocorg_ros.nodes.main"]
    return [
        Process(role, _ros2_bag_command(settings, namespace, [*outer_remaps, *remaps]), namespace)
        if role == "recorder" and not has_own_recorder()
        else Process(role, [*node, role], namespace, settings_file, remaps)
        for role in roles
    ]


def _write_settings(settings: Settings, path: Path) -> None:
    """Quoted, so that ROS takes each value as text and leaves its reading to the table."""
    given = {name: _quoted(text) for name, text in settings.as_text().items()}
    given["use_sim_time"] = spell(settings["use_sim_time"])
    lines = [f"    {_quoted(name)}: {text}" for name, text in given.items()]
    path.write_text("\n".join(["/**:", "  ros__parameters:", *lines, ""]), encoding="utf-8")


def _quoted(text: str) -> str:
    return yaml.safe_dump(text, default_style='"', width=1 << 30, allow_unicode=True).strip()


def _local_roles(settings: Settings) -> list[str]:
    roles = loop_roles(settings)
    for role in set(settings["nodes"]) - set(roles):
        raise InputError(
            f"nodes cannot include {role}: with these settings the loop has {', '.join(roles)}."
        )
    if settings["plant"] == "external" and (
        unused := [name for name in settings.given if name.startswith("sim.") and settings[name]]
    ):
        raise InputError(
            f"{unused[0]} sets the simulator, which plant:=external leaves out. Drop it."
        )
    return [role for role in roles if role in (settings["nodes"] or roles)]


def _build_blocks(setup: Setup) -> None:
    """Build each block once, uncompiled, so that a bad combination fails before any node starts."""
    _ = setup.schedule, setup.simulator()
    check_routes(setup)
    setup.system = setup.new_system(compiled=False)
    setup.controller()
    if setup.settings["compile"] != "never":
        working_compiler()  # warns here, and not in one of the nodes


def _check_recording(folder: Path) -> None:
    if os.path.lexists(folder):
        raise InputError(
            f"record:={folder} exists already, and is never overwritten. Name a new folder."
        )
    parent = next(path for path in folder.absolute().parents if path.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise InputError(
            f"Cannot create record:={folder}: {parent} is no writable folder. Name another."
        )
    if any(character in str(folder) for character in "?#%"):  # SQLite reads the path as a URI
        raise InputError(f"record:={folder} cannot contain '?', '#' or '%'. Name another folder.")
    if not has_own_recorder() and shutil.which("ros2") is None:
        raise InputError(f"record:= needs `ros2 bag` or a recent 'rosbags': {writer.INSTALL}")


def _ros2_bag_command(settings: Settings, namespace: str, remaps: Remaps) -> list[str]:
    targets = {full_namespace(old, namespace): new for old, new in reversed(remaps)}  # first wins
    names = [targets.get(full_namespace(topic, namespace), topic) for topic in topics.RECORDED]
    full_names = [full_namespace(name, namespace) for name in names]
    # Jazzy brought the option and deprecated the bare list.
    option = [] if os.environ.get("ROS_DISTRO") in ("humble", "iron") else ["--topics"]
    folder = str(Path(settings["record"]).expanduser())
    return ["ros2", "bag", "record", "--output", folder, *option, *full_names]

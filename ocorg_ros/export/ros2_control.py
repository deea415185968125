"""The files that make the exported C a ros2_control controller package."""

from __future__ import annotations

import itertools

import yaml

from ocorg_ros import __version__
from ocorg_ros.export.text import c_numbers, c_strings, filled
from ocorg_ros.loop.setup import Setup
from ocorg_ros.models.urdf.limits import SPEED
from ocorg_ros.models.urdf.model import RobotModel

FILES = ("controller.cpp", "plugin.xml", "controllers.yaml", "CMakeLists.txt", "package.xml")
#: The share by which a whole number of cycles may differ from the sample time.
_RATE_TOLERANCE = 1e-3
_LEAST_RATE = 100  # Hz


def package_files(setup: Setup, prefix: str) -> dict[str, str]:
    """The text of each file, by name."""
    plant, setpoints = setup.plant, setup.plant.model.setpoints
    states, commands = _interfaces(setup)
    values = {
        "VERSION": __version__,
        "STATE_INTERFACES": c_strings(states),
        "COMMAND_INTERFACES": c_strings(commands),
        "STATE_LIST": _yaml_list(states),
        "COMMAND_LIST": _yaml_list(commands),
        "COST_LOW": c_numbers(plant.cost_low),
        "COST_HIGH": c_numbers(plant.cost_high),
        "HAS_TARGETS": str(plant.model.targets is not None).lower(),
        "TAKES_POSITIONS": str(bool(setpoints and setpoints.takes_positions)).lower(),
        "RATE_TOLERANCE": _RATE_TOLERANCE,
        "UPDATE_RATE": _update_rate(plant.sample_time),
    }
    return filled(FILES, prefix, values)


def _interfaces(setup: Setup) -> tuple[list[str], list[str]]:
    """The state and command interfaces: a joint's, or else those of a component named `plant`."""
    model, own = setup.plant.model, {}
    if isinstance(model, RobotModel):
        for joint, name in zip(model.joints, setup.plant.input_names, strict=False):
            own[joint], own[joint + SPEED] = f"{joint}/position", f"{joint}/velocity"
            own[name] = f"{joint}/{model.interface}"
    states, commands = (
        [own.get(name, f"plant/{name}") for name in names]
        for names in (setup.sensors.names, setup.plant.input_names)
    )
    return states, commands


def _yaml_list(names: list[str]) -> str:
    quoted = (yaml.safe_dump(name, default_style='"', width=2**30).strip() for name in names)
    return "".join(f"\n      - {name}" for name in quoted)


def _update_rate(sample_time: float) -> int:
    """The lowest rate from 100 Hz up at which a sample is a whole number of cycles."""
    return next(
        rate
        for rate in itertools.count(_LEAST_RATE)
        if abs(round(rate * sample_time) / (rate * sample_time) - 1) <= _RATE_TOLERANCE / 2
    )

"""The JSON on the `loop_info` topic, which makes a bag self-describing."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TypedDict

from ocorg_ros import __version__
from ocorg_ros.config.robot_description import description_of
from ocorg_ros.config.settings_table import spell
from ocorg_ros.design.options import DESIGN_SETTINGS
from ocorg_ros.loop.setup import Setup
from ocorg_ros.models.urdf.model import RobotModel

FORMAT = "ocorg loop_info"
FORMAT_VERSION = 3
READABLE_VERSIONS = (1, 2, 3)


class LoopInfo(TypedDict, total=False):
    """The keys that a reader uses, as far as it has checked them. Empty if a bag has none."""

    version: int
    settings: dict[str, object]
    topics: dict[str, object]


def describe_loop(setup: Setup, topics: Mapping[str, str]) -> str:
    """The message. `topics` maps each topic's name to its full name after remapping.

    Settings are spelled as on the command line, and include those that a design file fixed.
    """
    plant, design = setup.plant, setup.design
    options = {DESIGN_SETTINGS[field]: value for field, value in asdict(design.options).items()}
    for name in ("robust.disturbance", "robust.noise"):  # as a user gives them, without memory
        options[name] = options[name][: plant.declared]
    settings = setup.settings.effective() | options | {"design": "", "record": ""}
    if settings["joint_limits"] and isinstance(plant.model, RobotModel):  # a bag opens no file
        settings |= plant.model.limits.from_file(Path(settings["joint_limits"]))
    urdf = description_of(settings["model"])  # the user has no file of it
    return json.dumps(
        {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "ocorg": __version__,
            "model": plant.name,
            "design_hash": design.hash,
            "sample_time": plant.sample_time,
            "states": plant.state_names,
            "declared": plant.declared,
            "measured": list(setup.sensors.states),
            "outputs": list(setup.sensors.outputs),
            "disturbances": list(setup.sensors.disturbances),
            "correction": list(setup.system.correction_names),
            "inputs": plant.input_names,
            "references": plant.reference_names,
            "cost_parameters": plant.cost_names,
            "cost_ranges": {  # as text, since JSON has no infinity
                name: [str(low), str(high)]
                for name, low, high in zip(
                    plant.cost_names, plant.cost_low, plant.cost_high, strict=True
                )
            },
            "settings": {name: spell(value) for name, value in settings.items()},
            "topics": dict(topics),
            **({"robot_description": urdf} if urdf else {}),
        }
    )

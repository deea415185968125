"""Takes from the running robot what the settings leave open: its URDF and its joints."""

from __future__ import annotations

import json
import logging
import posixpath
import subprocess
import sys
from collections.abc import Mapping
from typing import TypedDict

from ocorg_ros.config.params_file import full_namespace
from ocorg_ros.config.robot import Ros2Controller, ros2_controller
from ocorg_ros.config.robot_description import saved_description
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import DESCRIPTION, is_description_topic, is_robot_file, spell
from ocorg_ros.errors import InputError, ModelError
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.process import dds_environment, log_environment, require_ros

SECONDS_FOR_THE_DESCRIPTION = 10.0
_log = logging.getLogger("ocorg")


class _Answers(TypedDict):
    description: str
    joints: list[str]


def surveyed(settings: Settings, environment: Mapping[str, str]) -> Settings:
    """The settings, with `model` as a file and the controller's `joints` if it tells them.

    `environment` is the one that the nodes will have.
    """
    controller = ros2_controller(settings) if settings["plant"] == "external" else None
    topic = _description_topic(settings, controller)
    is_settled = settings["joints"] or settings["design"]
    if is_settled or not (topic or is_robot_file(settings["model"])):
        controller = None
    if not (topic or controller):
        return settings
    answers = _ask(controller, topic, environment)
    if topic:
        if not answers["description"]:
            raise InputError(
                f"No URDF came on {topic} within {SECONDS_FOR_THE_DESCRIPTION:g} s, nor as a "
                "parameter. Start the robot first, name another topic with "
                f"model:=/NAMESPACE/{DESCRIPTION}, or give model:=robot.urdf."
            )
        settings |= {"model": saved_description(answers["description"])}
        _log.info("The URDF from %s is kept as %s.", topic, settings["model"])
    if controller and (joints := answers["joints"]):
        try:
            Robot(settings["model"], joints)
        except ModelError as error:
            raise InputError(f"{controller.node} has joints:={spell(joints)}. {error}") from None
        settings |= {"joints": joints}
        _log.info("%s has joints:=%s.", controller.node, spell(joints))
    return settings


def _description_topic(settings: Settings, controller: Ros2Controller | None) -> str:
    model = DESCRIPTION if controller and "model" not in settings.given else settings["model"]
    namespace = posixpath.dirname(controller.node) if controller else "/"
    return full_namespace(model, namespace) if is_description_topic(model) else ""


def _ask(controller: Ros2Controller | None, topic: str, environment: Mapping[str, str]) -> _Answers:
    """In a process of its own, since the launcher must stay free of DDS."""
    require_ros()
    names = [controller.node, controller.topic] if controller else ["", ""]
    program = [sys.executable, "-m", "ocorg_ros.nodes.survey"]
    done = subprocess.run(
        [*program, *names, topic, str(SECONDS_FOR_THE_DESCRIPTION)],
        env={**environment, **log_environment(), **dds_environment()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    for line in done.stdout.splitlines():  # DDS may print there too
        if line.startswith('{"description"'):
            return json.loads(line)
    cause = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
    raise InputError(f"ROS cannot start: {cause}. Check ROS_DOMAIN_ID and the ROS installation.")

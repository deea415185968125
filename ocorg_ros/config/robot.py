"""The settings of an arm from a URDF: its model, and its wiring to ros2_control."""

from __future__ import annotations

import re
from typing import NamedTuple

from ocorg_ros.config.params_file import full_namespace
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, is_description_topic, is_robot_file
from ocorg_ros.errors import InputError
from ocorg_ros.models.urdf.limits import ACCELERATION, EFFORT, POSITION, SPEED
from ocorg_ros.models.urdf.model import DEFAULT_SAMPLE_TIME, RobotModel, urdf_model
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.plant.model import Model

_STATES, _COMMANDS = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
ARM_SETTINGS = (
    *("joints", "tool", "sample_time"),
    *("command_interface", "gravity_compensated", "joint_limits", "following_error"),
)
#: The interface that each controller's setting implies.
CONTROLLERS = {
    "position_controller": "position",
    "trajectory_controller": "position",
    "velocity_controller": "velocity",
    "effort_controller": "effort",
}


class Ros2Controller(NamedTuple):
    """A ros2_control controller: the setting that names it, and its node's and topic's names."""

    setting: str
    node: str
    topic: str


def robot_from(settings: Settings) -> Model | None:
    """The model of the URDF that `model` names; None if it names something else."""
    if is_description_topic(settings["model"]):
        raise InputError(
            f"Only `ocorg run` and the launch files read the topic {settings['model']}. Here, "
            "give model:=robot.urdf."
        )
    if not is_robot_file(settings["model"]):
        for name in ARM_SETTINGS:
            if settings[name] != SETTINGS[name].default:
                raise InputError(
                    f"{name} applies only to model:=robot.urdf, not to {settings['model']}. Drop "
                    "it, or set it in the model's own code."
                )
        return None
    robot = Robot(settings["model"], settings["joints"])
    for name, value in settings.family("model.").items():
        # A negative mass or damping would make a sound arm look too light.
        if name in robot.parameters and (value >= 0 or name == "gravity"):
            robot.parameters[name] = value
    suffixes = (POSITION, SPEED, EFFORT, ACCELERATION)
    signals = {joint + suffix for joint in robot.joints for suffix in suffixes}
    return urdf_model(
        robot,
        tool=settings["tool"],
        sample_time=settings["sample_time"] or DEFAULT_SAMPLE_TIME,
        limits={name: pair for name, pair in settings.family("limits.").items() if name in signals},
        joint_limits=settings["joint_limits"],
        command_interface=command_interface(settings),
        gravity_compensated=settings["gravity_compensated"],
        following_error=settings["following_error"],
    )


def named_controller(settings: Settings) -> str:
    """The one setting of `CONTROLLERS` that is given; empty if none is."""
    named = [name for name in CONTROLLERS if settings[name]]
    if len(named) > 1:
        raise InputError(f"{named[0]} and {named[1]} cannot both drive the arm. Drop one.")
    return named[0] if named else ""


def command_interface(settings: Settings) -> str:
    """The one that is set, or that the named controller implies."""
    stated: str = settings["command_interface"]
    controller = named_controller(settings)
    implied = CONTROLLERS.get(controller, stated)
    if implied != stated and "command_interface" in settings.given:
        raise InputError(f"{controller} takes {implied}, so drop command_interface:={stated}.")
    return implied


def ros2_controller(settings: Settings) -> Ros2Controller | None:
    """The controller that the settings name, by its node or by its topic."""
    if not (setting := named_controller(settings)):
        return None
    name = settings[setting]
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*/?", name, re.ASCII):
        raise InputError(
            f"{setting} cannot be '{name}'. A controller's name has letters, digits and '_', in "
            "parts joined by '/'."
        )
    ending = "/joint_trajectory" if setting == "trajectory_controller" else "/commands"
    topic = name if name.endswith(ending) else f"/{name.strip('/')}{ending}"
    topic = full_namespace(topic, full_namespace(settings["namespace"]))
    return Ros2Controller(setting, topic.removesuffix(ending), topic)


def controller_wires(model: RobotModel, controller: Ros2Controller) -> dict[str, str]:
    """Each input's `write.NAME`."""
    fields = [f"{_COMMANDS}:data[{index}]" for index in range(len(model.joints))]
    if controller.setting == "trajectory_controller":
        fields = [f"{_TRAJECTORY}:points[0].positions['{joint}']" for joint in model.joints]
    pairs = zip(model.inputs, fields, strict=True)
    return {f"write.{name}": f"{controller.topic}@{field}" for name, field in pairs}


def robot_defaults(model: Model, settings: Settings) -> dict[str, str]:
    """The settings that a real arm needs, for those that the user has not given."""
    controller = ros2_controller(settings)
    if not isinstance(model, RobotModel):
        if controller:
            raise InputError(
                f"{controller.setting} needs a model from a URDF. Give model:=robot.urdf, or for "
                f"'{model.name}' use write.NAME."
            )
        return {}
    defaults = _controller_defaults(model, controller, settings) if controller else {}
    if settings["plant"] == "external":
        defaults["cost"] = "external"  # a real arm stays where it is until it gets a target
        states = settings["topics.state"] or "/joint_states"
        measured = settings["measured"] or model.states
        for joint in model.joints:
            for name, field in ((joint, "position"), (joint + SPEED, "velocity")):
                if name in measured:
                    defaults[f"read.{name}"] = f"{states}@{_STATES}:{field}['{joint}']"
    return {name: value for name, value in defaults.items() if name not in settings.given}


def _controller_defaults(
    model: RobotModel, controller: Ros2Controller, settings: Settings
) -> dict[str, str]:
    interface = CONTROLLERS[controller.setting]
    if model.interface != interface:
        raise InputError(
            f"{controller.setting} takes {interface}, but '{model.name}' gives {model.interface}. "
            f"Pass command_interface='{interface}' to urdf_model."
        )
    defaults = controller_wires(model, controller) if settings["plant"] == "external" else {}
    rewired = [name for name, wire in defaults.items() if settings.given.get(name, wire) != wire]
    if rewired and controller.setting == "trajectory_controller":
        raise InputError(f"trajectory_controller sends whole trajectories, so drop {rewired[0]}.")
    if is_robot_file(settings["model"]) and interface != SETTINGS["command_interface"].default:
        defaults["command_interface"] = interface  # a bag is analysed without the controller
    return defaults

"""The settings of an arm from a URDF: its model, and its wiring to ros2_control."""

from __future__ import annotations

from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, is_robot_file
from ocorg_ros.errors import InputError
from ocorg_ros.models.urdf.limits import ACCELERATION, EFFORT, POSITION, SPEED
from ocorg_ros.models.urdf.model import DEFAULT_SAMPLE_TIME, RobotModel, urdf_model
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.plant.model import Model

_STATES, _COMMANDS = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
_FOR_ARMS = (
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


def robot_from(settings: Settings) -> Model | None:
    """The model of the URDF that `model` names; None if it names something else."""
    if not is_robot_file(settings["model"]):
        for name in _FOR_ARMS:
            if settings[name] != SETTINGS[name].default:
                raise InputError(
                    f"{name} applies only to model:=robot.urdf, not to {settings['model']}. Drop "
                    "it, or set it in the model's own code."
                )
        return None
    robot = Robot(settings["model"], settings["joints"])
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
    """As stated, or as the controller implies."""
    stated, controller = settings["command_interface"], named_controller(settings)
    implied = CONTROLLERS.get(controller, stated)
    if implied != stated and "command_interface" in settings.given:
        raise InputError(f"{controller} takes {implied}, so drop command_interface:={stated}.")
    return implied


def robot_defaults(model: Model, settings: Settings) -> dict[str, str]:
    """The settings that a real arm needs, for those that the user has not given."""
    setting = named_controller(settings)
    controller = settings[setting] if setting else ""
    if not isinstance(model, RobotModel):
        if controller:
            raise InputError(
                f"{setting} needs a model from a URDF. For '{model.name}', use write.NAME."
            )
        return {}
    if settings["plant"] != "external":
        return {}
    # A real arm stays where it is until someone gives it a target.
    defaults = {"cost": "external"}
    states = settings["topics.state"] or "/joint_states"
    commands = (
        controller if controller.endswith("/commands") else f"/{controller.strip('/')}/commands"
    )
    measured = settings["measured"] or model.states
    for index, (joint, command) in enumerate(zip(model.joints, model.inputs, strict=True)):
        for name, field in ((joint, "position"), (joint + SPEED, "velocity")):
            if name in measured:
                defaults[f"read.{name}"] = f"{states}@{_STATES}:{field}['{joint}']"
        if controller:
            defaults[f"write.{command}"] = f"{commands}@{_COMMANDS}:data[{index}]"
    return {name: value for name, value in defaults.items() if name not in settings.given}

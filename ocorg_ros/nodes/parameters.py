"""Settings as ROS parameters, declared from the table."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rcl_interfaces.srv import ListParameters
from rclpy.node import Node

from ocorg_ros.config.params_file import looks_like_ours
from ocorg_ros.config.params_sections import read_sections
from ocorg_ros.config.setting_names import ROS_OWN, without_foreign
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import (
    MODEL_ALIAS,
    MODEL_NAME,
    SETTINGS,
    Setting,
    find_setting,
    spell,
)
from ocorg_ros.errors import InputError
from ocorg_ros.launching import run_folder


def read_settings(node: Node, arguments: Sequence[str]) -> Settings:
    """Take the overrides that rclpy declared on its own, and leave the node without them."""
    overrides = node.get_parameters_by_prefix("")
    own = ("use_sim_time", *ROS_OWN)
    given = {name: item.value for name, item in overrides.items() if not name.startswith(own)}
    for name in given:
        node.undeclare_parameter(name)
    if not (given := without_foreign(given, "In the node's parameters")):
        _refuse_missed_sections(node, arguments)
    given["use_sim_time"] = node.get_parameter("use_sim_time").value
    settings = Settings({"namespace": node.get_namespace()} | given)
    if (folder := run_folder.launchers_folder()) is None:
        return settings
    # The parameter keeps the user's value: the shared file is gone when a dump is loaded again.
    _declare(node, "design", settings["design"])
    return settings | {"design": folder / run_folder.DESIGN}


def declare_settings(node: Node, settings: Settings, accepts_changes: bool) -> None:
    """Declare every setting with its value in force, so that a dump starts the same loop."""
    for name, value in settings.effective().items():
        # A bag's folder cannot be used twice.
        is_blank = name == "record" and node.get_name() != "recorder"
        if not node.has_parameter(name):
            kind = "sim.NAME" if name in settings.displaced else ""
            _declare(node, name, "" if is_blank else value, accepts_changes, SETTINGS.get(kind))
    if parameters := settings.family("model."):
        _declare(node, MODEL_NAME, settings["model"])
        for name, value in parameters.items():
            _declare(node, MODEL_ALIAS + name, value)
        _leave_out_of_full_list(node, {"model", *(MODEL_ALIAS + name for name in parameters)})


def _leave_out_of_full_list(node: Node, names: set[str]) -> None:
    """`ros2 param dump` nests the listed names at their dots, and crashes on model.k beside model.

    The parameters stay declared, and a list by prefix shows them.
    """
    service = next(item for item in node.services if item.srv_type is ListParameters)
    list_all = service.callback

    def answer(
        request: ListParameters.Request, response: ListParameters.Response
    ) -> ListParameters.Response:
        response = list_all(request, response)
        if not request.prefixes:
            response.result.names = [name for name in response.result.names if name not in names]
        return response

    service.callback = answer


def _refuse_missed_sections(node: Node, arguments: Sequence[str]) -> None:
    for option, path in itertools.pairwise(arguments):
        for section in read_sections(Path(path)) if option == "--params-file" else ():
            if looks_like_ours(section, node.get_namespace()):
                raise InputError(
                    f"{path} sets nothing for the node {node.get_fully_qualified_name()}, though "
                    f"'{section.node}' has settings of ocorg. Put them under the node's name, or "
                    "under /**."
                )


def _declare(
    node: Node,
    name: str,
    value: object,
    accepts_changes: bool = False,
    setting: Setting | None = None,
) -> None:
    """Types are dynamic, so that 1 is 1.0."""
    setting = setting or find_setting(name)
    assert setting is not None
    descriptor = _descriptor(setting, read_only=not (setting.live and accepts_changes))
    node.declare_parameter(name, _ros_value(value), descriptor, ignore_override=True)


def _ros_value(value: object) -> object:
    """A list that is empty or has an infinite number becomes text, as does None."""
    if not isinstance(value, tuple):
        return spell(value) if value is None else value
    is_finite = all(math.isfinite(item) for item in value if isinstance(item, float))
    return list(value) if value and is_finite else spell(value)


def _descriptor(setting: Setting, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=setting.description,
        additional_constraints=setting.values,
        read_only=read_only,
        dynamic_typing=True,
    )
    if math.isfinite(setting.high) and setting.kind == "integer":
        descriptor.integer_range = [
            IntegerRange(from_value=int(setting.low), to_value=int(setting.high))
        ]
    elif math.isfinite(setting.high):
        limits = FloatingPointRange(from_value=float(setting.low), to_value=float(setting.high))
        descriptor.floating_point_range = [limits]
    return descriptor

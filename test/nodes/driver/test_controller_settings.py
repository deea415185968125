"""Naming one of ros2_control's controllers."""

import pytest
from two_link import URDF

from ocorg_ros import InputError, Setup
from ocorg_ros.config.robot import Ros2Controller, ros2_controller
from ocorg_ros.config.settings import Settings
from ocorg_ros.launching.survey import surveyed
from ocorg_ros.models.urdf.model import urdf_model

pytest.importorskip("rclpy")

from ocorg_ros.nodes.driver.controller_status import joint_order

ARM = Ros2Controller("position_controller", "/arm", "/arm/commands")


@pytest.mark.parametrize(
    "setting, name, node, topic",
    [
        ("position_controller", "arm", "/arm", "/arm/commands"),
        ("velocity_controller", "/left/arm/commands", "/left/arm", "/left/arm/commands"),
        ("effort_controller", "arm/commands", "/ocorg/arm", "/ocorg/arm/commands"),
        ("trajectory_controller", "left/arm/", "/left/arm", "/left/arm/joint_trajectory"),
        ("trajectory_controller", "/arm/joint_trajectory", "/arm", "/arm/joint_trajectory"),
    ],
)
def test_a_controller_goes_by_its_name_or_its_topic(setting, name, node, topic):
    assert ros2_controller(Settings({setting: name})) == (setting, node, topic)


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"position_controller": "my arm"}, "position_controller cannot be 'my arm'"),
        ({"trajectory_controller": "arm", "write.elbow_position": "/a:data"}, "drop write.elbow"),
        ({"model": "robot_description"}, "Only `ocorg run`"),
        ({"model": "arm", "velocity_controller": "arm"}, "needs a model from a URDF"),
    ],
)
def test_settings_that_cannot_work(given, cause):
    with pytest.raises(InputError, match=cause):
        _ = Setup({"model": URDF, "plant": "external"} | given).settings


def test_efforts_never_go_to_a_position_controller():
    with pytest.raises(InputError, match="command_interface='position'"):
        _ = Setup({"plant": "external", "position_controller": "arm"}, urdf_model(URDF)).settings


def test_nothing_is_asked_that_the_user_has_said():
    given = {"model": URDF, "plant": "external", "position_controller": "arm", "joints": "elbow"}
    assert surveyed(settings := Settings(given), {}) is settings


@pytest.mark.parametrize(
    "parameters, order",
    [
        ({"joints": None}, [0, 1, 2]),
        ({"joints": ["c", "a", "b"], "interface_name": "position"}, [2, 0, 1]),
        ({"joints": ["pid/b", "pid/a", "pid/c"]}, [1, 0, 2]),
        ({"joints": ["a", "b", "c", "finger"], "allow_partial_joints_goal": True}, [0, 1, 2]),
    ],
)
def test_the_controllers_order_counts(parameters, order):
    assert joint_order(ARM, ("a", "b", "c"), parameters) == order


@pytest.mark.parametrize(
    "parameters, cause",
    [
        ({"joints": ["a", "b", "finger"]}, "has the joints a, b, finger, but the model has a, b"),
        ({"joints": ["a"]}, "Set joints:="),
        ({"joints": ["a", "b"], "interface_name": "velocity"}, "Name it as velocity_controller"),
    ],
)
def test_a_controller_that_does_not_fit_is_refused(parameters, cause):
    with pytest.raises(InputError, match=cause):
        joint_order(ARM, ("a", "b"), parameters)

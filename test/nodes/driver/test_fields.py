"""Paths into real message types."""

import math
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ocorg_ros import Setup
from ocorg_ros.errors import InputError
from ocorg_ros.nodes.driver.fields import Field, message_class
from ocorg_ros.wires import parse_wire

serialization = pytest.importorskip("rclpy.serialization")


def field(kind, path):
    wire = parse_wire(f"/topic@{kind}:{path}")
    return Field(wire.kind, wire), message_class(wire.kind)()


@pytest.mark.parametrize(
    "kind, path, by_hand",
    [
        ("sensor_msgs/JointState", "position[a]", lambda m: m.position[m.name.index("a")]),
        ("sensor_msgs/JointState", "velocity[r/j-1]", lambda m: m.velocity[m.name.index("r/j-1")]),
        ("sensor_msgs/JointState", "effort[1]", lambda m: m.effort[1]),
        ("std_msgs/Float64", "data", lambda m: m.data),
        ("std_msgs/Float32", "data", lambda m: m.data),
        ("std_msgs/UInt16", "data", lambda m: m.data),
        ("std_msgs/Float64MultiArray", "data[2]", lambda m: m.data[2]),
        ("std_msgs/Int32MultiArray", "data[1]", lambda m: m.data[1]),
        ("sensor_msgs/Temperature", "temperature", lambda m: m.temperature),
        ("nav_msgs/Odometry", "twist.twist.linear.x", lambda m: m.twist.twist.linear.x),
        ("nav_msgs/Odometry", "pose.covariance[35]", lambda m: m.pose.covariance[35]),
        ("geometry_msgs/PointStamped", "point.z", lambda m: m.point.z),
        ("geometry_msgs/Twist", "angular.z", lambda m: m.angular.z),
        ("sensor_msgs/MultiDOFJointState", "twist[base].linear.y", lambda m: m.twist[0].linear.y),
    ],
)
def test_a_number_survives_the_wire(kind, path, by_hand):
    out, message = field(kind, f"{path}*4-1")
    out.writer(message)(2.0)
    sent = serialization.deserialize_message(
        serialization.serialize_message(message), type(message)
    )
    assert by_hand(sent) == 7
    assert field(kind, f"{path}/4+0.25")[0].read(sent) == 2.0


def test_an_integer_is_rounded_and_kept_in_its_range():
    out, message = field("std_msgs/UInt8", "data*255")
    write = out.writer(message)
    assert [write(value) or message.data for value in (-1, 0.501, 2)] == [0, 128, 255]


def test_a_message_without_the_name_is_not_ours_and_a_short_array_is_no_reading():
    speed, message = field("sensor_msgs/JointState", "velocity[b]")
    message.name, message.position, message.velocity = ["gripper"], [1.0], [math.nan]
    assert speed.read(message) is None
    message.name = ["gripper", "b"]
    with pytest.raises(IndexError):
        speed.read(message)


@pytest.mark.parametrize(
    "kind, path, cause, listed",
    [
        ("nav_msgs/Odometry", "twist.linear.x", "no 'linear'", "twist.twist.linear.x"),
        ("nav_msgs/Odometry", "pose.covariance[36]", "36 elements", "pose.covariance[0..35]"),
        ("nav_msgs/Odometry", "child_frame_id", "it is a string", "pose.pose.position.x"),
        ("geometry_msgs/Twist", "linear", "geometry_msgs/Vector3", "linear.x"),
        ("sensor_msgs/Imu", "angular_velocity.yaw", "no 'yaw'", "orientation.yaw"),
        ("sensor_msgs/JointState", "velocity", "is an array", "velocity[NAME]"),
        ("std_msgs/Float64", "data[0]", "is no array", "data"),
        ("std_msgs/Float64", "data.real", "no 'real'", "data"),
        ("std_msgs/Float64", "__class__", "no '__class__'", "data"),
        ("std_msgs/Float64MultiArray", "data[a]", "numbers, not names", "data[INDEX]"),
    ],
)
def test_a_wrong_path_gets_the_fields_that_exist(kind, path, cause, listed):
    with pytest.raises(InputError) as error:
        field(kind, path)
    why, fields = str(error.value).split("numeric fields are:")
    assert cause in why and listed in fields


@pytest.mark.parametrize("kind", ["this/msg/Zen", "no_such/msg/Type", "std_msgs/msg/Float"])
def test_only_message_packages_are_imported(kind):
    with pytest.raises(InputError, match="is not installed"):
        message_class(kind)
    assert "this" not in sys.modules


@pytest.mark.parametrize("length", [1.0, -1.0, 3.0])
def test_the_angles_of_a_quaternion_are_scipys(length):
    for angles in np.random.default_rng(0).uniform(-1, 1, (20, 3)) * [math.pi, 1.5, math.pi]:
        x, y, z, w = (length * Rotation.from_euler("xyz", angles).as_quat()).tolist()
        for name, angle in zip(("roll", "pitch", "yaw"), angles, strict=True):
            reader, message = field("nav_msgs/Odometry", f"pose.pose.orientation.{name}")
            q = message.pose.pose.orientation
            q.x, q.y, q.z, q.w = x, y, z, w
            assert reader.read(message) == pytest.approx(angle, abs=1e-12)


def test_a_quaternion_of_zeros_is_no_reading():
    yaw, message = field("geometry_msgs/Quaternion", "yaw")
    message.w = 0.0
    assert math.isnan(yaw.read(message))


@pytest.mark.parametrize(
    "wire, angles",
    [
        ("/odom:pose.pose.orientation.yaw", ("elbow", "shoulder")),
        ("/tf:transforms[0].transform.rotation.roll*-1+0.5", ("elbow", "shoulder")),
        ("/q@geometry_msgs/Quaternion:pitch", ("elbow", "shoulder")),
        ("/imu:orientation.yaw*57.3", ("elbow",)),  # in degrees, a turn is not 2π
        ("/gyro:rates.yaw", ("elbow",)),
    ],
)
def test_a_state_from_a_quaternion_may_wrap(wire, angles):
    settings = Setup({"model": "arm", "angles": "elbow", "read.shoulder": wire}).settings
    assert settings["angles"] == angles

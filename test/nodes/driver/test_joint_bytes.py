"""The loop's own encoding and decoding of a JointState, against rclpy's."""

import pytest

from ocorg_ros.bags import cdr

serialization = pytest.importorskip("rclpy.serialization")
JointState = pytest.importorskip("sensor_msgs.msg").JointState

NAMES = [(), ("a",), ("abc", "débit"), ("abcd", "", "x.temperature")]


@pytest.mark.parametrize("names", NAMES)
def test_rclpy_reads_what_the_loop_writes(names):
    numbers = [0.1 * (k + 1) for k in range(len(names))]
    for frame in ("é" * (length // 2) + "f" * (length % 2) for length in range(9)):
        data = cdr.vector_bytes(3 * 10**9 + 7, frame, names, numbers)
        message = JointState(name=list(names), position=numbers)
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = 3, 7
        assert serialization.deserialize_message(data, JointState) == message


@pytest.mark.parametrize("names", NAMES)
def test_the_loop_reads_what_rclpy_writes(names):
    decode = cdr.JointStates().whole
    for case in range(64):  # each array empty or not, after frames of every alignment
        arrays = [(1.5 + k, -2.0, 3.0)[: 3 * (case >> k & 1)] for k in range(3)]
        message = JointState(name=names, position=arrays[0], velocity=arrays[1], effort=arrays[2])
        message.header.frame_id, message.header.stamp.sec = "f" * (case // 8), 5
        assert decode(serialization.serialize_message(message)) == (5 * 10**9, names, *arrays)

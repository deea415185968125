"""read.NAME and write.NAME on a running loop."""

import json
import math

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, Twist
from harness import (
    BEST_EFFORT,
    ERROR,
    LATCHED,
    WARN,
    JointState,
    await_more,
    is_governed,
    joint_state,
    values,
)
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float32, Float64

from drivers import Driver  # isort: skip
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings


def test_every_kind_of_signal_on_a_topic_and_in_a_unit_of_its_own(ros):
    pytest.importorskip("rosbags")
    # The analyser has no stamps, so a sample may be a tick late.
    node, driver = ros.node, Driver(ros, rate=20, state="/unused", command="/unused", has_gaps=True)
    thermometer = node.create_publisher(Temperature, "/thermometer", BEST_EFFORT)
    analyser = node.create_publisher(Float64, "analyser", 10)
    feed = node.create_publisher(Odometry, "/feed", 10)
    target, odometry = PointStamped(), Odometry()
    target.point.y, odometry.twist.twist.linear.x = 0.4, 0.3947
    node.create_publisher(PointStamped, "/target", LATCHED).publish(target)  # said only once

    def publish(now, c, t):
        thermometer.publish(Temperature(header=joint_state(now).header, temperature=500 * t - 250))
        analyser.publish(Float64(data=100 * c))
        feed.publish(odometry)
        return []

    driver.messages = publish
    node.create_subscription(Twist, "/pump", lambda m: driver.take((m.angular.z - 4) / 8), 10)
    applied = ros.listen("applied")
    run = ros.run(
        "plant:=external", "steps:=0", f"record:={ros.folder}/bag", "--json", "use_sim_time:=true",
        "composed:=true", "compile:=never",
        "read.temperature:=/thermometer:temperature/500+0.5",
        "read.concentration:=analyser@std_msgs/msg/Float64:data*0.01",
        "read.x_f:=/feed:twist.twist.linear.x",
        "read.c_target:=/target:point.y",
        "write.coolant_flow:=/pump:angular.z*8+4",
    )  # fmt: skip
    await_more(applied, 1, lambda message: values(message)["v.temperature"] < 0.63)
    await_more(applied, 20)
    assert run.interrupt() == 0
    assert json.loads(run.output)["violations"] == 0 and "ERROR" not in run.log
    _, trace = read_run(ros.folder / "bag", Settings())
    sent = np.array(list(driver.sent.values()))
    for column in (0, 1):
        read = trace.measured[-15:, column]
        assert abs(read[:, None] - sent[:, column]).min(axis=1).max() < 1e-12
    assert abs(trace.u[-10:] - driver.flows).min(axis=1).max() < 1e-12
    assert trace.p[-1, 1] == 0.4 and trace.disturbances[-1, 0] == 0.3947
    assert trace.v[-1, 0] < 0.63, "from 0.6519 it heads for the new target"


@pytest.mark.untimed
def test_a_wrong_path_ends_the_run_with_the_fields_of_the_type_in_the_graph(ros):
    ros.node.create_publisher(Odometry, "/odom", 10)
    run = ros.run("plant:=external", "read.temperature:=/odom:twist.linear.x", "nodes:=feedback")
    assert run.wait() == 2
    assert "read.temperature" in run.log and "twist.twist.linear.x" in run.log
    assert "Traceback" not in run.log


def test_a_command_that_reaches_nobody_and_a_cost_that_replaces_a_column(ros):
    Driver(ros, command="/elsewhere")
    applied, costs = ros.listen("applied"), ros.listen("cost_parameters")
    ros.run(
        "plant:=external", "cost:=steps", f"record:={ros.folder}/bag", "read.q:=/weight:data",
        "use_sim_time:=true", "composed:=true", "steps:=0",
    )  # fmt: skip
    ros.await_status(
        "feedback", ERROR, "Nobody subscribes to /ocorg/command (sensor_msgs/msg/Joint"
    )
    ros.other_node("pump").create_subscription(Float32, "/ocorg/command", lambda _: 0, 10)
    ros.await_status(
        "feedback", ERROR, "/ocorg/command as std_msgs/msg/Float32, but the loop sends"
    )

    ros.other_node("valve").create_subscription(JointState, "/ocorg/command", lambda _: 0, LATCHED)
    ros.await_status("feedback", ERROR, "/ocorg/command with another QoS")

    weight = ros.node.create_publisher(Float64, "/weight", LATCHED)
    weight.publish(Float64(data=77.0))
    await_more(costs, 2, lambda message: values(message)["q"] == 77)
    weight.publish(Float64(data=math.inf))
    ros.await_status("cost_source", WARN, "Cost on /weight rejected", ever=True)
    assert values(await_more(costs, 2)[-1])["q"] == 77
    assert any(map(is_governed, applied))

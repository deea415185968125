"""The bundled arm, against equations that are not the model's code."""

import json
import math

import numpy as np
import pytest
from harness import ERROR, OK, ROOT, JointState, await_more, joint_state, wait_for
from manual import blocks
from rclpy.qos import qos_profile_system_default
from std_msgs.msg import Float64MultiArray

from drivers import Arm, ArmPhysics, Lockstep  # isort: skip

NAMES = ("shoulder", "elbow", "shoulder_speed", "elbow_speed")


@pytest.mark.untimed
@pytest.mark.thorough
def test_reach_against_a_noisy_driver_whose_commands_act_10_ms_late(ros):
    loop, arm = Lockstep(ros), ArmPhysics()
    run = ros.run("model:=arm", "plant:=external", "pace:=lockstep", "composed:=true", "--json")
    for _ in range(601):
        command = loop.exchange(joint_state(0, **dict(zip(NAMES, arm.read(), strict=True))))
        for _ in range(5):
            arm.advance()
            arm.torque = np.array(command.position)
    assert run.wait() == 0
    result = json.loads(run.output)
    assert (result["violations"], result["steps"]) == (0, 601)
    assert arm.kept_its_limits() and abs(np.array(arm.states)[:, 2:]).max() > 1.4
    assert math.dist(arm.tip, (0.3, -0.1)) < 0.02
    assert result["regret"] < 4550  # it is 4455


@pytest.mark.thorough
def test_ros2_control_beside_a_gripper_until_the_hardware_freezes(ros):
    path = ROOT / "config/arm_ros2_control.yaml"
    assert path.read_text() in blocks("wiring.md", "yaml")
    states = ros.node.create_publisher(JointState, "/joint_states", qos_profile_system_default)
    gripper = ros.other_node("gripper").create_publisher(JointState, "/joint_states", 10)

    def broadcast(now, x):  # in no set order, and with NaN for an interface that is absent
        message = joint_state(now, joint2=x[1], turntable=0, joint1=x[0])
        message.header.frame_id = "base_link"
        message.velocity, message.effort = [x[3], math.nan, x[2]], [math.nan] * 3
        states.publish(message)
        if not len(arm.states) % 5:  # a microcontroller that counts from its boot
            gripper.publish(joint_state(len(arm.states) * 10**9, finger=0.01))

    arm = Arm(ros, broadcast)
    ros.node.create_subscription(
        Float64MultiArray,
        "/effort_controller/commands",
        lambda message: arm.torques.append(tuple(message.data)),
        qos_profile_system_default,
    )
    run = ros.run(f"params_file:={path}", "use_sim_time:=true", "composed:=true")
    wait_for(lambda: math.dist(arm.tip, (0.6, -0.45)) < 0.02, "the first target", seconds=300)
    wait_for(lambda: math.dist(arm.tip, (-0.1, 0.7)) < 0.05, "the second target")
    assert arm.kept_its_limits() and {len(torque) for torque in arm.torques} == {2}
    assert ros.node.count_publishers("/joint_states") == 2
    with arm.clock.paused():
        ros.await_status("feedback", OK)
    assert not [word for word in ("publishers", "clock", "reading", "INFO") if word in run.log]

    arm.is_stuck = True
    assert ros.await_status("feedback", ERROR, "fallback input")["mode"] == "fallback"
    wait_for(lambda: arm.torques[-1] == (0, 0))
    assert set(await_more(arm.torques, 30)) == {(0, 0)}

"""Standby and impossible readings over DDS, in lock-step."""

import json
import math

import numpy as np
import pytest
from harness import LATCHED, ROOT, WARN, JointState, joint_state, tag, wait_for
from process_plants import heated
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool
from test_lockstep import assert_equals_simulation
from two_link import MOVE, URDF, Robot

from drivers import Lockstep  # isort: skip

pytestmark = pytest.mark.untimed

PLANTS = ROOT / "test/process_plants.py"


def set_cost(ros, **values):
    publisher = ros.node.create_publisher(JointState, "cost_parameters", 10)
    wait_for(lambda: publisher.get_subscription_count() >= 4, "the planner and the governor")
    publisher.publish(joint_state(0, **values))


@pytest.mark.thorough
def test_an_arm_stays_put_through_a_stop_and_restarts(ros):
    loop = Lockstep(ros, "/joint_states", "/arm/commands", Float64MultiArray)
    run = ros.run(
        f"model:={URDF}", "plant:=external", "effort_controller:=arm", "pace:=lockstep",
        "read.enable:=/joint_states:position[auto]",
    )  # fmt: skip
    robot = Robot(flicker=math.tau / 2**17)

    def advance(until):
        while robot.t < until:
            y = robot.read().tolist()
            state = joint_state(0, shoulder=y[0], elbow=y[1], auto=1)
            state.velocity = y[2:]
            robot.step(np.array(loop.exchange(state).data))
        return robot.q

    applied = ros.listen("applied")
    wait_for(
        lambda: advance(robot.t + 0.01).any() and applied and tag(applied[-1]).mode == "holding"
    )
    set_cost(ros, shoulder_target=MOVE[1][0], elbow_target=MOVE[1][1])
    wait_for(lambda: advance(robot.t + 0.01)[0] < 0.8, "the move")
    robot.braked = (robot.t, robot.t + 1.5)
    left = advance(robot.t + 1.5)
    ros.await_status("feedback", WARN, "did not answer", ever=True, mode="standby")
    for role in ("governor", "feedback"):
        with ros.without(run, role):
            if role == "feedback":
                ros.await_handover(applied[-1])
        ros.await_presence(role, lambda said: len(said["heard"]) == 3)
        loop.connect()
        assert advance(robot.t + 0.4) == pytest.approx(left, abs=0.005)
    assert ros.call(SetBool, "enable", data=True).success
    assert advance(robot.t + 2.7) == pytest.approx(MOVE[1], abs=0.01) and robot.top_speed <= 1
    assert run.interrupt() == 0
    assert " 0 violations" in run.output and "sample(s) on standby" in run.output


def test_a_heater_is_enabled_by_service_and_switch_and_survives_a_spike(ros):
    loop, switch = Lockstep(ros), ros.node.create_publisher(Bool, "/auto", LATCHED)
    run = ros.run(
        f"model:={PLANTS}:heater", "plant:=external", "cost:=external", "pace:=lockstep",
        "enabled:=false", "read.enable:=/auto@std_msgs/Bool:data",
        "read.power:=state:position[power]", "compile:=never", "--json",
    )  # fmt: skip
    heat, power = 90.0, 0.7

    def sample(reading=None):
        nonlocal heat, power
        command = loop.exchange(joint_state(0, heat=reading or heat, power=power))
        assert command.position[0] == pytest.approx(0.7, abs=1e-6)
        power = command.position[0]
        heat = heated(heat, power)
        return tag(command).mode

    assert sample() == "standby"
    set_cost(ros, wanted=90)
    assert "read.enable" in ros.call(SetBool, "enable", data=True).message
    assert sample() == "standby"
    switch.publish(Bool(data=True))
    wait_for(lambda: sample() == "tracking")
    assert sample(-127.0) == sample() == "tracking"
    ros.await_status("feedback", WARN, "-127 of heat", ever=True, readings_set_aside="1")
    ros.call(SetBool, "enable", data=False)
    assert sample() == "standby"
    assert run.interrupt() == 0
    summary = json.loads(run.output)
    assert (summary["violations"], summary["readings_set_aside"]) == (0, 1)
    assert summary["standby"]["steps"] >= 3


def test_a_measured_limit_that_is_raised_is_no_violation(ros):
    run = ros.run(f"model:={PLANTS}:speed_zone", "pace:=lockstep", "composed:=true")
    assert run.wait() == 0 and " 0 violations" in run.output and "broken" not in run.log


@pytest.mark.parametrize(
    "words, modes",
    [
        (
            "model:=arm steps:=260 sim.noise:=1e-4 sim.operator.manual:=[1,3] "
            "sim.operator.input:=[3,-1.5] sim.operator.stop:=[11,12] sim.operator.tells:=inputs",
            {"tracking", "limiting", "holding", "recovering", "fallback", "standby"},
        ),
        (
            "steps:=60 sim.operator.manual:=[1,3] sim.operator.input:=1.5 "
            "sim.operator.tells:=enable",
            {"holding", "standby"},
        ),
    ],
    ids=["inferred", "told"],
)
def test_nodes_and_simulation_agree_through_every_mode(ros, words, modes):
    ros.run("pace:=lockstep", f"record:={ros.folder}/bag", *words.split()).wait()
    # Each node's solver starts from its own last result. A minimum is flat, so r differs by up to
    # the root of the rounding error, 1.5e-8, and the reactor's input by 24 times that.
    _, simulated = assert_equals_simulation(ros.folder / "bag", words.split(), atol=1e-6)
    assert modes <= set(simulated.mode)

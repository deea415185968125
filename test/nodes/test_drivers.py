"""plant:=external, with drivers as they come."""

import json
import math
import sys

import numpy as np
import pytest
from harness import (
    BEST_EFFORT,
    ERROR,
    OK,
    await_more,
    is_governed,
    joint_state,
    stamp,
    tag,
    values,
    wait_for,
)

from drivers import Driver  # isort: skip

FALLBACK = 2.0


@pytest.mark.thorough
def test_the_example_driver(ros):
    applied, states = ros.listen("applied"), ros.listen("state", qos=BEST_EFFORT)
    # As a user starts it, with shared memory.
    ros.environment = {k: v for k, v in ros.environment.items() if not k.startswith("FAST")}
    driver = ros.start(sys.executable, "examples/driver.py", "--ros-args", "-r", "__ns:=/ocorg")
    wait_for(lambda: states)
    run = ros.run("plant:=external", "steps:=0")
    await_more(applied, 20, is_governed)
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    wait_for(lambda: "cooling fully" in driver.log, "the driver's watchdog")
    driver.interrupt()
    assert "Traceback" not in driver.log


@pytest.mark.thorough
def test_a_mute_driver_is_named_and_steps_end_the_run(ros):
    driver = Driver(ros)
    driver.silent = True
    run = ros.run("plant:=external", "steps:=5", "max_state_age:=5", "--json")
    ros.await_status("feedback", ERROR, "has a publisher, but no message arrives")

    def readers():
        found = ros.node.get_subscriptions_info_by_topic("/ocorg/governed_reference")
        return {item.node_name: item.qos_profile.reliability.name for item in found}

    wait_for(lambda: {"feedback", "recorder"} <= set(readers()))
    assert readers() == {"feedback": "BEST_EFFORT", "recorder": "RELIABLE"}, "who waits for a loss"
    driver.silent = False
    assert run.wait() == 0
    assert 0 < json.loads(run.output)["steps"] <= 5 <= len(driver.sent)


@pytest.mark.thorough
def test_a_fast_driver_with_parts_and_strangers_on_remapped_topics(ros):
    driver = Driver(
        ros, rate=50, state="/joint_states", command="/valve/commands", plain=True, reliable=True
    )
    driver.messages = lambda now, c, t: [
        joint_state(now, stirrer=math.nan, temperature=t),
        joint_state(now, gripper=1),
        joint_state(now, concentration=c, level=3),
    ]
    applied, answers = ros.listen("applied"), ros.listen("governed_reference")
    run = ros.run(
        "plant:=external", "steps:=0", "command_type:=float64_multi_array", "max_state_age:=5",
        "topics.state:=/joint_states", "topics.command:=/valve/commands",
    )  # fmt: skip
    wait_for(lambda: applied and answers and driver.flows, "DDS to introduce the probe")
    await_more(applied, 3)
    first = len(applied)
    await_more(applied, 15, is_governed)
    settled = applied[first:]
    assert run.interrupt() == 0
    for message in settled:
        if not math.isnan(message.position[0] + message.position[1]):  # else a part came late
            assert tuple(message.position[:2]) == driver.sent[stamp(message)]
    periods = np.diff([stamp(m) for m in settled]) / np.diff([tag(m).step for m in settled])
    assert np.median(periods) == 10**8
    governed = {stamp(message) for message in settled if is_governed(message)}
    assert len(governed) >= 15 and governed <= set(map(stamp, answers))
    assert values(settled[-1])["u.coolant_flow"] in driver.flows
    wait_for(lambda: driver.flows[-1] == FALLBACK, "the loop's last command, the fallback input")


def test_a_driver_that_misbehaves_and_recovers(ros):
    driver = Driver(ros)
    driver.jitter, proper = 0.4, driver.messages
    applied, commands = ros.listen("applied"), ros.listen("command")
    run = ros.run("plant:=external", "steps:=0")
    await_more(applied, 10, is_governed)

    driver.messages = lambda now, c, t: [joint_state(0, temperature=t, concentration=c)]
    assert all(stamp(message) > 0 for message in await_more(applied, 8, is_governed))

    for messages, cause in (
        (lambda now, c, t: proper(now, c, math.nan), "'temperature' is nan"),
        (lambda now, c, t: proper(now - 3600 * 10**9, c, t), "clock mismatch"),
        (
            lambda now, c, t: [joint_state(now, concentration=c, Temperature=t)],
            "temperature on /ocorg/state",
        ),
        (lambda now, c, t: [], "Stale state"),
        (lambda now, c, t: proper(now, 0.95, 0.95), "The reading of"),
    ):
        driver.messages = messages
        ros.await_status("feedback", ERROR, cause)
        await_more(commands, 2, lambda message: message.position[0] == FALLBACK)
        driver.messages, driver.x = proper, [0.2632, 0.6519]
        await_more(applied, 3, is_governed)

    assert "recovering" in {tag(message).mode for message in applied}

    driver.x = [0.6, 0.52]  # a sudden disturbance is no fault of the sensors
    thrown = await_more(applied, 15)
    assert "fallback" not in {tag(message).mode for message in thrown}
    assert values(thrown[-1])["estimated.temperature"] == pytest.approx(driver.x[1], abs=0.02)
    assert all(0 <= message.position[0] <= 2 for message in commands)

    for topic in ("command", "state"):
        intruder = ros.start_python(INTRUDER, topic)
        ros.await_status("feedback", ERROR, f"2 publishers of /ocorg/{topic}")
        ros.await_status("feedback", ERROR, "/intruder")
        intruder.kill()
    assert "Traceback" not in run.log


INTRUDER = """
import sys, rclpy
from sensor_msgs.msg import JointState
rclpy.init(args=[])
node = rclpy.create_node("intruder")
node.create_publisher(JointState, "/ocorg/" + sys.argv[1], 1)
rclpy.spin(node)
"""


def test_simulated_time_that_pauses_and_jumps_back(ros):
    driver = Driver(ros, rate=20, sim_time=True)
    applied, commands = ros.listen("applied"), ros.listen("command")
    ros.run("plant:=external", "use_sim_time:=true", "steps:=0")
    await_more(applied, 10, is_governed)

    driver.paused = True
    ros.await_status("feedback", OK)
    before = len(commands)
    for _ in range(3):  # far longer than the state's timeout
        ros.await_status("feedback", OK)
    assert len(commands) <= before + 1
    assert tag(commands[-1]).mode != "fallback"

    driver.now -= 500 * 10**9
    driver.paused = False
    after = await_more(applied, 10, is_governed)
    assert stamp(after[-1]) < 600 * 10**9
    steps = [tag(message).step for message in applied]
    assert steps == sorted(set(steps)) and steps[-1] < 1000

    driver.silent = True
    ros.await_status("feedback", ERROR, "fallback input")

"""plant:=external, with drivers as they come."""

import json
import math
import signal
import sys

import numpy as np
import pytest
from harness import (
    BEST_EFFORT,
    ERROR,
    OK,
    JointState,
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
LOOP = ("plant:=external", "use_sim_time:=true")


def test_the_example_driver(ros):
    applied, states = ros.listen("applied"), ros.listen("state", qos=BEST_EFFORT)
    # As a user starts it, with shared memory.
    ros.environment = {k: v for k, v in ros.environment.items() if not k.startswith("FAST")}
    driver = ros.start(sys.executable, "examples/driver.py", "--ros-args", "-r", "__ns:=/ocorg")
    wait_for(lambda: states)
    run = ros.run("plant:=external", "steps:=0")
    await_more(applied, 5, is_governed)
    driver.process.send_signal(signal.SIGSTOP)
    ros.await_status("feedback", ERROR, "fallback input")
    driver.process.send_signal(signal.SIGCONT)
    await_more(applied, 3, is_governed)
    told = len(driver.log)
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    wait_for(lambda: "cooling fully" in driver.log[told:], "the driver's watchdog")
    driver.interrupt()
    assert "Traceback" not in driver.log


def test_a_mute_driver_is_named_and_steps_end_the_run(ros):
    driver = Driver(ros, topic="command")
    driver.silent = True
    run = ros.run(*LOOP, "steps:=5", "--json")
    ros.await_status("feedback", ERROR, "has a publisher, but no message arrives")

    def readers():
        found = ros.node.get_subscriptions_info_by_topic("/ocorg/governed_reference")
        return {item.node_name: item.qos_profile.reliability.name for item in found}

    wait_for(lambda: {"feedback", "recorder"} <= set(readers()))
    assert readers() == {"feedback": "BEST_EFFORT", "recorder": "RELIABLE"}, "who waits for a loss"
    with driver.clock.paused():
        driver.silent = False
    assert run.wait() == 0
    assert json.loads(run.output)["steps"] == 5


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
        *LOOP, "steps:=0", "command_type:=float64_multi_array",
        "topics.state:=/joint_states", "topics.command:=/valve/commands",
    )  # fmt: skip
    wait_for(lambda: applied and answers and driver.flows, "DDS to introduce the probe")
    await_more(applied, 3)
    first = len(applied)
    await_more(applied, 15, is_governed)
    settled = applied[first:]
    assert run.interrupt() == 0
    for message in settled:
        assert tuple(message.position[:2]) == driver.sent[stamp(message)]
    assert set(np.diff([stamp(message) for message in settled])) == {10**8}
    assert set(np.diff([tag(message).step for message in settled])) == {1}
    governed = {stamp(message) for message in settled if is_governed(message)}
    assert len(governed) >= 15 and governed <= set(map(stamp, answers))
    assert values(settled[-1])["u.coolant_flow"] in driver.flows
    wait_for(lambda: driver.flows[-1] == FALLBACK, "the loop's last command, the fallback input")


def test_a_driver_that_misbehaves_and_recovers(ros):
    driver = Driver(ros, topic="command", has_gaps=True)
    driver.jitter, proper = 0.4, driver.messages
    applied, commands = ros.listen("applied"), ros.listen("command")
    run = ros.run(*LOOP, "steps:=0")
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
        driver.reset([0.2632, 0.6519], proper)
        await_more(applied, 3, is_governed)

    assert "recovering" in {tag(message).mode for message in applied}

    driver.reset([0.6, 0.52], proper)  # a sudden disturbance is no fault of the sensors
    thrown = await_more(applied, 15)
    assert "fallback" not in {tag(message).mode for message in thrown}
    assert values(thrown[-1])["estimated.temperature"] == pytest.approx(driver.x[1], abs=0.02)
    assert all(0 <= message.position[0] <= 2 for message in commands)

    intruder = ros.other_node("intruder")
    for topic in ("command", "state"):
        intruder.create_publisher(JointState, f"/ocorg/{topic}", 1)
    for topic in ("command", "state"):
        text = ros.await_status("feedback", ERROR, f"2 publishers of /ocorg/{topic}")["message"]
        assert "/intruder" in text.partition(f"of /ocorg/{topic}")[2].partition(".")[0]
    assert "Traceback" not in run.log


def test_simulated_time_that_pauses_and_jumps_back(ros):
    driver = Driver(ros, rate=20, topic="command")
    applied, commands = ros.listen("applied"), ros.listen("command")
    ros.run(*LOOP, "steps:=0", "composed:=true")
    await_more(applied, 10, is_governed)

    with driver.clock.paused():
        ros.await_status("feedback", OK)
        before = len(commands)
        for _ in range(2):  # longer than the state's timeout
            ros.await_status("feedback", OK)
        assert len(commands) == before and tag(commands[-1]).mode != "fallback"
        last = applied[-1]
        driver.clock.jump(-500 * 10**9)
        driver.clock.waits = False  # the samples start on a new grid
    after = await_more(applied, 10, is_governed)
    assert stamp(after[-1]) < stamp(last) - 400 * 10**9
    steps = [tag(message).step for message in applied]
    assert steps == sorted(set(steps)) and steps[-1] < 1000

    driver.silent = True
    ros.await_status("feedback", ERROR, "fallback input")

"""Sensors that are few, slow or badly stamped, and the estimator that makes up for them."""

import math
import random

import numpy as np
import pytest
from harness import (
    ERROR,
    await_more,
    is_governed,
    joint_state,
    session,
    stamp,
    tag,
    values,
    wait_for,
)
from sim_clock import EPOCH

from drivers import Driver, Lockstep, reactor_step  # isort: skip
from ocorg_ros import Setup

SLOW_VALVE = """
import dataclasses
from ocorg_ros.models import cstr

def model():
    return dataclasses.replace(cstr.model(), input_rate={"coolant_flow": 1.5})
"""


@pytest.mark.untimed
@pytest.mark.thorough
def test_the_reactor_on_a_thermometer_alone(ros):
    loop = Lockstep(ros, period=10**8)
    run = ros.run(
        "plant:=external", "pace:=lockstep", "cost:=steps", "measured:=temperature", "estimate:=k",
        "composed:=true",
    )  # fmt: skip
    schedule = Setup({"cost": "steps"}).schedule
    rng, xs, flows = random.Random(0), [(0.2632, 0.6519)], []
    for step in range(len(schedule)):
        if step == len(schedule) - 10:
            applied = ros.listen("applied")
            ros.await_presence("feedback")
            ros.await_status("feedback")  # by when the node has counted its subscribers again
        reading = xs[-1][1] + rng.uniform(-0.002, 0.002)
        flows.append(loop.exchange(joint_state(0, temperature=reading)).position[0])
        xs.append(reactor_step(xs[-1], flows[-1], 0.1, k=270))
    assert run.wait() == 0
    wait_for(lambda: len(applied) == 10)
    assert values(applied[-1])["estimate.k"] == pytest.approx(270, rel=0.01)
    assert float(ros.statuses["/ocorg/feedback"][-1]["estimate.k"]) == pytest.approx(270, rel=0.01)
    assert ros.statuses["/ocorg/feedback"][-1]["moved"].endswith("(-10%)")
    assert math.isnan(values(applied[-1])["x.concentration"])

    # The regret of the true states, against the true plant's best steady state on a fine grid.
    (q, target), c = schedule.at(np.arange(len(flows))).T, np.array(xs)[:-1, 0]
    t = np.linspace(0.4, 0.85, 901)[:, None]
    rate = 270 * np.exp(-5 / t)
    steady_c = 1 / (1 + 20 * rate)
    steady_flow = ((0.3947 - t) / 20 + rate * steady_c) / (0.117 * (t - 0.3816))
    best = (q * (steady_c - target) ** 2 + steady_flow**2).min(axis=0)
    assert (q * (c - target) ** 2 + np.square(flows) - best).sum() <= 3200


def test_a_stamp_that_jumps_and_sensors_that_slow_down_or_stop(ros):
    driver, applied = Driver(ros, topic="command", has_gaps=True), ros.listen("applied")
    jump, every = [0], {"concentration": 5, "temperature": 1}

    def messages(now, c, t):
        readings = {"concentration": c, "temperature": t}
        due = [name for name in readings if len(driver.sent) % every[name] == 0]
        return [joint_state(now + jump[0], **{name: readings[name]}) for name in due]

    driver.messages = messages
    run = ros.run(
        "plant:=external", "steps:=0", "max_state_age:=0", "sensor_timeout:=12",
        "use_sim_time:=true", "composed:=true",
    )  # fmt: skip
    start = tag(await_more(applied, 5)[-1]).step
    before = await_more(applied, 15, is_governed)
    assert sum(math.isfinite(values(m)["x.concentration"]) for m in before[-15:]) == 3

    jump[0] = 1700 * EPOCH  # from the driver's boot to 2023
    after = await_more(applied, 3, lambda message: stamp(message) > 10**18)
    steps = [tag(message).step for message in applied[:] if tag(message).step > start]
    assert set(np.diff(steps)) == {1} and tag(after[-1]).step in steps

    every["temperature"] = 3
    coasted = await_more(applied, 8, lambda message: math.isnan(sum(message.position[:2])))
    assert all(map(is_governed, coasted[-3:]))

    every["concentration"] = 16
    ros.await_status("feedback", ERROR, "of concentration on /ocorg/state comes only every")
    wait_for(lambda: driver.flow == 2, "the fallback input")
    assert "name" not in run.log


def test_the_estimate_and_the_rate_limit_outlast_every_restart_and_the_stop(ros):
    (ros.folder / "valve.py").write_text(SLOW_VALVE)
    driver, applied = Driver(ros, k=280, topic="command", has_gaps=True), ros.listen("applied")
    run = ros.run(
        f"model:={ros.folder}/valve.py:model", "grid:=41", "plant:=external", "steps:=0",
        "estimate:=k", "use_sim_time:=true", "safe_set:=variable", "governor:=scalar",
        "compile:=never", "executor:=direct",
    )  # fmt: skip
    wait_for(lambda: applied and abs(values(applied[-1])["estimate.k"] - 280) < 3, seconds=120)
    with ros.without(run, "governor"):
        await_more(applied, 1, lambda message: tag(message).mode == "holding")
    await_more(applied, 3, is_governed)
    with driver.clock.paused():
        with ros.without(run, "feedback"):
            wait_for(lambda: stamp(applied[-1]) == driver.clock.now, "the last sample")
            ros.await_handover(last := applied[-1])
        ros.await_status("feedback", mode="waiting for the state")
        ros.await_presence("feedback")
        driver.clock.waits = False
    await_more(applied, 3, is_governed)
    driver.clock.waits = True
    first = next(message for message in applied if session(message) != session(last))
    assert values(first)["estimate.k"] == pytest.approx(280, abs=3)

    driver.silent = True
    ros.await_status("feedback", ERROR, "fallback input")
    wait_for(lambda: driver.flow == 2, "the fallback input")
    driver.silent = False
    resumed = await_more(applied, 12, lambda message: tag(message).mode != "fallback")
    assert values(resumed[0])["estimate.k"] < 290, "it is not back at the model's 300"
    assert driver.flow < 1.8
    assert run.interrupt() == 0
    wait_for(lambda: driver.flow == 2, "the fallback input as the last command")
    assert abs(np.diff(driver.flows)).max() == pytest.approx(0.15)

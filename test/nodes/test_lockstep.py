"""Over DDS, read back from the bag, the loop gives what the simulation gives."""

import json

import numpy as np
import pytest
from harness import LATCHED, joint_state, stamp, tag, wait_for
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings, split_arguments

pytest.importorskip("rosbags")
pytestmark = pytest.mark.untimed

RIG = """
import dataclasses
from ocorg_ros.models import cstr

def model():
    return dataclasses.replace(
        cstr.model(),
        outputs={"kelvin": lambda x, u, par: 500 * x[1]},
        disturbances=["x_f"],
        input_rate={"coolant_flow": 1.5},
        input_delay={"coolant_flow": 2},
    )
"""
#: Deadlines run on the steady clock, and are shares of the sample time.
PERIOD = 100 * 10**9
SLOW = """
import dataclasses
from ocorg_ros.models import cstr

def model():
    return dataclasses.replace(
        cstr.model(),
        sample_time=100,
        derivative=lambda x, u, par: [slope / 1000 for slope in cstr.derivative(x, u, par)],
        schedules={"jump": [(0, 150, 0.27), (500, 150, 0.5), (2000, 150, 0.5)]},
    )
"""


def assert_equals_simulation(bag, words, atol=1e-9):
    given = split_arguments(words)
    _, recorded = read_run(bag, Settings({"model": given.get("model", "cstr")}))
    setup = Setup(given)
    simulated = setup.simulate()
    assert recorded.missing == 0 and (recorded.mode == simulated.mode).all()
    for name in ("step", "x", "measured", "u", "r", "v", "p", "estimated", "correction"):
        np.testing.assert_allclose(
            getattr(recorded, name), getattr(simulated, name), rtol=0, atol=atol, err_msg=name
        )
    return setup, simulated


def test_the_papers_experiment(ros):
    run = ros.run("pace:=lockstep", "composed:=true", f"record:={ros.folder}/bag", "--json")
    assert run.wait() == 0
    result = json.loads(run.output)
    assert result["steps"] == 2401
    simulated = analyze(*assert_equals_simulation(ros.folder / "bag", []))
    assert result["regret"] == pytest.approx(simulated.regret.total.sum(), abs=1e-9)
    assert not run.children()
    assert "Traceback" not in run.log and "WARN" not in run.log


def test_an_output_a_disturbance_a_rate_limit_a_delay_and_a_forecast(ros):
    (ros.folder / "rig.py").write_text(RIG)
    (ros.folder / "day.csv").write_text("time,c_target,x_f\n0,0.27,0.3947\n2,0.4,0.4\n8,0.4,0.4\n")
    words = [
        f"model:={ros.folder}/rig.py:model", f"cost:={ros.folder}/day.csv", "grid:=41",
        "measured:=kelvin", "estimate:=k", "sim.k:=290", "sim.noise:=1e-4", "forecast:=1",
        "compile:=never",
    ]  # fmt: skip
    states = ros.listen("state")
    assert ros.run("pace:=lockstep", f"record:={ros.folder}/bag", *words).wait() == 0
    # Each node's solver starts from its own last result, and the estimator magnifies that rounding.
    assert_equals_simulation(ros.folder / "bag", words, atol=1e-5)
    assert {tuple(message.name) for message in states} <= {("kelvin", "x_f")}


def test_a_loop_that_misses_no_deadline_keeps_the_rate_and_the_trajectory(ros):
    """With pace:=realtime, on a clock that waits. `benchmarks/dds.py` times the real one."""
    (ros.folder / "slow.py").write_text(SLOW)
    words = [
        f"model:={ros.folder}/slow.py:model", "grid:=41", "compile:=never", "steps:=20",
        "algorithm:=ogd", "safe_set:=fixed",
    ]  # fmt: skip
    topics = ("state", "cost_parameters", "command", "desired_reference")
    states, costs, commands, desired = map(ros.listen, topics)
    clock = ros.node.create_publisher(Clock, "/clock", 10)
    planner = ros.node.create_client(GetParameters, "planner/get_parameters")
    # DDS introduces endpoints in order, so a node that is heard here knows those above.
    presence = ros.listen("presence", String, LATCHED)
    run = ros.run("use_sim_time:=true", "max_state_age:=0", f"record:={ros.folder}/bag", *words)
    wait_for(lambda: len({json.loads(message.data)["role"] for message in presence[:]}) == 6)

    def tick(now):
        clock.publish(Clock(clock=joint_state(now).header.stamp))

    wait_for(lambda: desired or tick(PERIOD), "the first sample")
    for step in range(1, 20):
        wait_for(lambda step=step: tag(desired[-1]).step == step, "the next reference")
        wait_for(planner.call_async(GetParameters.Request()).done, "it to be sent to all")
        tick((step + 1) * PERIOD - 1)  # so that no node gets the state long before the time
        tick((step + 1) * PERIOD)
    wait_for(lambda: len(states) == len(costs) == len(commands) == 20)
    assert run.interrupt() == 0
    assert [history[-1]["missed_deadlines"] for history in ros.statuses.values()] == ["0"] * 6
    _, simulated = assert_equals_simulation(ros.folder / "bag", words)
    assert np.ptp(simulated.r) > 0.01
    for messages in (states, costs, commands):
        assert list(map(stamp, messages)) == [step * PERIOD for step in range(1, 21)]


@pytest.mark.thorough
def test_two_other_plants_in_two_namespaces_do_not_disturb_each_other(ros):
    settings = {
        "one": "model:=arm steps:=150 governor:=command algorithm:=bandit executor:=standard",
        "cell/two": "model:=examples/tanks.py:model steps:=120 grid:=41 adapt:=true "
        "sim.valve:=0.251 sim.noise:=1e-4 robust.noise:=1e-4 robust.disturbance:=1e-4 "
        "command_type:=float64_multi_array",
    }
    settings = {name: words.split() for name, words in settings.items()}
    runs = [
        ros.run("pace:=lockstep", f"namespace:={name}", f"record:={ros.folder}/{name}", *words)
        for name, words in settings.items()
    ]
    assert [run.wait() for run in runs] == [0, 0]
    for name, words in settings.items():
        assert_equals_simulation(ros.folder / name, words)
    assert not any("ERROR" in run.log or "WARN" in run.log for run in runs)

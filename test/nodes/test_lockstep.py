"""Over DDS, read back from the bag, the loop gives what the simulation gives."""

import json

import numpy as np
import pytest
from harness import stamp, wait_for

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings, split_arguments

pytest.importorskip("rosbags")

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
    run = ros.run("pace:=lockstep", f"record:={ros.folder}/bag", "--json")
    assert run.wait() == 0
    result = json.loads(run.output)
    assert result["steps"] == 2401
    simulated = analyze(*assert_equals_simulation(ros.folder / "bag", []))
    assert result["regret"] == pytest.approx(simulated.regret.total.sum(), abs=1e-9)
    assert not run.children()
    assert "Traceback" not in run.log and "WARN" not in run.log


@pytest.mark.parametrize(
    "words",
    [
        "model:=arm steps:=150 governor:=command algorithm:=bandit executor:=standard",
        "model:=examples/tanks.py:model steps:=120 grid:=41 adapt:=true sim.valve:=0.251 "
        "sim.noise:=1e-4 robust.noise:=1e-4 robust.disturbance:=1e-4 "
        "command_type:=float64_multi_array",
    ],
    ids=["arm", "own imperfect plant"],
)
def test_other_plants(ros, words):
    run = ros.run("pace:=lockstep", f"record:={ros.folder}/bag", *words.split())
    assert run.wait() == 0
    assert_equals_simulation(ros.folder / "bag", words.split())


def test_an_output_a_disturbance_a_rate_limit_and_a_delay(ros):
    (ros.folder / "rig.py").write_text(RIG)
    (ros.folder / "day.csv").write_text("time,c_target,x_f\n0,0.27,0.3947\n2,0.4,0.4\n8,0.4,0.4\n")
    words = [
        f"model:={ros.folder}/rig.py:model", f"cost:={ros.folder}/day.csv", "grid:=41",
        "measured:=kelvin", "estimate:=k", "sim.k:=290", "sim.noise:=1e-4",
    ]  # fmt: skip
    states = ros.listen("state")
    assert ros.run("pace:=lockstep", f"record:={ros.folder}/bag", *words).wait() == 0
    # Each node's solver starts from its own last result, and the estimator magnifies that rounding.
    assert_equals_simulation(ros.folder / "bag", words, atol=1e-5)
    assert {tuple(message.name) for message in states} <= {("kelvin", "x_f")}


def test_real_time_keeps_the_rate_and_the_trajectory(ros):
    # Long enough for the probe, which DDS may introduce to the nodes up to 3 s late.
    words = ["steps:=55", "algorithm:=ogd", "safe_set:=fixed"]
    states, costs, commands = (ros.listen(name) for name in ("state", "cost_parameters", "command"))
    for attempt in range(4):  # the claim is for a run in which no deadline is missed
        ros.statuses.clear()
        run = ros.run(f"record:={ros.folder}/bag{attempt}", *words)
        assert run.wait() == 0
        if all(history[-1]["missed_deadlines"] == "0" for history in ros.statuses.values()):
            break
    else:
        pytest.skip("this machine is too busy to meet the deadlines")
    assert len(ros.statuses) == 6
    assert_equals_simulation(ros.folder / f"bag{attempt}", words)
    wait_for(lambda: stamp(costs[-1]) == stamp(commands[-1]) == stamp(states[-1]))
    assert set(np.diff([stamp(message) for message in states[-20:]])) == {10**8}


def test_two_loops_in_two_namespaces_do_not_disturb_each_other(ros):
    settings = {
        "one": ["steps:=200", "algorithm:=ogd"],
        "cell/two": ["steps:=200", "cost:=steps", "weights.input:=0.02"],
    }
    runs = [
        ros.run("pace:=lockstep", f"namespace:={name}", f"record:={ros.folder}/{name}", *words)
        for name, words in settings.items()
    ]
    assert [run.wait() for run in runs] == [0, 0]
    for name, words in settings.items():
        assert_equals_simulation(ros.folder / name, words)
    assert not any("ERROR" in run.log or "WARN" in run.log for run in runs)

"""With composed:=true, one process does what the separate nodes do."""

import json
import time

import pytest
from harness import (
    ERROR,
    JointState,
    await_more,
    is_governed,
    joint_state,
    session,
    tag,
    values,
    wait_for,
)
from std_srvs.srv import SetBool
from test_lockstep import assert_equals_simulation
from test_operation import set_parameter


@pytest.mark.untimed
def test_a_schedule_with_a_forecast_gives_the_simulations_numbers(ros):
    pytest.importorskip("rosbags")
    words = ["cost:=steps", "forecast:=20", "steps:=330"]  # the first step comes at 300
    run = ros.run("pace:=lockstep", "composed:=true", f"record:={ros.folder}/bag", "--json", *words)
    assert run.wait() == 0 and not run.children() and not run.log
    assert json.loads(run.output)["forecast"] == 20
    # As in test_standby_nodes.py, the planner's solver starts from its own last result.
    _, trace = assert_equals_simulation(ros.folder / "bag", words, atol=1e-6)
    assert (trace.p[:300] == trace.p[0]).all() and abs(trace.r[280] - trace.r[50]) > 0.02


def test_it_has_the_same_topics_and_services_and_forgets_nothing_in_a_restart(ros):
    names = ("sample", "governed_reference", "command", "applied", "desired_reference")
    heard = {name: ros.listen(name) for name in names}
    applied, desired = heard["applied"], heard["desired_reference"]
    run = ros.run("composed:=true", "cost:=external")
    costs = ros.node.create_publisher(JointState, "cost_parameters", 10)
    wait_for(lambda: costs.get_subscription_count() == 2, "the planner")
    wait_for(lambda: all(heard.values()), "every topic")
    costs.publish(joint_state(0, c_target=0.3))
    costs.publish(joint_state(time.time_ns() + 1000 * 10**9, c_target=0.5))  # not yet, nor early
    last = await_more(applied, 3, is_governed)[-1]
    assert len(run.children()) == 2, "with the plant"

    def of_that_sample(name):
        return wait_for(lambda: [m for m in heard[name][:] if tag(m).ticket == tag(last).ticket])[0]

    question, answer, command = map(of_that_sample, names[:3])
    assert values(question)["x.temperature"] == values(last)["estimated.temperature"]
    assert values(answer) == {"temperature": values(last)["v.temperature"]}
    assert values(command) == {"coolant_flow": values(last)["u.coolant_flow"]}
    assert float(ros.await_status("governor", mode="tracking")["safety_margin"]) >= 0
    assert set_parameter(ros, "planner", "algorithm", "prev_opt").successful
    ros.await_status("planner", algorithm="prev_opt")
    assert "read-only" in set_parameter(ros, "governor", "algorithm", "ogd").reason

    assert values(desired[-1])["p.c_target"] == 0.3
    ros.call(SetBool, "hold", data=True)
    await_more(applied, 1, lambda message: tag(message).mode == "holding")
    ros.call(SetBool, "enable", data=False)
    before = await_more(applied, 2, lambda message: tag(message).mode == "standby")[-1]
    with ros.without(run, "composed"):
        ros.await_status("plant", ERROR, "watchdog")
    after = await_more(applied, 3, lambda message: session(message) != session(before))
    assert {(tag(m).mode, tag(m).hold) for m in after} == {("standby", True)}
    assert tag(after[0]).step > tag(before).step + 3
    assert values(await_more(desired, 1)[-1])["p.c_target"] == 0.3

    ros.call(SetBool, "enable", data=True)
    ros.call(SetBool, "hold", data=False)
    await_more(applied, 2, is_governed)
    assert run.interrupt() == 0 and not run.children() and "Traceback" not in run.log

import math

import pytest
from harness import WARN, JointState, await_more, joint_state, values, wait_for
from sim_clock import SimClock


@pytest.mark.untimed
def test_costs_from_anyone(ros):
    applied, desired = ros.listen("applied"), ros.listen("desired_reference")
    SimClock(ros)
    run = ros.run("cost:=external", "algorithm:=prev_opt", "use_sim_time:=true", "executor:=direct")
    ros.await_status("planner", WARN, "No cost yet")
    await_more(applied, 3)
    held = {values(message)["v.temperature"] for message in applied[:]}
    assert [*held] == [pytest.approx(values(applied[0])["x.temperature"], abs=1e-3)]
    publisher = ros.node.create_publisher(JointState, "cost_parameters", 10)
    wait_for(lambda: publisher.get_subscription_count() == 4)

    def aims_at_the_new_target():
        await_more(desired, 3, lambda message: 0.57 < values(message).get("temperature", 0) < 0.6)
        assert 0.57 < desired[-1].position[0] < 0.6

    publisher.publish(joint_state(0, c_target=0.5))
    aims_at_the_new_target()
    for wrong, cause in (
        ({"c_target": math.nan}, "finite"),
        ({"c_target": 0.3, "price": 1}, "'price' is unknown"),
        ({"c_target": 0.3, "q": -1}, "must be in [0, 10000]"),
    ):
        publisher.publish(joint_state(0, **wrong))
        ros.await_status("planner", WARN, cause, ever=True)
        aims_at_the_new_target()

    ros.node.destroy_publisher(publisher)
    with ros.without(run, "planner"):
        ros.await_status("governor", WARN, "planner is quiet")
    aims_at_the_new_target()

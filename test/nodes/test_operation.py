"""Parameters, the hold service and diagnostics."""

import pytest
from harness import ERROR, OK, await_more, is_governed, session, tag, values
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from sim_clock import SimClock
from std_srvs.srv import SetBool

from drivers import reactor_step  # isort: skip
from ocorg_ros.config.settings_table import SETTINGS


def set_parameter(ros, node, name, value):
    parameter = Parameter(name, value=value).to_parameter_msg()
    return ros.call(SetParameters, f"{node}/set_parameters", parameters=[parameter]).results[0]


def test_operating_a_running_loop(ros):
    applied, desired = ros.listen("applied"), ros.listen("desired_reference")
    clock = SimClock(ros)
    words = ("algorithm:=ogd", "step_size:=1e-9", "steps:=0", "verbose:=true")
    run = ros.run(*words, "use_sim_time:=true")
    assert await_more(desired, 5)[-1].position[0] == pytest.approx(0.6519, abs=1e-5)
    assert "step_size:=1e-09" in run.log and "safe_set:=predictive" in run.log

    for value in (1, "1E-3", 2.5e-4):
        assert set_parameter(ros, "planner", "step_size", value).successful
    assert set_parameter(ros, "planner", "algorithm", "prev_opt").successful
    ros.await_status("planner", algorithm="prev_opt")
    for node, name, value, reason in (
        ("planner", "algorithm", "magic", "Choose from"),
        ("planner", "algorithm", "examples/plugins.py:Smoothed", "only at the start"),
        ("planner", "step_size", -1.0, ""),
        ("planner", "step_size", "fast", "number"),
        ("governor", "safe_set", "fixed", "read-only"),
        ("feedback", "use_sim_time", False, "Restart"),
    ):
        result = set_parameter(ros, node, name, value)
        assert not result.successful and reason in result.reason

    descriptor = ros.call(
        DescribeParameters, "feedback/describe_parameters", names=["deadline"]
    ).descriptors[0]
    assert descriptor.read_only and descriptor.description == SETTINGS["deadline"].description
    assert descriptor.floating_point_range[0].to_value == SETTINGS["deadline"].high

    assert ros.call(SetBool, "hold", data=True).success
    held = await_more(applied, 5, lambda message: tag(message).hold)
    assert {tag(message).mode for message in held[1:]} == {"holding"}
    with ros.without(run, "feedback"):
        clock.waits = False
        ros.await_status("plant", ERROR, "watchdog")
    again = await_more(applied, 5, lambda m: session(m) != session(held[0]) and tag(m).hold)
    clock.waits = True
    assert tag(again[0]).step > tag(held[-1]).step, "a restart does not lift the hold"
    assert values(held[-1])["v.temperature"] == values(held[-2])["v.temperature"]
    ros.call(SetBool, "hold", data=False)
    await_more(applied, 3, is_governed)

    with clock.paused():
        assert float(ros.await_status("governor", OK)["safety_margin"]) >= 0
    for role in ("planner", "governor", "feedback", "plant", "cost_source"):
        latest = ros.statuses[f"/ocorg/{role}"][-1]
        assert {"mode", "cause", "step_time_ms", "missed_deadlines"} <= set(latest)
    assert len({history[-1]["design"] for history in ros.statuses.values()}) == 1


@pytest.mark.untimed
def test_a_governor_with_another_design_is_named_and_not_obeyed(ros):
    applied = ros.listen("applied")
    for role in ("planner", "feedback", "plant", "cost_source"):
        ros.start_node(role)
    ros.start_node("governor", "weights.input:=0.02", "compile:=never")
    ros.await_status("feedback", ERROR, "Design mismatch")
    assert {tag(message).mode for message in await_more(applied, 5)} == {"fallback"}


def test_leaving_the_declared_bounds_is_reported(ros):
    applied = ros.listen("applied")
    SimClock(ros)
    words = ("composed:=true", "compile:=never", "use_sim_time:=true", "steps:=0")
    ros.run("robust.disturbance:=1e-5", "grid:=91", "sim.k:=330", *words)
    await_more(applied, 3)
    status = ros.await_status("feedback", ERROR, "left the declared bounds")
    await_more(applied, 1)
    # The status is of one of these samples. The flow does not act on the concentration.
    states = [(x["x.concentration"], x["x.temperature"]) for x in map(values, applied[:])]
    shares = [(reactor_step(x, 0, 0.1)[0] - reactor_step(x, 0, 0.1, 330)[0]) / 1e-5 for x in states]
    assert pytest.approx(float(status["share_of_bounds"]), abs=2e-3) in shares


@pytest.mark.parametrize(
    "section, key, cause",
    [("/**", "algoritm", "Did you mean 'algorithm'"), ("planer", "algorithm", "sets nothing")],
)
@pytest.mark.untimed
def test_a_node_on_its_own_refuses_a_wrong_params_file(ros, section, key, cause):
    path = ros.folder / "params.yaml"
    path.write_text(f"{section}:\n  ros__parameters:\n    {key}: ogd\n")
    node = ros.fork("ocorg_ros.nodes.main", "planner", "--ros-args", "--params-file", path)
    assert node.wait() == 2
    assert cause in node.log and "Traceback" not in node.log

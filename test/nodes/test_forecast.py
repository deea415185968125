"""Costs that are announced on the topic, and a cost that has no parameters."""

import json

import numpy as np
import pytest
from harness import WARN, JointState, await_more, joint_state, tag, values, wait_for
from sim_clock import SimClock

from drivers import Lockstep  # isort: skip
from ocorg_ros import Setup
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings
from ocorg_ros.nodes import forecast

pytest.importorskip("rosbags")
pytestmark = pytest.mark.untimed

PERIOD = 10**8
CART = """
from ocorg_ros import Model

def model():
    return Model(
        name="cart",
        sample_time=0.1,
        states={"speed": (0, 2)},
        inputs={"push": (-3, 3)},
        references={"speed": (0.1, 1.9)},
        derivative=lambda x, u, par: [u[0] - x[0]],
        cost=lambda x, u: u[0] ** 2 - 2.4 * x[0],
        fallback_input=[0.5],
        initial_state=[0.5],
    )
"""


@pytest.mark.parametrize("composed", [True, False])
def test_a_forecast_is_read_no_further_than_told_and_may_be_revised(ros, composed):
    """The controller in this process is told each sample what has been announced by then."""
    loop, desired = Lockstep(ros, period=PERIOD), ros.listen("desired_reference")
    costs = ros.node.create_publisher(JointState, "cost_parameters", 100)
    run = ros.run(
        "plant:=external", "cost:=external", "pace:=lockstep", f"composed:={composed}",
        "forecast:=2", f"record:={ros.folder}/bag", "--json",
    )  # fmt: skip
    setup = Setup({"forecast": 2})
    controller, plant = setup.controller(), setup.simulator()
    known = np.tile([150.0, 0.27], (100, 1))
    wait_for(lambda: costs.get_subscription_count() == (3 if composed else 5), "the subscribers")

    def announce(step, until, target):
        costs.publish(joint_state((step + 1) * PERIOD, q=150, c_target=target))
        known[step:until, 1] = target

    def await_arrival(wrong):
        """Messages come in order, so the planner has them all once it refuses this one."""
        costs.publish(joint_state(0, **{wrong: 0}))
        ros.await_status("planner", WARN, f"'{wrong}' is unknown", ever=True)

    for step in range(60):
        if step == 0:
            for row in ((50, 100, 0.3), (0, 30, 0.27), (30, 50, 0.5)):
                announce(*row)
            await_arrival("first")
        if step == 15:
            announce(30, 50, 0.4)
            await_arrival("second")
        state = dict(zip(setup.plant.state_names, plant.state, strict=True))
        command = loop.exchange(joint_state(0, **state))
        assert command.position[0] == pytest.approx(controller.command(plant.state)[0], abs=1e-6)
        controller.reveal(known[step], known[step + 1 :])
        plant.step(np.array(command.position))
        wait_for(lambda step=step: desired and tag(desired[-1]).step == step + 1, "the plan")
    shown = {tag(message).step - 1: values(message).get("p.c_target") for message in desired}
    first_step = min(step for step, target in shown.items() if target not in (None, 0.27))
    assert 10 <= first_step < 30
    assert run.interrupt() == 0 and json.loads(run.output)["forecast"] == 2
    assert (read_run(ros.folder / "bag", Settings())[1].p == known[:60]).all()


def test_a_forecast_holds_each_name_until_its_next_value(monkeypatch):
    table, present = forecast.Forecast(["a", "b"]), np.array([0.0, 0.0])
    for stamp, name, value in ((30, "a", 3), (10, "a", 1), (20, "b", 2), (10, "a", 9)):
        assert table.add(stamp, [name], [value])
    assert table.at(np.array([9, 10, 25, 30]), present).tolist() == [[0, 0], [9, 0], [9, 2], [3, 2]]
    assert table.take_until(30) == [(10, {"a": 9}), (20, {"b": 2}), (30, {"a": 3})]
    table.add(25, ["a", "b"], [5, 6])
    assert table.take_until(31) == [(25, {"b": 6})], "an old row does not undo a newer one"
    monkeypatch.setattr(forecast, "MOST_STAMPS", 2)
    assert [table.add(stamp, ["a"], [stamp]) for stamp in (60, 40, 50)] == [True, True, False]
    table.forget_after(45)
    assert table.take_until(99) == [(40, {"a": 40})]


def test_a_cost_without_parameters_is_run_recorded_and_operated(ros, ocorg):
    (ros.folder / "cart.py").write_text(CART)
    model, bag = f"model:={ros.folder}/cart.py:model", ros.folder / "bag"
    applied = ros.listen("applied")
    SimClock(ros)
    words = ("cost:=external", "composed:=true", "compile:=never", "use_sim_time:=true")
    run = ros.run(model, *words, f"record:={bag}")
    best = await_more(applied, 3, lambda message: tag(message).mode == "tracking")[-1]
    assert values(best)["v.speed"] == pytest.approx(1.2, abs=1e-3)
    status, said = ros.send("price:=1")
    assert status == 2 and "has no parameters" in said
    assert ros.send("hold:=true") == (0, "The reference is on hold.\n")
    assert run.interrupt() == 0 and "No cost" not in run.log
    status, out, _ = ocorg("analyze", bag, model, "--json")
    assert status == 0 and json.loads(out)["steps"] > 3

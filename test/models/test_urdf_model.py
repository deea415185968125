"""What the model of a URDF offers: names, steady states, cost, fallback and wiring."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from loop_runs import variant

from ocorg_ros import InputError, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.config.robot import robot_defaults
from ocorg_ros.config.settings import Settings
from ocorg_ros.feedback import Feedback
from ocorg_ros.models.urdf.model import urdf_model
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.wires import parse_wire

DESK_ARM = Path(__file__).parents[2] / "examples/arm/desk_arm.urdf"
TWO_JOINTS = {"model": str(DESK_ARM), "joints": "elbow,shoulder"}


@pytest.fixture(scope="module")
def plant():
    return Setup({"model": str(DESK_ARM)}).plant


@pytest.fixture(scope="module")
def light_wrist():
    given = {"joints": "elbow,wrist_pitch", "grid": 5, "governor": "scalar", "compile": "never"}
    return Setup({"model": str(DESK_ARM)} | given)


def test_names_and_limits_come_from_the_file_and_the_settings():
    plant = Setup(TWO_JOINTS | {"limits.elbow_speed": "[-1,1]", "sample_time": 0.01}).plant
    assert plant.state_names == ["elbow", "shoulder", "elbow_speed", "shoulder_speed"]
    assert plant.input_names == ["elbow_effort", "shoulder_effort"]
    assert plant.reference_names == ["elbow", "shoulder"]
    assert plant.cost_names == ["elbow_target", "shoulder_target"]
    assert plant.state_low.tolist() == [-2.4, -1.6, -1, -2]
    assert plant.input_high.tolist() == [20, 40]
    assert plant.sample_time == 0.01


def test_a_continuous_joint_has_no_end_and_two_turns_of_references(tmp_path):
    path = tmp_path / "robot.urdf"
    path.write_text(DESK_ARM.read_text().replace('"revolute"', '"continuous"', 1))
    plant = Setup({"model": str(path), "joints": "waist"}).plant
    assert plant.state_high.tolist() == [np.inf, 2]
    assert plant.declared_references.high == pytest.approx([2 * np.pi])


def test_the_steady_state_stays(plant):
    x, u = np.split(plant.steady_state_of(np.linspace(-1, 0.9, 6)), [12])
    assert plant.dynamics(x, u) == pytest.approx(x, abs=1e-12)
    assert plant.cost(x, u, x[:6]) == 0


def test_the_fallback_stops_a_fast_arm_and_holds_it(plant):
    x = start = np.array([0, 1.2, -1.2, 0, 0.5, 0, 2, 2, 2.5, -3, 3, 3])
    for _ in range(50):
        x = plant.dynamics(x, plant.fallback_of(x))
    assert np.abs(x[6:]).max() < 1e-4
    assert np.abs(x[:6] - start[:6]).max() < 0.25


def test_a_tool_target_is_a_point_in_space():
    model = urdf_model(DESK_ARM, tool="tool", command_interface="velocity")
    assert model.cost_parameters == pytest.approx(
        {"x_target": 0.46, "y_target": 0, "z_target": 0.57}
    )
    assert model.cost(np.zeros(12), np.zeros(6), np.array([0.46, 0.3, 0.17])) == pytest.approx(0.25)
    for link, phrase in (("tol", "Did you mean 'tool'"), ("base", "No controlled joint moves")):
        with pytest.raises(InputError, match=phrase):
            urdf_model(DESK_ARM, tool=link, command_interface="velocity")


def test_a_real_arm_is_wired_by_its_joints_names_and_waits_for_a_target():
    model = replace(urdf_model(Robot(DESK_ARM, ["elbow", "waist"])), name="changed by its user")
    given = {"plant": "external", "effort_controller": "left", "read.waist": "/encoder:data"}
    defaults = robot_defaults(model, Settings(given))
    assert defaults.pop("cost") == "external"
    wires = {name: parse_wire(text) for name, text in defaults.items()}
    assert {name: (wire.topic, wire.field) for name, wire in wires.items()} == {
        "read.elbow": ("/joint_states", "position[elbow]"),
        "read.elbow_speed": ("/joint_states", "velocity[elbow]"),
        "read.waist_speed": ("/joint_states", "velocity[waist]"),
        "write.elbow_effort": ("/left/commands", "data[0]"),
        "write.waist_effort": ("/left/commands", "data[1]"),
    }
    assert robot_defaults(model, Settings()) == {}


@pytest.mark.parametrize("name", ["joints", "tool"])
def test_an_arms_settings_are_refused_on_other_models(name):
    with pytest.raises(InputError, match=f"{name} applies only"):
        _ = Setup({name: "a"}).plant


@pytest.mark.parametrize(
    "given, estimated",
    [({}, ["payload", "gravity"]), ({"estimate": "[]"}, []), ({"adapt": False}, [])]
    + [({"disturbances": "payload"}, ["gravity"]), ({"estimate": "gravity"}, ["gravity"])]
    + [({"gravity_compensated": True}, ["payload"]), ({"model.gravity": 0}, ["payload"])],
)
def test_the_weights_are_estimated_unless_the_user_says_otherwise(given, estimated):
    setup = Setup(TWO_JOINTS | given)
    assert Setup(setup.settings.as_text(), setup.model).sensors.estimated == estimated


def test_a_light_wrist_carries_a_load_that_the_model_lacks(light_wrist):
    setup = variant(light_wrist, {"sim.payload": 0.5, "steps": 150})
    trace = setup.simulate()
    assert trace.correction[-1, -2:] == pytest.approx([0.5, 9.81], abs=0.01)
    assert setup.plant.constraints.values(trace.x, trace.u).max() <= 0
    assert np.abs(trace.x[-1, :2] - trace.p[-1]).max() < 0.01


def test_no_payload_is_no_fault_of_the_model(light_wrist):
    setup = variant(light_wrist, {"steps": 50})
    found = analyze(setup, setup.simulate()).summary()["estimates"]["payload"]
    assert (found["value"], found["at_bound"]) == (0, False)


def test_the_fallback_counts_an_estimated_load_once(light_wrist):
    system, plant = light_wrist.system.fork(), light_wrist.plant
    feedback, v = Feedback(system), np.array([-0.5, 0.8])
    system.correction[-2] = 0.7
    x, holding = np.split(plant.steady_state_of(v, plant.par_with(["payload"], [0.7])), [4])
    assert feedback.step(x, v)[0] == pytest.approx(holding)
    assert feedback.step(x, None)[0] == pytest.approx(holding)

"""An arm that takes positions or velocities, behind servos that the model knows nothing of."""

import json
import math

import numpy as np
import pytest
from two_link import DT, MOVE, URDF, Robot, arm_setup, play

from ocorg_ros import Setup, urdf_model

both = pytest.mark.parametrize("takes", ["position", "velocity"])
TOUR = {"targets": {0.2: (-0.5, 1.2), 3.5: (-1.97, -0.5), 7: (0.5, 0)}, "seconds": 14}
STOPS = {
    "stop": {"targets": MOVE, "braked": (1.5, 4.5), "flicker": math.tau / 2**17},
    "slow brakes": {"targets": MOVE, "braked": (1.5, 4.5), "braking": 0.3, "noise": 4e-4},
    "inactive": {"targets": {0.5: MOVE[1]}, "braked": (0, 4), "noise": 1e-5},
    "short move": {"targets": {0.5: (1.03, 0.5)}, "braked": (0, 4)},
    "jog": {"braked": (1, 5), "jogged": (1.5, 4.5), "noise": 1e-5},
    "slow jog": {"braked": (1, 5), "jogged": (1.5, 4.5), "jog_speed": 0.04},
    "silence": {"targets": MOVE, "braked": (1.5, 4), "outage": (1.5, 3.8)},
}


def obeyed(run):
    return not {"standby", "fallback", "recovering"} & set(run.modes)


@both
@pytest.mark.parametrize("lag, late", [(0.02, 0), (0.03, 1), (0.06, 1), (0.1, 5), (0.25, 2)])
def test_it_reaches_each_target_within_its_limits_whatever_the_lag(takes, lag, late):
    run = play(Robot(takes=takes, lag=lag, late=late, **TOUR))
    assert obeyed(run) and not run.said.strip()
    assert 0.84 < run.top_speed <= 1 and run.q[:, 0].min() >= -1.971
    assert run.q[-1] == pytest.approx([0.5, 0], abs=1e-3)
    # 1.5 rad at 1 rad/s, and then three lags.
    assert run.at(0.2 + 1.3 * 1.5 + 3 * lag + late * DT) == pytest.approx([-0.5, 1.2], abs=0.01)


@pytest.mark.parametrize(
    "takes, flaw",
    [
        *[(takes, {"noise": 1e-3}) for takes in ("position", "velocity")],
        *[(takes, {"resolution": 1.5e-3}) for takes in ("position", "velocity")],
        *[(takes, {"no_speed": True}) for takes in ("position", "velocity")],
        ("position", {"damping": 0.7}),
        ("position", {"sag": 0.03}),
        ("position", {"sag": 0.08}),
        ("position", {"friction": (0.004, 0.004), "noise": 1e-5}),
        ("velocity", {"sag": 0.01}),
        ("velocity", {"gain": 0.8}),
    ],
    ids=str,
)
def test_an_imperfect_servo_gets_there_too(takes, flaw):
    run = play(Robot(takes=takes, late=1, **TOUR | flaw))
    assert obeyed(run) and run.top_speed <= 1 and run.q[:, 0].min() >= -2
    assert np.abs(run.q[-50:] - [0.5, 0]).max() < 5e-3


@both
@pytest.mark.parametrize("name", STOPS)
def test_after_a_stop_it_stays_put_until_the_next_target(takes, name):
    targets = STOPS[name].get("targets", {}) | {6: (0, 1)}
    robot = Robot(takes=takes, late=1, **STOPS[name] | {"targets": targets}, seconds=9)
    run = play(robot)
    assert run.top_speed <= 1
    assert run.at(6) == pytest.approx(run.at(robot.braked[1]), abs=0.01)
    assert run.q[-1] == pytest.approx([0, 1], abs=1e-3)
    assert run.modes[290] == "standby" and "standby" not in run.modes[310:]
    assert "stands by until it gets a new target" in run.said


@both
def test_once_enabled_it_goes_on_from_where_it_was_jogged(takes):
    robot = Robot(takes=takes, targets=MOVE, braked=(1.5, 4), jogged=(2, 4), seconds=8)
    run = play(robot, tells=("enable",))
    assert run.top_speed <= 1 and set(run.modes[75:200]) == {"standby"}
    assert run.q[-1] == pytest.approx(MOVE[1], abs=1e-3)


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("sag", [0.02, 0.15])
def test_a_soft_position_servo_does_not_sink_while_it_is_followed(sag, enabled):
    run = play(Robot(takes="position", sag=sag, seconds=10), enabled=enabled)
    assert np.abs(run.q - [1, 0.5]).max() < 3.1 * sag
    assert run.q[-1] == pytest.approx(run.at(4), abs=1e-4)


@both
@pytest.mark.parametrize("fault", ["zeros", "frozen", "outage"])
def test_false_readings_stop_it_where_it_is(takes, fault):
    run = play(Robot(takes=takes, targets=MOVE, **{fault: (1.5, 2.2)}, seconds=4))
    assert run.top_speed <= 1 and run.modes[100] == "fallback"
    assert (np.diff(run.q[:, 0]) <= 1e-6).all() and run.at(2.2)[0] > run.at(1.5)[0] - 0.3
    assert run.q[-1] == pytest.approx(MOVE[1], abs=1e-3)


@both
def test_it_starts_from_the_real_pose_after_a_drivers_zeros(takes):
    run = play(Robot(takes=takes, zeros=(0, 0.5), braked=(0, 0.5), seconds=2))
    assert np.abs(run.q - [1, 0.5]).max() < 1e-9 and obeyed(run)


def test_there_is_no_position_command_before_a_reading():
    controller = arm_setup("position").controller()
    assert np.isnan(controller.command([math.nan] * 4)).all()
    assert controller.command([1, 0.5, 0, 0]) == pytest.approx([1, 0.5])


@both
def test_the_setpoint_keeps_the_limits_of_effort_and_acceleration(takes):
    limits = {"limits.shoulder_effort": [-10, 10], "limits.elbow_acceleration": [-2, 2]}
    settings = {"model": str(URDF), "command_interface": takes, "sim.servo_lag": 0}
    x = Setup(settings | limits | {"compile": "never", "grid": 2, "steps": 450}).simulate().x
    (q1, q2), (w1, w2), (a1, a2) = x[:-1, :2].T, x[:-1, 2:].T, np.diff(x[:, 2:], axis=0).T / DT
    coupling, side = 0.0325 + 0.06 * np.cos(q2), 0.06 * np.sin(q2)
    effort = (0.3025 + 0.12 * np.cos(q2)) * a1 + coupling * a2 - side * (2 * w1 * w2 + w2**2)
    effort += 9.81 * (0.8 * np.sin(q1) + 0.15 * np.sin(q1 + q2)) + 0.2 * w1
    assert 8 < np.abs(effort).max() <= 10 and 1.8 < np.abs(a2).max() <= 2


@both
def test_a_simulation_has_a_lagging_servo_and_starts_anywhere(ocorg, takes, tmp_path):
    (tmp_path / "elbow.csv").write_text("time,elbow_target\n0,0.7\n2,0.7\n")
    status, out, _ = ocorg(
        *("simulate", f"model:={URDF}", f"command_interface:={takes}", "sim.delay:=2", "--json"),
        *("sim.initial_state:=[1,0.5,0,0]", f"cost:={tmp_path}/elbow.csv"),
    )
    summary = json.loads(out)
    assert status == 0 and summary["suggested_bounds"] is None
    assert summary["last_tenth"]["regret"] < 1e-9 and summary["governed_path_length"] < 0.21
    assert "shoulder_target, which stays where the plant starts" in " ".join(summary["notes"])


@pytest.mark.parametrize(
    "setting, fix",
    [
        ("robust.noise:=0.01", "tighten limits.NAME"),
        ("estimate:=payload", "give model.payload"),
        ("measured:=shoulder", "Add elbow to measured"),
        ("after_standby:=resume", "send a new target"),
    ],
)
def test_what_cannot_work_with_a_position_servo_is_refused(ocorg, setting, fix):
    status, _, error = ocorg("simulate", f"model:={URDF}", "command_interface:=position", setting)
    assert status == 2 and fix in error


@pytest.mark.parametrize("takes", ["effort", "position", "velocity"])
def test_only_the_joint_that_a_cost_file_names_moves(takes, tmp_path):
    (cost := tmp_path / "cost.csv").write_text("time,elbow_target\n0,1.2\n")
    settings = {"cost": str(cost), "steps": 200, "sim.initial_state": [1, 0.5, 0, 0]}
    x = arm_setup(takes, **settings).simulate().x
    assert np.abs(x[:, 0] - 1).max() < 0.01 and x[-1, :2] == pytest.approx([1, 1.2], abs=1e-3)


def test_a_damped_joint_is_slowed_only_where_it_lifts_its_weight():
    settings = {"model": str(URDF), "command_interface": "position", "model.shoulder_damping": 8}
    setup = Setup(settings | {"limits.shoulder_effort": [-14, 14], "grid": 2, "compile": "never"})
    controller, x, path = setup.controller(), np.zeros(4), []
    for target in [1.5] * 200 + [0] * 200:
        q = controller.command(x)
        controller.reveal([target, 0])
        path.append(x := np.append(q, (q - x[:2]) / DT))
    angles, speeds = np.array(path)[:-1, 0], np.array(path)[1:, 2]
    assert (9.81 * 0.95 * np.sin(angles) + 8 * speeds).max() == pytest.approx(0.85 * 14, rel=0.01)
    assert speeds[angles > 1.3].max() < 0.4 and speeds[angles > 1.3].min() == pytest.approx(-0.85)


def test_an_arm_that_cannot_hold_its_weight_is_named(caplog):
    urdf_model(URDF, command_interface="position", limits={"shoulder_effort": (-10, 10)})
    assert "weighs more" not in caplog.text
    urdf_model(URDF, command_interface="position", limits={"shoulder_effort": (-8, 8)})
    assert "weighs more than the effort limit of shoulder" in caplog.text

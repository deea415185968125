"""Arms that take efforts: the driver's gravity compensation, accelerations and light arms."""

import logging
import math
import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from two_link import DT, FINE, MOVE, URDF, Robot, arm_setup, play

from ocorg_ros import InputError, Setup
from ocorg_ros.models.urdf.model import urdf_model

COMPENSATED = {"gravity_compensated": True, "grid": 5}
GENTLE = {"limits.shoulder_acceleration": "[-1,1]", "limits.elbow_acceleration": "[-2,2]"}
LIGHT_ARM = """<robot name="light"><link name="base"/>
  <joint name="lift" type="revolute"><parent link="base"/><child link="arm"/><axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="{speed}" effort="10"/></joint>
  <link name="arm"><inertial><origin xyz="0.06 0 0"/><mass value="0.1"/>
    <inertia ixx="1e-5" iyy="1e-4" izz="1e-4" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="wrist" type="revolute"><parent link="arm"/><child link="hand"/><axis xyz="0 1 0"/>
    <origin xyz="0.15 0 0"/><limit lower="-2" upper="2" velocity="{wrist}" effort="10"/></joint>
  <link name="hand"><inertial><origin xyz="0.03 0 0"/><mass value="0.1"/>
    <inertia ixx="1e-5" iyy="1e-5" izz="1e-5" ixy="0" ixz="0" iyz="0"/></inertial></link>
</robot>"""


def weight_at(q):
    outer = 9.81 * 0.15 * math.sin(q[0] + q[1])
    return 9.81 * 0.8 * math.sin(q[0]) + outer, outer


@dataclass
class Logged(Robot):
    """Keeps the speeds and the motors' efforts at 1 kHz."""

    adds_weight: bool = False

    def __post_init__(self):
        super().__post_init__()
        self.speeds, self.totals = [], []

    def _next_speeds(self, q, w, efforts, h):
        added = weight_at(q) if self.adds_weight else (0, 0)
        self.totals.append((efforts[0] + added[0], efforts[1] + added[1]))
        self.speeds.append(super()._next_speeds(q, w, self.totals[-1], h))
        return self.speeds[-1]

    @property
    def top_accelerations(self):
        speeds = np.array(self.speeds)
        return np.abs(speeds[FINE:] - speeds[:-FINE]).max(axis=0) / DT


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("ocorg"), "propagate", True)
    return caplog


def test_under_compensation_a_command_at_rest_carries_only_the_payload():
    model = urdf_model(URDF, gravity_compensated=True)
    x, par = np.array([1.0, 0.5, 0, 0]), SimpleNamespace(**{**model.parameters, "payload": 0.5})
    load = 0.5 * 9.81 * np.array([0.4 * np.sin(1) + 0.3 * np.sin(1.5), 0.3 * np.sin(1.5)])
    assert model.fallback_input == [0, 0]
    assert model.fallback(x, par) == pytest.approx(load)
    assert model.feedback(x, x[:2], par) == pytest.approx(load)
    assert model.steady_state(x[:2], par)[1] == pytest.approx(load)
    assert model.derivative(x, load, par) == pytest.approx(np.zeros(4))


@pytest.mark.parametrize(
    "situation",
    [{}, {"payload": 0.2}, {"outage": (1.5, 1.8)}, {"braked": (0, 0.5), "noise": 1e-5}],
    ids=str,
)
def test_an_arm_that_carries_itself_keeps_its_limits(situation):
    robot = Logged(start=(0.6, 0.5), targets=MOVE, seconds=4, adds_weight=True, **situation)
    run = play(robot, **COMPENSATED)
    assert run.top_speed <= 1 and run.q[-1] == pytest.approx(MOVE[1], abs=0.01)
    assert "gravity_compensated" not in run.said


def test_on_standby_an_arm_that_carries_itself_gets_no_effort():
    robot = Logged(braked=(0, 2), seconds=1, adds_weight=True)
    assert set(play(robot, tells=("enable",), **COMPENSATED).modes) == {"standby"}
    assert robot.efforts == pytest.approx([0, 0], abs=1e-6)


def test_the_effort_limit_bounds_the_command_plus_the_weight():
    plant = Setup({"model": str(URDF), "limits.shoulder_effort": "[-9,9]"} | COMPENSATED).plant
    level = np.array([1.6, 0, 0, 0])  # its weight is 9.3 N m
    assert plant.constraints.broken(level, np.zeros(2)) == ["shoulder_total_effort <= 9"]
    robot = Logged(start=(1, 0), adds_weight=True)
    for _ in range(50):
        robot.step(plant.feedback_of(robot.read(), np.array([1.2, 0])))
    assert 8.5 < np.max(robot.totals) <= 9 and robot.q == pytest.approx([1.2, 0], abs=0.01)


@pytest.mark.parametrize("start", [(1, 0.5), (0, 0)])
@pytest.mark.parametrize("flaws", [{}, {"noise": 1e-4, "friction": (0.5, 0.1), "late": 1}], ids=str)
@pytest.mark.parametrize("adds_weight", [True, False])
def test_a_wrong_gravity_setting_is_named(adds_weight, flaws, start):
    robot = Logged(
        start=start, targets={0.5: (0.9, 0)}, seconds=3, adds_weight=adds_weight, **flaws
    )
    run = play(robot, **({} if adds_weight else COMPENSATED))
    assert f"gravity_compensated:={str(adds_weight).lower()}" in run.said


@pytest.mark.parametrize("adds_weight", [True, False])
@pytest.mark.parametrize(
    "flaws",
    [{"payload": 0.5}, {"payload": 1}, {"friction": (2, 0.5)}, {"braked": (0.5, 2), "noise": 1e-5}],
    ids=str,
)
def test_a_payload_friction_or_a_stop_is_not_blamed_on_gravity(flaws, adds_weight):
    robot = Logged(
        start=(0.6, 0.5), targets={0.2: (-0.6, 1.2)}, seconds=3, adds_weight=adds_weight, **flaws
    )
    assert "gravity_compensated" not in play(robot, **(COMPENSATED if adds_weight else {})).said


@pytest.mark.parametrize("start", [(1, 0.5), (0, 0), (-1.4, 2)])
def test_an_arm_that_gets_its_weight_twice_keeps_its_limits(start):
    targets = {0.2: (-0.5, 1.2), 3: (1.5, 0)}
    run = play(Logged(start=start, targets=targets, seconds=6.5, adds_weight=True))
    assert run.top_speed <= 1 and run.q[-1] == pytest.approx([1.5, 0], abs=0.01)


@pytest.mark.parametrize("jogged", [(0, 0), (1.5, 3.5)])
def test_brakes_that_carry_the_weight_are_not_blamed_on_gravity(jogged):
    robot = Logged(targets={0.5: (-0.5, 1.2)}, braked=(0, 4), jogged=jogged, noise=1e-5, seconds=4)
    assert "gravity_compensated" not in play(robot).said


@pytest.mark.parametrize("outage", [(0, 0), (1.5, 2.2)], ids=["feedback", "fallback"])
def test_acceleration_limits_hold_in_a_turn_and_in_a_stop(outage):
    targets = {0.2: (-1.9, 2), 2: (1.9, -1)}
    robot = Logged(targets=targets, outage=outage, seconds=9)
    run = play(robot, grid=5, **GENTLE)
    assert (robot.top_accelerations <= [1, 2]).all() and (robot.top_accelerations > 0.5).all()
    assert run.top_speed <= 1 and run.q[:, 0].max() < 1.91
    assert run.q[-1] == pytest.approx(targets[2], abs=0.01)


def top_speeds(path, setup, lateness):
    """On MuJoCo at 1 kHz, with a new random target every 0.3 s."""
    pytest.importorskip("mujoco")
    from examples.arm.physics import TIME_STEP, Arm

    arm, controller, rng = Arm(path), setup.controller(), np.random.default_rng(0)
    ticks, top = round(setup.plant.sample_time / TIME_STEP), np.zeros(2)
    for target in rng.uniform(-1.8, 1.8, (30, 2)):
        for _ in range(round(0.3 / setup.plant.sample_time)):
            command = controller.command(arm.state)
            controller.reveal(target)
            for tick in range(ticks):
                if tick == round(lateness * ticks):
                    arm.drive(command)
                arm.step()
                top = np.maximum(top, np.abs(arm.state[2:]))
    return top


def light_arm(folder, **speeds):
    path = folder / "light.urdf"
    path.write_text(LIGHT_ARM.format(**speeds))
    return path


def test_a_light_arm_is_slowed_and_says_so(tmp_path, said):
    urdf_model(light_arm(tmp_path, speed=10, wrist=10))
    assert re.search(r"limit of wrist_speed, so the arm works with \d0% ", said.text)


@pytest.mark.thorough
def test_the_sample_time_that_a_refusal_names_keeps_the_speed_limits(tmp_path):
    path = light_arm(tmp_path, speed=10, wrist=1)
    with pytest.raises(InputError, match=r"limit of wrist_speed.*sample_time:=") as refusal:
        urdf_model(path)
    sample_time = re.search(r"sample_time:=([\d.]+)", str(refusal.value))[1]
    setup = Setup({"model": str(path), "sample_time": sample_time, "compile": "always"})
    for lateness in (0, 0.5):
        shares = top_speeds(path, setup, lateness) / [10, 1]
        assert shares.min() > 0.2 and shares.max() <= 1


def test_a_declared_load_counts_in_the_check_of_a_light_wrist(said):
    path = URDF.parents[2] / "examples/arm/desk_arm.urdf"
    assert Setup({"model": str(path), "model.payload": 2}).model.parameters["payload"] == 2
    assert "limit of forearm_roll_speed, so the arm works with 50% " in said.text


def test_declared_parameters_leave_the_gains_of_a_stored_design():
    empty = urdf_model(URDF)
    loaded = Setup({"model": str(URDF), "model.payload": 0.5, "model.gravity": 5}).model
    x, v = np.array([0.3, -0.2, 0.1, 0.4]), np.array([0.31, -0.19])
    par = SimpleNamespace(**loaded.parameters)
    assert loaded.feedback(x, v, par) == empty.feedback(x, v, par)


def test_a_servo_arm_accelerates_less_under_a_declared_load():
    settings = {"model": str(URDF), "command_interface": "position"}
    empty, loaded = (Setup(settings | {"model.payload": mass}).model for mass in (0, 2))
    assert loaded.accelerations[1] < empty.accelerations[1]


def test_an_arm_that_is_safe_is_not_slowed(said):
    model = urdf_model(URDF)
    assert not said.text
    x, par = np.array([0, 0, 0.88, -0.88]), SimpleNamespace(**model.parameters)
    cruising = model.integrator(x, model.feedback(x, np.array([2, -2]), par), par, DT)
    assert cruising[2:] == pytest.approx(x[2:], abs=0.01)


@pytest.mark.parametrize("flaws", [{}, {"late": 1, "noise": 1e-3}, {"friction": (1, 0.3)}], ids=str)
def test_a_blind_stop_is_over_in_half_a_second(flaws):
    """At the end of a run, each further sample without feedback lets the arm fall further."""
    robot, controller = Robot(**flaws), arm_setup().controller()
    for _ in range(40):
        robot.step(controller.command(robot.read()))
        controller.reveal(MOVE[1])
    inner, braking = controller.inner, []
    for _ in range(25):
        inner.read(np.nan, np.nan, is_silent=True)
        inner.sense()
        inner.act()
        robot.step(inner.u)
        braking.append(inner.is_braking)
    assert all(braking[:5]) and not braking[-1] and np.abs(inner.state[2:]).max() < 0.1

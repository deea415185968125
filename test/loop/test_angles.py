"""Readings that wrap, and joints without an end."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from process_plants import turned, turner
from two_link import URDF, Robot, play

from ocorg_ros import Setup, urdf_model
from ocorg_ros.analysis.result import analyze

every = pytest.mark.parametrize("takes", ["effort", "position", "velocity"])


@every
def test_nothing_happens_at_the_wrap(takes):
    case = {"takes": takes, "start": (1, 2.9), "targets": {1: (1, 3.3), 2: (1, 2.8)}, "seconds": 3}
    run, plain = play(Robot(**case, wraps=True)), play(Robot(**case))
    assert run.q == pytest.approx(plain.q, abs=1e-9) and not run.said.strip()
    assert run.at(2) == pytest.approx([1, 3.3], abs=0.01)


@every
def test_nor_at_rest_on_it(takes):
    run = play(Robot(takes=takes, start=(1, math.pi), wraps=True, noise=1e-4, seconds=3))
    assert np.abs(run.q - [1, math.pi]).max() < 2e-3 and set(run.modes) == {"holding"}


@every
def test_a_continuous_joint_takes_the_short_way(takes):
    run = play(Robot(takes=takes, start=(1, 3), targets={1: (1, -3)}, seconds=3))
    assert run.q[:, 1].min() > 2.99 and run.q[-1, 1] == pytest.approx(math.tau - 3, abs=1e-3)


@every
def test_it_stays_on_its_third_turn(takes):
    start = 3 * math.tau + 0.5
    run = play(Robot(takes=takes, start=(1, start), targets={3: (1, 0.2)}, seconds=5))
    assert np.abs(run.q[:150, 1] - start).max() < 1e-6
    assert run.q[-1] == pytest.approx([1, start - 0.3], abs=1e-3)


@every
@pytest.mark.parametrize("wraps", [False, True])
def test_short_ways_add_up_to_any_number_of_turns(takes, wraps):
    targets = {3 * k: (1, math.remainder(0.5 + 2 * (k + 1), math.tau)) for k in range(5)}
    run = play(Robot(takes=takes, targets=targets, wraps=wraps, seconds=15))
    assert run.top_speed <= 1 and run.q[-1] == pytest.approx([1, 10.5], abs=1e-3)


@pytest.mark.parametrize("algorithm", ["trend", "prev_opt"])
def test_the_optimum_of_a_report_is_on_the_joints_turn(algorithm):
    model = replace(
        urdf_model(URDF, command_interface="velocity"),
        schedules={"on": [(0, 0, 3), (1, 0, -3), (2, 0, -3)]},
    )
    start = {"sim.initial_state": [0, 3 + 2 * math.tau, 0, 0], "algorithm": algorithm}
    setup = Setup(start, model)
    result = analyze(setup, setup.simulate())
    assert result.regret.eta[-1] == pytest.approx([0, 3 * math.tau - 3], abs=1e-6)
    assert result.trace.x[-1, :2] == pytest.approx(result.regret.eta[-1], abs=1e-3)


def test_a_joint_with_limits_of_the_users_takes_the_long_way():
    robot = Robot(takes="velocity", start=(1, 3), targets={0: (1, -3)}, seconds=8)
    assert play(robot, **{"limits.elbow": (-3.1, 3.1)}).q[-1, 1] == pytest.approx(-3, abs=1e-3)


@functools.cache
def turner_setup(declared_in):
    """All three have the same code, so it is compiled once."""
    settings = {"angles": "yaw"} if declared_in == "settings" else {}
    model = turner(angles=["yaw"] if declared_in == "model" else [])
    return Setup(settings | {"compile": "always"}, model)


def turn(setup, start, heading, wrap):
    controller, x, yaws = setup.controller(), [start, 0.0], []
    for _ in range(100):
        x = turned(x, controller.command([wrap(x[0]), x[1]])[0])
        controller.reveal([heading])
        yaws.append(x[0])
    return np.array(yaws), " ".join(controller.inner.warnings().values())


@pytest.mark.parametrize(
    "start, heading, wrap",
    [(2.5, 3.3, lambda a: math.remainder(a, math.tau)), (0.4, -0.4, lambda a: a % math.tau)],
)
@pytest.mark.parametrize("declared_in", ["model", "settings", ""])
def test_any_models_angle_may_wrap(declared_in, start, heading, wrap):
    setup = turner_setup(declared_in)
    yaws, said = turn(setup, start, heading, wrap)
    assert yaws == pytest.approx(turn(setup, start, heading, float)[0], abs=1e-9)
    assert ("angles:=yaw" in said) == (not declared_in)


def test_the_first_reading_is_put_within_the_limits():
    model = turner(states={"yaw": (0, 6), "rate": (-1, 1)}, angles=["yaw"])
    setup = Setup({"compile": "never"}, model)
    yaws, _ = turn(setup, 4.0, 4.5, lambda a: math.remainder(a, math.tau))
    assert yaws.min() > 3.99 and yaws[-1] == pytest.approx(4.5, abs=0.01)


def test_an_angle_must_be_a_state(ocorg):
    status, _, error = ocorg("simulate", "angles:=temprature")
    assert status == 2 and "temperature" in error

"""An arm from a URDF that does not obey, against physics that is not the model's."""

import math

import numpy as np
import pytest
from two_link import MOVE, Robot, play

STOPS = {
    "stop": {"targets": MOVE, "braked": (1.5, 4.5), "flicker": math.tau / 2**17},
    "exact readings": {"targets": MOVE, "braked": (1.5, 4.5)},
    "noise": {"targets": MOVE, "braked": (1.5, 4.5), "noise": 4e-4},
    "slow brakes": {"targets": MOVE, "braked": (1.5, 4.5), "braking": 0.3, "noise": 1e-5},
    "late commands": {"targets": MOVE, "braked": (1.5, 4.5), "late": 1, "noise": 1e-5},
    "inactive": {"targets": {0.5: MOVE[1]}, "braked": (0, 4), "noise": 1e-5},
    "jog": {"braked": (1, 5), "jogged": (1.5, 4.5), "noise": 1e-5},
}
TOUR = {"targets": {0.2: (-0.5, 1.2), 2.5: (-0.5, -0.5), 5: (0.5, 0)}, "seconds": 7}


def stopped(name):
    targets = STOPS[name].get("targets", {}) | {6: (0, 1)}
    return Robot(**STOPS[name] | {"targets": targets}, seconds=9)


@pytest.mark.parametrize(
    "name, tells", [*((name, ()) for name in STOPS), ("stop", ("inputs",))], ids=str
)
def test_after_a_stop_it_stays_put_until_the_next_target(name, tells):
    run = play(stopped(name), tells)
    assert run.top_speed <= 1
    assert run.at(6) == pytest.approx(run.at(4.5), abs=0.005)
    assert run.q[-1] == pytest.approx([0, 1], abs=0.03)
    assert set(run.modes[125:300]) == {"standby"} and "standby" not in run.modes[310:]
    assert "stands by until it gets a new target" in run.said


def test_it_may_resume_by_itself():
    run = play(stopped("stop"), after_standby="resume")
    assert run.top_speed <= 1 and "standby" in run.modes
    assert np.abs(run.at(6) - run.at(4.5)).max() > 0.3


@pytest.mark.parametrize("name", ["stop", "inactive"])
def test_once_enabled_it_goes_on_to_its_target(name):
    robot = stopped(name)
    run = play(robot, tells=("enable",))
    first, last = (round(time / 0.02) for time in robot.braked)
    assert np.flatnonzero(np.array(run.modes) == "standby").tolist() == [*range(first, last)]
    assert run.top_speed < 0.9 and not run.said.strip()
    assert run.at(6) == pytest.approx(MOVE[1], abs=0.1)


def test_without_a_target_it_stays_where_it_is_enabled():
    run = play(Robot(**STOPS["jog"]), tells=("enable",))
    assert run.q[-1] == pytest.approx([0.1, -0.4], abs=1e-3)


@pytest.mark.parametrize("name", ["stop", "inactive"])
def test_the_bound_on_learning_holds_it_by_itself(name):
    run = play(stopped(name), infer_standby=False)
    assert run.top_speed <= 1 and "standby" not in run.modes
    assert "error of elbow_speed is at its bound" in run.said


@pytest.mark.parametrize("seconds", [0.02, 0.1, 0.3, 0.5, 0.6, 0.7])
def test_a_release_before_the_verdict_keeps_the_speed_limit(seconds):
    robot = Robot(targets=MOVE, braked=(1.5, 1.5 + seconds), noise=1e-5, seconds=3)
    assert play(robot).top_speed <= 1


@pytest.mark.parametrize("infers", [True, False])
@pytest.mark.parametrize("most", [6, 7, 8])
def test_a_weak_drive_is_named(most, infers):
    targets = {1: (1.5, 0.2), 5: (0, 0)}
    robot = Robot(start=(0.2, 0.2), targets=targets, most=(most, 10), noise=1e-5, seconds=7)
    run = play(robot, **({} if infers else {"infer_standby": False}))
    assert run.top_speed <= 1.3 and "not answer shoulder_effort" in run.said
    assert run.q[-1] == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("start, seconds", [((1, 0.5), 0.1), ((0.03, -0.02), 1)])
def test_it_starts_from_the_real_pose_after_a_drivers_zeros(start, seconds):
    run = play(Robot(start=start, zeros=(0, seconds), braked=(0, seconds), seconds=2))
    assert np.abs(run.q - start).max() < 1e-3


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_it_does_without_speeds_that_are_always_zero(noise):
    run = play(Robot(**TOUR, no_speed=True, noise=noise))
    assert run.top_speed <= 1 and run.q[-1] == pytest.approx([0.5, 0], abs=0.02)
    assert all(f"of {joint}_speed stays at 0" in run.said for joint in ("shoulder", "elbow"))


def test_a_driver_that_freezes_in_mid_move_is_no_stop():
    run = play(Robot(targets=MOVE, frozen=(1.5, 2.5), seconds=2.4))
    assert "standby" not in run.modes and set(run.modes[82:]) == {"fallback"}
    assert "frozen" in run.said and run.top_speed <= 1


@pytest.mark.parametrize(
    "flaw",
    [
        {"noise": 1e-3},
        {"resolution": 1e-3},
        {"resolution": 1e-2},
        {"friction": (0.5, 0.1)},
        {"friction": (1, 0.3), "noise": 1e-5},
        {"payload": 0.5},
        {"late": 1},
    ],
    ids=str,
)
def test_an_imperfect_arm_is_no_reason_to_stand_by(flaw):
    run = play(Robot(**TOUR | flaw))
    assert not {"standby", "fallback"} & set(run.modes) and run.top_speed <= 1


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_nor_is_dry_friction_of_a_twentieth_of_each_effort_limit(noise):
    assert "standby" not in play(Robot(**TOUR, friction=(1.5, 0.5), noise=noise)).modes


def test_nor_is_stick_slip_at_the_target():
    targets = {0.2: (-0.5, 1.2), 6: (-0.45, 1.2), 12: (0.5, 0)}
    run = play(Robot(targets=targets, friction=(1.5, 0.5), noise=1e-5, seconds=24))
    assert "standby" not in run.modes


def test_a_stop_that_silences_the_driver_is_a_stop():
    run = play(Robot(targets=MOVE, braked=(1.5, 4), outage=(1.5, 4), noise=1e-5, seconds=6))
    assert run.at(6) == pytest.approx(run.at(4), abs=0.01) and "readings were gone" in run.said


def test_zeros_from_a_driver_that_restarts_are_not_followed():
    run = play(Robot(zeros=(1, 1.2), noise=1e-5, seconds=2))
    assert run.top_speed < 0.01 and "leaps" in run.said


def test_an_invalid_target_is_no_new_one():
    run = play(Robot(targets=MOVE | {5: (-0.5, math.nan)}, braked=(1.5, 4.5), seconds=6))
    assert run.at(6) == pytest.approx(run.at(4.5), abs=1e-3)


@pytest.mark.parametrize("settings, most", [({"estimate": "payload"}, 0.6), ({}, 0.75)])
def test_a_takeover_learns_a_load_as_a_fresh_start_does(settings, most):
    fresh = play(Robot(payload=0.5, seconds=2), **settings)
    late = play(Robot(payload=0.5, braked=(0, 3), seconds=5), tells=("enable",), **settings)
    assert late.top_speed == pytest.approx(fresh.top_speed, abs=0.01) and late.top_speed < most


def test_once_a_waiting_arm_obeys_it_is_no_longer_on_standby():
    run = play(Robot(targets=MOVE, payload=0.2, braked=(0, 3), noise=1e-5, seconds=5))
    assert run.modes[140] == "standby" and run.modes[-1] == "holding"
    assert run.q[-1] == pytest.approx(run.q[0], abs=0.1)


@pytest.mark.parametrize("name", ["stop", "inactive", "jog"])
def test_positions_alone_show_a_stop(name):
    run = play(stopped(name), measured="shoulder,elbow")
    assert run.top_speed <= 1 and run.at(6) == pytest.approx(run.at(4.5), abs=0.05)

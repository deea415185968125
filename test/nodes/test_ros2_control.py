"""Each kind of controller over DDS, against a simulation of ros2_control."""

import json
import signal

import numpy as np
import pytest
from harness import tag, wait_for
from ros2_control import STEP, Ros2Control
from two_link import URDF

LOOP = ("plant:=external", "use_sim_time:=true", "composed:=true")


def await_mode(robot, *modes):
    applied, known = robot.applied, len(robot.applied)
    robot.run_until(lambda: applied[known:] and tag(applied[-1]).mode in modes, f"mode {modes}")


def stop(robot, run):
    """Ctrl-C, while the robot goes on."""
    robot.waits = False
    run.process.send_signal(signal.SIGINT)
    robot.run_until(lambda: run.process.poll() is not None, "the loop's end")
    robot.run_for(0.1)
    return run.process.returncode


@pytest.mark.thorough
def test_a_trajectory_controller_needs_only_its_name(ros, ocorg, monkeypatch):
    robot = Ros2Control(ros, "trajectory")
    robot.state = "inactive"
    run = ros.run(*LOOP, "trajectory_controller:=arm", f"record:={ros.folder}/bag", "--json")
    await_mode(robot, "standby")
    robot.aim(elbow=-1.0, shoulder=0.0)
    robot.run_for(0.3)
    assert not robot.received
    robot.state = "active"
    robot.run_until(lambda: len(robot.received) > 15)
    assert robot.q == pytest.approx([0.5, 1.0])  # the target is from before the activation
    robot.aim(elbow=1.5, shoulder=-1.0)
    robot.run_until(lambda: robot.q[1] < 0.7, "the move")
    (feedback := run.node("composed")).suspend()
    robot.waits = False
    robot.run_for(0.5)
    assert robot.q[1] > 0.3 and robot.w == pytest.approx([0, 0], abs=1e-3)
    assert np.abs(robot.commands[-1] - robot.q).max() < 1e-4 and not robot.rejected
    feedback.resume()
    assert stop(robot, run) == 0
    assert "/arm is inactive" in run.log and "assumed" not in run.log

    monkeypatch.setenv("OCORG_CACHE", str(ros.folder / "another machine's"))
    status, output, _ = ocorg("analyze", ros.folder / "bag", "--json")
    assert status == 0 and json.loads(output)["steps"] == json.loads(run.output)["steps"]


def test_positions_wait_for_real_readings_never_jump_and_end_at_rest(ros):
    robot = Ros2Control(ros, "position")
    robot.has_read_hardware = False
    run = ros.run(*LOOP, "position_controller:=arm")
    statuses = ros.statuses["/ocorg/feedback"]
    robot.run_until(lambda: statuses and statuses[-1]["mode"] == "waiting for the state")
    robot.run_for(0.2)
    robot.has_read_hardware = True
    robot.run_until(lambda: robot.received)
    assert robot.received[0] == pytest.approx([0.5, 1.0])
    robot.aim(shoulder=-1.5)
    robot.run_until(lambda: robot.q[1] < 0.8, "the move")
    await_mode(robot, "tracking", "limiting")
    sent = []
    for _ in range(25):  # five samples: each cycle brings a new position
        before = robot.received[-1][1]
        robot.cycle()
        robot.spin_until(lambda before=before: robot.received[-1][1] != before)
        sent.append(robot.received[-1][1])
    assert np.median(np.abs(np.diff(sent))) < 1.5 * STEP  # one a sample would be 0.018 rad

    robot.state, robot.command = "inactive", robot.q  # switched off in the move, and on again
    robot.report()
    await_mode(robot, "standby")
    robot.run_for(0.08)
    robot.state, stopped_at, count = "active", robot.q, len(robot.received)
    robot.run_until(lambda: len(robot.received) > count + 50)
    assert np.abs(np.array(robot.received[count:]) - stopped_at).max() < 1e-6

    robot.aim(shoulder=-1.49)
    robot.run_until(lambda: robot.q[1] < stopped_at[1] - 0.3, "the second move")
    assert stop(robot, run) == 0 and not robot.rejected
    last, final = robot.received[-2:]
    assert final[0] == pytest.approx(0.5, abs=1e-6)  # the elbow was given no target
    assert final[1] > -1.4 and np.abs(final - last).max() < 1e-4


@pytest.mark.thorough
def test_speeds_take_the_controllers_order_and_are_zeroed_when_the_loop_dies(ros):
    robot = Ros2Control(ros, "velocity")
    wrong = ros.run(*LOOP, f"model:={URDF}", "joints:=shoulder,elbow", "position_controller:=arm")
    robot.run_until(lambda: wrong.process.poll() is not None, "a refusal")
    assert wrong.process.returncode == 2 and "Name it as velocity_controller" in wrong.log
    assert not robot.received

    run = ros.run(*LOOP, f"model:={URDF}", "joints:=shoulder,elbow", "velocity_controller:=arm")
    robot.run_until(lambda: robot.received)
    robot.aim(shoulder=-1.5)
    robot.run_until(lambda: robot.w[1] < -0.8, "the move")
    assert robot.q[0] == pytest.approx(0.5, abs=0.01) and "publishers" not in run.log
    feedback = run.node("composed")
    robot.waits = False
    run.process.kill()
    feedback.kill()
    robot.run_until(lambda: not run.children(), "the end of every process")
    robot.spin_until(lambda: robot.received[-1].tolist() == [0, 0])
    assert not robot.rejected


def test_a_wrong_controller_that_is_loaded_late_ends_the_run(ros):
    run = ros.run(*LOOP, f"model:={URDF}", "position_controller:=arm")
    wait_for(lambda: "nothing publishes /joint_states" in run.log)
    robot = Ros2Control(ros, "velocity")
    robot.waits = False
    robot.run_until(lambda: run.process.poll() is not None, "a refusal")
    assert run.process.returncode == 2 and "Name it as velocity_controller" in run.log

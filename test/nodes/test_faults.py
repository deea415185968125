"""Each node is killed and frozen in turn, during the `steps` schedule."""

import domains
import numpy as np
import pytest
from harness import ERROR, OK, WARN, await_more, estimate, is_governed, stamp, tag, values, wait_for

from ocorg_ros import Setup

FALLBACK = 2.0


@pytest.fixture
def loop(ros, tmp_path):
    """The `steps` schedule from just before its first jump, so the governor is at work."""
    schedule = tmp_path / "steps.csv"
    rows = np.array(Setup().plant.model.schedules["steps"], dtype=float)
    rows[1:, 0] -= 29
    np.savetxt(schedule, rows, delimiter=",", header="time,q,c_target", comments="")
    topics = {name: ros.listen(name) for name in ("state", "command", "applied", "cost_parameters")}
    # With a long deadline and age, a busy machine does not look like a second fault.
    run = ros.run(f"cost:={schedule}", "deadline:=0.8", "max_state_age:=2")
    await_more(topics["applied"], 12)
    return run, topics


def strike(run, role, signal, symptom):
    """Take the node out until the symptom shows, then let it come back."""
    process = run.node(role)
    if signal == "SIGKILL":
        process.kill()
        symptom()
        wait_for(lambda: run.node(role) not in (None, process), "its respawn")
    else:
        process.suspend()
        symptom()
        process.resume()


def test_losing_planner_cost_source_or_governor_costs_no_command(ros, loop):
    run, topics = loop
    for role in ("plant", "feedback", "governor"):  # or a frozen node could hold a port's lock
        assert not domains.ports_in_use(run.node(role))
    symptoms = {
        "governor": ("feedback", "governor"),
        "planner": ("governor", "planner is quiet"),
        "cost_source": ("planner", "cost source is quiet"),
    }
    for role, (witness, text) in symptoms.items():
        for signal in ("SIGKILL", "SIGSTOP"):
            strike(
                run,
                role,
                signal,
                lambda witness=witness, text=text: ros.await_status(witness, WARN, text),
            )
            ros.await_status(witness, OK)
            await_more(topics["applied"], 3, is_governed)
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    applied, commands = topics["applied"], topics["command"]
    first, last = stamp(applied[5]), stamp(applied[-5])
    assert {stamp(m) for m in topics["state"] if first <= stamp(m) <= last} <= set(
        map(stamp, commands)
    )
    assert "fallback" not in {tag(message).mode for message in applied}
    # Whatever held or rejoined did so from the reference really applied, and safely.
    system = Setup({"compile": "never"}).system
    held = 0
    for before, now in zip(applied[5:], applied[6:], strict=False):
        x, v = estimate(now, system.plant), np.array(now.position[2:3])
        assert system.keep_or_recover(x, v)[1] == "holding"
        if tag(now).mode == "holding":
            held += 1
            assert values(now)["v.temperature"] == values(before)["v.temperature"]
    assert held > 10


def test_losing_feedback_or_plant_brings_the_fallback_and_then_recovery(ros, loop):
    run, topics = loop

    def plant_cools_by_itself():
        assert ros.await_status("plant", ERROR, "watchdog")["mode"] == "fallback"

    def feedback_commands_cooling():
        ros.await_status("feedback", ERROR, "fallback input")
        assert await_more(topics["command"], 2)[-1].position[0] == FALLBACK

    for role, symptom in (
        ("feedback", plant_cools_by_itself),
        ("plant", feedback_commands_cooling),
    ):
        for signal in ("SIGKILL", "SIGSTOP"):
            strike(run, role, signal, symptom)
            await_more(topics["applied"], 5, is_governed)
            ros.await_status("plant", OK)
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    steps = [tag(message).step for message in topics["applied"] if is_governed(message)]
    assert steps == sorted(steps), "the schedule goes on from where it was"

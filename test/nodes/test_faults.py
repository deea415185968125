"""Each node is killed and frozen in turn, during the `steps` schedule."""

import signal

import domains
import numpy as np
import pytest
from harness import ERROR, OK, WARN, await_more, estimate, is_governed, stamp, tag, values
from sim_clock import SimClock

from ocorg_ros import Setup

pytestmark = pytest.mark.untimed

FALLBACK = 2.0
FAULTS = (signal.SIGKILL, signal.SIGSTOP)


@pytest.fixture
def loop(ros, tmp_path):
    """The `steps` schedule from just before its first jump, so the governor is at work."""
    schedule = tmp_path / "steps.csv"
    rows = np.array(Setup().plant.model.schedules["steps"], dtype=float)
    rows[1:, 0] -= 29
    np.savetxt(schedule, rows, delimiter=",", header="time,q,c_target", comments="")
    topics = {name: ros.listen(name) for name in ("state", "command", "applied", "cost_parameters")}
    clock = SimClock(ros, topic="command")
    run = ros.run(f"cost:={schedule}", "use_sim_time:=true", "steps:=0")
    await_more(topics["applied"], 8, is_governed)
    return run, clock, topics


def test_losing_planner_cost_source_or_governor_costs_no_command(ros, loop):
    run, clock, topics = loop
    applied, commands, start = topics["applied"], topics["command"], len(topics["applied"])
    for role in ("plant", "feedback", "governor"):  # or a frozen node could hold a port's lock
        assert not domains.ports_in_use(run.node(role))
    symptoms = {
        "governor": ("feedback", "governor"),
        "planner": ("governor", "planner is quiet"),
        "cost_source": ("planner", "cost source is quiet"),
    }
    for role, (witness, text) in symptoms.items():
        for fault in FAULTS:
            with ros.without(run, role, fault):
                ros.await_status(witness, WARN, text)
                if role != "cost_source":
                    await_more(applied, 3, lambda message: tag(message).mode == "holding")
            await_more(topics["cost_parameters"], 1)
            await_more(applied, 3, is_governed)
    with clock.paused():
        for witness, _ in symptoms.values():
            ros.await_status(witness, OK)
        states = {stamp(m) for m in topics["state"] if stamp(m) >= stamp(applied[start])}
        assert states <= set(map(stamp, commands))
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    assert "fallback" not in {tag(message).mode for message in applied[start:]}
    # Whatever held or rejoined did so from the reference really applied, and safely.
    system = Setup({"compile": "never"}).system
    held = 0
    for before, now in zip(applied[start:], applied[start + 1 :], strict=False):
        x, v = estimate(now, system.plant), np.array(now.position[2:3])
        assert system.keep_or_recover(x, v)[1] == "holding"
        if tag(now).mode == "holding":
            held += 1
            assert values(now)["v.temperature"] == values(before)["v.temperature"]
    assert held > 10


def test_losing_feedback_or_plant_brings_the_fallback_and_then_recovery(ros, loop):
    run, clock, topics = loop

    def plant_cools_by_itself():
        assert ros.await_status("plant", ERROR, "watchdog")["mode"] == "fallback"

    def feedback_commands_cooling():
        ros.await_status("feedback", ERROR, "fallback input")
        await_more(topics["command"], 2, lambda message: message.position[0] == FALLBACK)

    for role, symptom in (
        ("feedback", plant_cools_by_itself),
        ("plant", feedback_commands_cooling),
    ):
        for fault in FAULTS:
            with ros.without(run, role, fault):
                clock.waits = False
                symptom()
            await_more(topics["applied"], 5, is_governed)
            clock.waits = True
            ros.await_status("plant", OK)
    assert run.interrupt() == 0
    assert " 0 violations" in run.output
    steps = [tag(message).step for message in topics["applied"] if is_governed(message)]
    assert steps == sorted(steps), "the schedule goes on from where it was"

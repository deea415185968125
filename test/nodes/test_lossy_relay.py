import random

import numpy as np
import pytest
from harness import JointState, await_more, estimate, is_governed, tag, values, wait_for
from sim_clock import SimClock

from ocorg_ros import Setup

SETTINGS = {"model": "double_integrator", "compile": "never"}


def relay(ros, source, target, rng):
    """Drops a fifth of the messages, holds half back for up to three more, and repeats some."""
    publisher, waiting = ros.node.create_publisher(JointState, target, 100), []

    def on_message(message):
        for _ in range(rng.choices((0, 1, 2), (2, 7, 1))[0]):
            waiting.append([rng.choice((0, rng.randint(1, 3))), message])
        for item in waiting:
            if not item[0]:
                publisher.publish(item[1])
            item[0] -= 1
        waiting[:] = [item for item in waiting if item[0] >= 0]

    ros.node.create_subscription(JointState, source, on_message, 100)


@pytest.mark.untimed
def test_no_reference_is_applied_to_a_state_it_was_not_checked_for(ros):
    relayed = {
        "sample": ("sample", "late/sample"),
        "governed_reference": ("late/answer", "governed_reference"),
        "desired_reference": ("desired_reference", "late/desired"),
    }
    for seed, (source, target) in enumerate(relayed.values()):
        relay(ros, source, target, random.Random(seed))
    questions, answers, applied = (
        ros.listen(name) for name in ("sample", "late/answer", "applied")
    )
    remap = (
        "sample:=late/sample",
        "governed_reference:=late/answer",
        "desired_reference:=late/desired",
    )
    clock = SimClock(ros)
    settings = ("model:=double_integrator", "use_sim_time:=true", "executor:=direct")
    for role in ("planner", "feedback", "plant", "cost_source", "governor"):
        ros.start_node(role, *settings, "compile:=never", remap=remap * (role == "governor"))
    await_more(applied, 1, is_governed)
    start = len(applied)

    def references():
        return {
            values(message)["v.position"] for message in applied[start:] if is_governed(message)
        }

    await_more(applied, 80)
    wait_for(lambda: len(references()) > 3, "the reference to move")
    with clock.paused():
        feedback, plant = ros.await_status("feedback"), ros.await_status("plant")
        applied = applied[start:]
    asked = {tag(message).ticket: message for message in questions}
    answered = {(tag(message).ticket, *message.position) for message in answers}
    system, moves = Setup(SETTINGS).system, 0
    governed = [message for message in applied if tag(message).mode != "fallback"]
    for before, now in zip(governed, governed[1:], strict=False):
        v, ticket = values(now)["v.position"], tag(now).ticket
        verdict = system.keep_or_recover(estimate(now, system.plant), np.array([v]))[1]
        assert verdict == "holding" or tag(now).mode == "recovering"
        # Alone, the feedback may move v too, if a late command has made the last one unsafe.
        if v != values(before)["v.position"] and tag(now).mode in ("tracking", "limiting"):
            moves += 1
            assert (ticket, v) in answered
            assert list(asked[ticket].position[:2]) == estimate(now, system.plant).tolist()
            assert values(asked[ticket])["v.position"] == values(before)["v.position"]
    assert moves >= 2
    assert int(feedback["late_references_dropped"]) > 5
    assert plant["violations"] == "0"

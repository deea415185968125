"""Messages find their sample, whatever the driver, the clock and the recorder did."""

from dataclasses import replace

import numpy as np
import pytest
from bag_forms import (
    MS,
    PERIOD,
    START,
    Message,
    assert_same,
    by_arrival,
    changed,
    messages_of,
    read,
    simulated,
    without,
    write_humble,
)

from ocorg_ros.errors import InputError
from ocorg_ros.feedback import Feedback

pytestmark = pytest.mark.usefixtures("shared_setups")
ROWS = np.arange(80)
FORMS = {
    "applied": {},
    "fixed topics": {"applied": False},
    "no tags": {"applied": False, "tagged": False},
}


@pytest.fixture(params=FORMS)
def form(request):
    return FORMS[request.param]


@pytest.fixture
def messages(form):
    return list(messages_of(*simulated(), **form))


@pytest.fixture
def trace():
    return simulated()[1]


@pytest.fixture
def stored(tmp_path):
    def write_and_read(messages, **settings):
        (path := tmp_path / "a.db3").unlink(missing_ok=True)
        write_humble(path, messages).close()
        return read(path, **settings)

    return write_and_read


def faster(messages):
    """A 100 Hz driver with its own order of names, and one more name."""
    extra = [
        replace(
            item,
            stamp=item.stamp + tick * 10 * MS,
            received=item.received + tick * 10 * MS,
            content={"valve": np.nan}
            | {name: value + tick * 1e-4 for name, value in reversed(item.content.items())},
        )
        for item in messages
        if item.topic == "state"
        for tick in range(10)
    ]
    return by_arrival(without(messages, "state") + extra)


def in_parts(messages, lead=0):
    parts = [
        replace(
            item, content={name: value}, stamp=item.stamp - early, received=item.received - early
        )
        for item in messages
        if item.topic == "state"
        for (name, value), early in zip(item.content.items(), (lead, 0), strict=True)
    ]
    return by_arrival(without(messages, "state") + parts)


def unstamped(messages):
    return changed(messages, "state", stamp=lambda item: 0)


def as_array(messages):
    return changed(messages, "command", content=lambda item: [*item.content.values()])


def delayed(messages, most):
    rng = np.random.default_rng(0)
    late = changed(messages, "*", received=lambda item: item.received + int(rng.integers(most)))
    return by_arrival(late)


CHANGES = {
    "none": lambda messages: messages,
    "no loop_info": lambda messages: without(messages, "loop_info"),
    "faster": faster,
    "parts": in_parts,
    "staggered parts": lambda messages: in_parts(messages, 3 * MS),
    "zero stamps": unstamped,
    "faster, late, zero stamps": lambda messages: by_arrival(
        changed(unstamped(faster(messages)), "state", received=lambda item: item.received + 12 * MS)
    ),
    "parts, zero stamps": lambda messages: unstamped(in_parts(messages)),
    "array": as_array,
    "array, faster, zero stamps": lambda messages: as_array(unstamped(faster(messages))),
    "out of order": lambda messages: delayed(messages, 5 * PERIOD),
    "stored by topic": lambda messages: sorted(as_array(messages), key=lambda item: item.topic),
    "stored backwards": lambda messages: messages[::-1],
    "twice": lambda messages: by_arrival(messages * 2),
    "lock-step": lambda messages: changed(
        as_array(messages), "*", received=lambda item: START + (item.received - START) // 100
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_same_run(stored, messages, trace, change):
    assert_same(stored(CHANGES[change](messages)), trace)


def test_jitter(stored, trace, form):
    stamps = START + ROWS * PERIOD + np.random.default_rng(0).integers(-33 * MS, 33 * MS, 80)
    assert_same(stored(by_arrival(messages_of(*simulated(), stamps, **form))), trace)


def test_clock_that_starts_at_zero(stored, trace, form):
    assert_same(stored(messages_of(*simulated(), ROWS * PERIOD, **form)), trace)


@pytest.mark.parametrize("jump", [3 * PERIOD, 40 * PERIOD, 1000 * PERIOD + 7 * MS])
@pytest.mark.parametrize("recorder_jumps_too", [False, True])
def test_clock_jumps_back(stored, messages, trace, jump, recorder_jumps_too):
    def back(item):
        return jump * (item.sample >= 40)

    messages = changed(messages, "*", stamp=lambda item: item.stamp and item.stamp - back(item))
    if recorder_jumps_too:
        messages = changed(messages, "*", received=lambda item: item.received - back(item))
    assert_same(stored(messages), trace)


def test_steps_that_restart_go_on_rising(stored, messages, trace):
    def tag(item):
        return item.tag.replace(f"step={item.sample} ", f"step={item.sample % 50} ")

    assert_same(stored(changed(messages, "*", tag=tag)), trace)


@pytest.mark.parametrize("change", ["none", "array", "zero stamps"])
def test_late_start_and_gap(stored, messages, trace, form, change):
    lost = [*range(10), *range(30, 45)]
    found = stored(CHANGES[change](without(messages, "*", lost)))
    # The r of a gap's next sample was sent within the gap; only the tag can tell that r = v.
    tells = [form.get("tagged", True) and trace.mode[row] == "tracking" for row in (10, 45)]
    lost += [row for row, known in zip((10, 45), tells, strict=True) if not known]
    assert_same(found, trace, np.delete(ROWS, lost))
    if form.get("tagged", True):
        np.testing.assert_array_equal(found.time, trace.time[np.delete(ROWS, lost)])


@pytest.mark.parametrize("topic", ["state", "governed_reference", "command", "cost_parameters"])
@pytest.mark.parametrize("change", ["none", "array", "zero stamps"])
def test_one_lost_message_costs_one_sample(stored, topic, change):
    setup, trace = simulated()
    messages = without(messages_of(setup, trace, applied=False, tagged=False), topic, [20])
    assert_same(stored(CHANGES[change](messages)), trace, np.delete(ROWS, 20))


def test_quiet_planner_holds_r(stored):
    messages = without(messages_of(*simulated(), tagged=False), "desired_reference", range(20, 30))
    found, r = stored(messages), simulated()[1].r
    np.testing.assert_array_equal(found.r, np.where(((ROWS > 20) & (ROWS < 31))[:, None], r[20], r))


@pytest.mark.parametrize("answer", ["none", "late"])
def test_held_reference_is_told_from_a_lost_one(stored, answer):
    setup, trace = simulated()
    held = replace(trace, v=trace.v.copy(), u=trace.u.copy())
    for row in (20, 21):
        held.v[row] = trace.v[19]
        held.u[row] = Feedback(setup.system).step(trace.x[row], trace.v[19])[0]
    messages = messages_of(setup, held, applied=False, tagged=False)
    messages = without(messages, "governed_reference", (20, 21))
    if answer == "late":
        messages += [
            replace(item, received=item.received + 70 * MS)
            for item in messages_of(setup, trace, tagged=False)
            if item.topic == "governed_reference" and item.sample in (20, 21)
        ]
    assert_same(stored(by_arrival(messages)), held)


def test_watchdog_commands_are_no_samples(stored, messages, trace):
    at = START + 20 * PERIOD + 50 * MS
    fallback = Message("command", -1, at, at, {"coolant_flow": 2.0})
    assert_same(stored(by_arrival([*messages, fallback])), trace)


def test_true_state_and_fallback(stored, form):
    setup, trace = simulated(**{"sim.noise": 1e-4})
    trace = replace(trace, v=trace.v.copy(), u=trace.u.copy(), mode=trace.mode.copy())
    trace.v[20:25], trace.u[20:25], trace.mode[20:25] = np.nan, 2.0, "fallback"
    assert (trace.x != trace.measured).all()
    assert_same(stored(messages_of(setup, trace, **form)), trace)


def cost(sample, stamp, topic="cost_parameters", **values):
    return Message(topic, sample, START + sample * PERIOD + 50 * MS, stamp, values)


def test_external_costs(stored, messages):
    costs = [
        cost(4, 0, q=10.0),
        cost(6, START + 20 * PERIOD, c_target=0.5),
        cost(9, 0, q=20.0, c_target=0.4),
        cost(30, 0, q=np.nan),
        cost(31, 0, q=30.0, c_target=7.0),
        cost(32, 0, q=30.0, typo=0.1),
    ]
    found = stored(by_arrival(without(messages, "cost_parameters") + costs), cost="external")
    expected = [[150, 0.27]] * 5 + [[10, 0.27]] * 5 + [[20, 0.4]] * 10 + [[20, 0.5]] * 60
    assert found.p.tolist() == expected
    assert "5 sample(s) came before any cost" in found.notes[0] and not found.problems


def test_held_cost_serves_a_late_recording(stored, messages):
    costs = [cost(0, START - 50 * PERIOD, "held_cost", q=10.0, c_target=0.3), cost(39, 0, q=20.0)]
    found = stored(by_arrival(without(messages, "cost_parameters") + costs), cost="external")
    assert found.p.tolist() == [[10, 0.3]] * 40 + [[20, 0.3]] * 40 and not found.notes


def test_bag_without_costs_needs_the_schedule(stored, messages, trace):
    messages = without(without(messages, "cost_parameters"), "loop_info")
    with pytest.raises(InputError, match="cost:="):
        stored(messages)
    assert_same(stored(messages, cost="paper"), trace)

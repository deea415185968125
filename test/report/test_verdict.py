"""The summary ends with what happened, whether that is good, and what to try next."""

from dataclasses import replace

import numpy as np
import pytest
from sample_runs import reactor_steady_cost, run

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import cstr
from ocorg_ros.report.verdict import next_steps, saving, verdict


@pytest.fixture(scope="module")
def jumps():
    setup = Setup({"cost": "steps"})
    trace = setup.simulate()
    return trace, analyze(setup, trace).summary()


def test_the_yardstick_is_the_cost_of_staying_at_the_first_reference(jumps):
    trace, summary = jumps
    staying = reactor_steady_cost(trace.v[0, 0], trace.p).sum()
    assert trace.v[0, 0] == pytest.approx(trace.x[0, 1], abs=1e-3)
    assert summary["regret_of_holding"] == pytest.approx(staying - summary["optimal_cost"])
    won = (staying - summary["cost"]) / (staying - summary["optimal_cost"])
    words = verdict(summary)
    assert words.startswith("Good: all limits held.") and f"won {won:.0%} of" in words
    assert "the time that the plant took" in words and "was at the optimum" in words
    assert [step.split()[0] for step in next_steps(summary)] == ["Add", "If", "The"]
    assert "own-plant" in next_steps(summary, has_report=True)[-1]


def test_a_transient_that_is_cheaper_than_the_optimum_is_not_called_the_optimum():
    setup = Setup({"steps": 100})
    summary = analyze(setup, setup.simulate()).summary()
    assert summary["last_tenth"]["regret"] < 0
    words = verdict(summary)
    assert "while the plant still moves" in words and "at the optimum" not in words


def test_the_saving_ignores_the_unit_and_the_offset_of_the_cost():
    setup, trace = run(cost="steps", steps=40)
    model = cstr.model()
    shifted = Setup({}, replace(model, cost=lambda x, u, p: 7 * model.cost(x, u, p) - 300))
    ours, theirs = (saving(analyze(item, trace).summary()) for item in (setup, shifted))
    assert theirs == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "start", "advice"),
    [
        ({"violations": 2}, "Not safe: 2 sample(s) broke a limit.", "ocorg verify"),
        ({"violations": 2, "starts_outside_safe_set": True}, "Not safe", "began outside"),
        ({"stalls": ["."]}, "Look closer: all limits held, but the reference stalled.", "horizon"),
        ({"fallback_steps": 1}, "Look closer", "--report"),
        ({"has_steady_optimum": False}, "Look closer: all limits held, but no steady", "--report"),
        ({"regret": 1e9}, "Safe: all limits held. So far, moving has cost more", "--report"),
        ({"regret": None}, "Safe: all limits held.", "--report"),
        ({"regret_of_holding": None}, "Safe: all limits held.", "--report"),
    ],
)
def test_no_run_with_a_fault_or_without_a_gain_is_called_good(jumps, changes, start, advice):
    summary = jumps[1] | changes
    assert verdict(summary).startswith(start) and advice in next_steps(summary)[0]


def test_a_loop_that_never_moves_wins_nothing():
    setup, trace = run(cost="steps", steps=40)
    v = np.full_like(trace.v, 0.6)
    x, u = setup.system.steady_state(v)
    summary = analyze(setup, replace(trace, x=x, measured=x, u=u, v=v, r=v)).summary()
    assert saving(summary) == pytest.approx(0, abs=1e-9) and "the planner" in verdict(summary)

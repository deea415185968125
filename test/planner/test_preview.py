"""A cost that is known ahead lets the plant move early, and is read no further than it is known."""

import numpy as np
import pytest
from loop_runs import regret_of, setup_of, worst_excess

from ocorg_ros import InputError
from ocorg_ros.analysis import analyze
from ocorg_ros.report.text import describe


@pytest.mark.parametrize("model, cost, most", [("cstr", "steps", 900), ("arm", "reach", 1100)])
def test_regret_with_a_forecast(model, cost, most):
    setup = setup_of(model, True, cost=cost, forecast=20)
    trace = setup.simulate()
    assert regret_of(setup, trace) <= most and worst_excess(setup, trace) <= 0


@pytest.mark.parametrize("seconds", [0, 0.25, 1, 3])
def test_a_change_acts_as_soon_as_it_is_known_and_no_sooner(seconds):
    steady, stepped = (
        setup_of(
            "cstr", True, [(0, 150, 0.27), (10, 150, target), (12, 150, target)], forecast=seconds
        )
        .simulate()
        .u
        for target in (0.27, 0.6)
    )
    first = np.flatnonzero((steady != stepped).any(axis=1))[0]
    assert first == 101 - int(10 * seconds)


def test_the_summary_states_the_forecast():
    setup = setup_of("cstr", True, cost="steps", forecast=2, steps=20)
    summary = analyze(setup, setup.simulate()).summary()
    assert summary["forecast"] == 2 and "2 s; compare this regret only" in describe(summary)


@pytest.mark.parametrize("ahead", [[[150.0]], [[150.0, np.nan]], [["soon", 1]]])
def test_rows_ahead_that_make_no_sense_are_refused(ahead):
    controller = (setup := setup_of("cstr", True, forecast=2)).controller()
    controller.command(setup.plant.initial_state)
    with pytest.raises(InputError, match="a row of finite numbers per sample"):
        controller.reveal([150, 0.3], ahead)

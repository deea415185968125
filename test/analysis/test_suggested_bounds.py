"""Bounds from measured states cover the true ones, with little to spare."""

from dataclasses import replace

import numpy as np
import pytest
from reactor_runs import reactor_run
from sample_runs import rows_of, run

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.analysis.summary import plain
from ocorg_ros.config.settings import Settings
from ocorg_ros.report import text

NOISE = 1e-3


def suggested(setup, trace):
    findings = analyze(setup, trace).findings
    disturbance, noise = (
        np.array(findings.suggested.disturbance),
        np.array(findings.suggested.noise),
    )
    assert findings.errors.shares(disturbance, noise).max() < 0.9
    return disturbance, noise


def assert_covers(found, truth, most):
    assert (found >= truth).all() and (found <= most * truth).all(), found / truth


@pytest.mark.parametrize(
    "settings",
    [
        {"sim_disturbance": 1e-4, "sim_seed": 1},
        {"sim_disturbance": 1e-3, "sim_seed": 2},
        {"sim_k": 330, "sim_seed": 3},
        {"sim_k": 270, "sim_disturbance": 1e-4, "sim_seed": 4},
        {"model": "arm", "sim__disturbance": 2e-4, "sim__seed": 5},
    ],
    ids=str,
)
def test_noise_and_disturbance_are_told_apart(settings):
    if "model" in settings:
        setup, trace = run(steps=600, sim__noise=NOISE, **settings)
    else:
        setup, trace = reactor_run(steps=600, sim_noise=NOISE, **settings)
    pushes = np.abs(trace.x[1:] - setup.plant.dynamics(trace.x[:-1], trace.u[:-1])).max(axis=0)
    disturbance, noise = suggested(setup, replace(trace, x=trace.measured))
    assert_covers(disturbance, pushes, 2.5)
    assert_covers(noise, NOISE, 1.6)


def test_gaps_do_not_turn_noise_into_much_disturbance():
    setup, trace = reactor_run(sim_noise=NOISE)
    assert suggested(setup, trace)[0].max() < 0.12 * NOISE
    disturbance, noise = suggested(setup, rows_of(trace, trace.step % 200 != 77))
    assert disturbance.max() < 0.2 * NOISE
    assert_covers(noise, NOISE, 1.5)


def test_heavy_tails_count_as_noise():
    setup, trace = reactor_run()
    errors = np.random.default_rng(0).normal(0, NOISE / 3, trace.x.shape)
    errors[700, 1] = 5 * NOISE
    disturbance, noise = suggested(setup, replace(trace, measured=trace.x + errors))
    assert_covers(noise, np.abs(errors).max(axis=0), 1.6)
    assert disturbance.max() < 0.2 * NOISE


def test_one_kick_counts_as_disturbance():
    setup, trace = reactor_run(steps=300)
    x = trace.x.copy()
    x[280, 0] += 0.01
    for row in range(280, 299):
        x[row + 1] = setup.plant.dynamics(x[row], trace.u[row])
    disturbance, noise = suggested(setup, replace(trace, measured=x))
    assert_covers(disturbance[:1], 0.01, 1.35)
    assert disturbance[1] == noise[1] == 0


def test_without_memory_each_bound_covers_the_whole_error():
    setup, trace = run(model="switching_cost", sim__noise=NOISE, sim__disturbance=NOISE)
    for found in suggested(setup, trace):
        assert_covers(found, NOISE, 2.5)


def test_an_exact_model_gets_no_advice():
    summary = analyze(*reactor_run(steps=300)).summary()
    assert summary["suggested_bounds"] == {"disturbance": [0, 0], "noise": [0, 0]}
    assert "bounds" not in text.describe(summary)


def test_a_short_run_gets_no_numbers():
    summary = analyze(*reactor_run(steps=20, sim_noise=NOISE)).summary()
    assert summary["suggested_bounds"] is None
    assert "consecutive samples" in text.describe(summary)


def test_the_printed_line_explains_the_run_and_smaller_bounds_are_left():
    setup, trace = reactor_run(sim_noise=NOISE)
    summary = analyze(setup, trace).summary()
    bounded = Setup(Settings.from_arguments(dict(text.facts(summary))["Suggested bounds"].split()))
    fitting = analyze(bounded, trace).findings.summary()  # the whole would need a robust design
    assert fitting["model_error"]["steps_outside_bounds"] == 0
    assert 0.5 < fitting["model_error"]["share_of_bounds"] < 1

    measured = trace.measured.copy()
    measured[1234] += 10 * NOISE
    left = analyze(bounded, replace(trace, measured=measured)).findings
    assert trace.step[left.left_bounds].tolist() == [1234, 1235]
    printed = text.describe(summary | plain(left.summary()))
    assert "THE PLANT LEFT THEM in 2 sample(s) from step 1234" in printed

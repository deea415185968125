"""The analysis agrees with figures computed another way, also for runs that went wrong."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from reactor_runs import reactor_run
from sample_runs import reactor_steady_cost, rows_of, run

from ocorg_ros import OcorgError, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.report import text


def assert_terms_add_up(summary):
    terms = [summary[f"regret_{name}"] for name in ("oco", "governor", "tracking")]
    assert sum(terms) == pytest.approx(summary["regret"], rel=1e-12)


def test_the_paper_schedule_gives_the_reference_figures():
    summary = analyze(*reactor_run()).summary()
    assert summary["optimal_cost"] == pytest.approx(1050.317, abs=1e-3)
    assert summary["optimal_path_length"] == pytest.approx(0.21766, abs=1e-5)
    assert summary["regret"] == pytest.approx(160.66, rel=1e-3)
    assert (summary["steps"], summary["violations"]) == (2401, 0)
    assert_terms_add_up(summary)


@pytest.mark.parametrize("k", [300, 330])
def test_each_term_is_that_of_the_true_plant(k):
    setup, trace = reactor_run(cost="steps", steps=400, sim_k=k)
    analysis = analyze(setup, trace)
    regret, p = analysis.regret, trace.p
    grid = np.linspace(0.45, 0.8, 200_001)
    for row in (0, -1):
        least = reactor_steady_cost(grid, p[row], k).min()
        assert regret.optimal_cost[row] == pytest.approx(least, abs=1e-7)
    at_r, at_v = (reactor_steady_cost(item[:, 0], p, k) for item in (trace.r, trace.v))
    cost = p[:, 0] * (trace.x[:, 0] - p[:, 1]) ** 2 + trace.u[:, 0] ** 2
    np.testing.assert_allclose(regret.planner, at_r - regret.optimal_cost, atol=1e-10)
    np.testing.assert_allclose(regret.governor, at_v - at_r, atol=1e-10)
    np.testing.assert_allclose(regret.tracking, cost - at_v, atol=1e-10)
    assert analysis.summary()["governor_active_steps"] == (trace.v != trace.r).sum() > 0


@pytest.mark.parametrize("model", ["cstr", "arm"])
def test_terms_add_up_without_references(model):
    setup, trace = run(model="arm", steps=60) if model == "arm" else reactor_run(steps=60)
    r, v = trace.r.copy(), trace.v.copy()
    r[10:30], v[20:45] = np.nan, np.nan
    summary = analyze(setup, replace(trace, r=r, v=v)).summary()
    assert summary["regret"] == analyze(setup, trace).regret.total.sum()
    assert summary["fallback_steps"] == 25
    assert summary["contraction"]["regret_bound"] is None
    assert_terms_add_up(summary)


def test_samples_keep_their_values_when_others_are_missing():
    setup, trace = reactor_run()
    rows = np.r_[100:500, 900:1000, 1002]
    whole, part = analyze(setup, trace), analyze(setup, rows_of(trace, rows))
    np.testing.assert_allclose(part.regret.total, whole.regret.total[rows], atol=1e-10)
    assert not part.findings.errors.largest.any()  # no prediction across a gap
    assert "501 used, 402 missing" in text.describe(part.summary())


@pytest.mark.parametrize("algorithm", ["ogd", "prev_opt"])
def test_the_corrected_proposition_bounds_the_planner(algorithm):
    summary = analyze(*reactor_run(algorithm=algorithm, cost="steps", steps=400)).summary()
    found = summary["contraction"]
    assert found["kappa"] < (1 if algorithm == "ogd" else 1e-6)
    assert 0 < summary["regret_oco"] <= found["regret_bound"]
    assert summary["path_length"] <= found["path_length_bound"] * (1 + 1e-12)


def test_contraction_is_measured_and_refused_when_there_is_none():
    setup, trace = reactor_run(cost="steps", steps=40)
    eta = analyze(setup, trace).regret.eta
    for ratio, applies in ((0.9, True), (1.02, False)):
        r = eta + 0.01 * ratio ** trace.step[:, None]
        found = analyze(setup, replace(trace, r=r)).contraction
        assert found.kappa == pytest.approx(ratio)
        assert found.path_length_bound == (pytest.approx(1.9 * 0.01 / 0.1) if applies else None)


def test_violations_are_judged_on_the_true_state_beyond_rounding():
    setup, trace = reactor_run(cost="steps", steps=40)
    x, u, measured = trace.x.copy(), trace.u.copy(), trace.measured.copy()
    x[5, 1], x[6, 1], u[5:8], measured[20] = 1.01, 1 + 1e-12, -0.1, 2
    analysis = analyze(setup, replace(trace, x=x, u=u, measured=measured))
    summary = analysis.summary()
    counts = {row["name"]: row["violations"] for row in summary["constraints"] if row["violations"]}
    assert counts == {"temperature <= 1": 1, "coolant_flow >= 0": 3}
    assert summary["violations"] == 3 and analysis.failed


def test_a_run_that_diverged_gives_strict_json():
    setup, trace = reactor_run(cost="steps", steps=40)
    x = trace.x.copy()
    x[-2:] = [[1e300, 1e300], [np.nan, np.inf]]
    summary = analyze(setup, replace(trace, x=x, measured=x)).summary()
    assert json.loads(json.dumps(summary, allow_nan=False))["regret"] is None
    assert summary["violations"] == 2 and "undefined" in text.describe(summary)


def test_an_empty_run_is_refused():
    setup, trace = reactor_run(cost="steps", steps=40)
    with pytest.raises(OcorgError, match="no sample"):
        analyze(setup, replace(trace, step=trace.step[:0]))


def test_the_numbers_need_no_design(tmp_path):
    setup, trace = reactor_run(cost="steps", steps=40)
    summary = analyze(Setup({"design": tmp_path / "gone.json"}), trace).summary()
    assert summary["regret"] == analyze(setup, trace).regret.total.sum()
    assert "gone.json" in summary["notes"][0]


def test_the_commands_load_without_matplotlib(pytestconfig):
    code = "import sys, ocorg_ros.cli.compare; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=pytestconfig.rootpath).returncode == 0

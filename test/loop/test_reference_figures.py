"""The reactor against the paper's figures and those of an independent prototype."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from loop_runs import regret_of, setup_of, worst_excess
from scipy.optimize import minimize_scalar

from ocorg_ros.analysis import analyze
from ocorg_ros.planner.contraction import estimate_contraction, parameter_samples

DATA = Path(__file__).parents[1] / "data"


def safe_run(**settings):
    """The trace and the regret of the paper's 2401 samples, in which no constraint may break."""
    setup = setup_of(compiled=True, **settings)
    trace = setup.simulate()
    assert len(trace.step) == 2401 and worst_excess(setup, trace) <= 0
    return trace, regret_of(setup, trace)


def test_steady_state_cost_matches_the_papers_curves():
    rows = np.loadtxt(DATA / "cost_curves.csv", delimiter=",", skiprows=1)
    costs = setup_of(compiled=True).system.costs
    for curve in rows.reshape(5, 41, 4):
        values = np.array([costs.at(row[:2]).value(row[2:3]) for row in curve])
        scaled = (values - values.min()) / np.ptp(values)
        np.testing.assert_allclose(scaled, curve[:, 3], rtol=0, atol=1e-12)


def test_the_initial_steady_state():
    x, _ = setup_of(compiled=True).system.steady_state(np.array([0.6519]))
    assert x[0] == pytest.approx(0.2632, abs=5e-5)


@pytest.mark.parametrize("highest, expected, digits", [(0.8, 0.986, 3), (0.85, 0.9924, 4)])
def test_contraction_of_gradient_descent(highest, expected, digits):
    setup = setup_of(compiled=True, algorithm="ogd")
    parameters = parameter_samples(np.array([50, 0.25]), np.array([250, 0.65]))
    references = np.linspace(0.4, highest, 91)[:, None]
    found = estimate_contraction(setup.system, setup.planner, parameters, references)
    assert found.factor == pytest.approx(expected, abs=10**-digits)


@pytest.mark.parametrize(
    "algorithm, safe_set, cost, regret, tolerance",
    [
        ("ogd", "fixed", "paper", 1030.9, 0.10),
        ("prev_opt", "fixed", "paper", 1032.1, 0.10),
        ("ogd", "variable", "paper", 160.66, 0.05),
        ("prev_opt", "variable", "paper", 159.96, 0.05),
        ("prev_opt", "predictive", "paper", 159.96, 0.03),
        ("ogd", "fixed", "steps", 10754, 0.10),
        ("prev_opt", "fixed", "steps", 10754, 0.10),
        ("ogd", "variable", "steps", 7958, 0.05),
        ("prev_opt", "variable", "steps", 7958, 0.05),
        ("prev_opt", "predictive", "steps", 3081, 0.01),
    ],
)
def test_regret(algorithm, safe_set, cost, regret, tolerance):
    trace, found = safe_run(algorithm=algorithm, safe_set=safe_set, cost=cost, governor="scalar")
    assert safe_set == "predictive" or not trace.clipped.any()
    assert found == pytest.approx(regret, rel=tolerance)


@pytest.mark.parametrize("cost, most", [("paper", 10), (str(DATA / "steps.csv"), 3090)])
def test_regret_with_the_defaults(cost, most):
    assert safe_run(cost=cost)[1] <= most


def test_without_the_governor_constraints_break():
    setup = setup_of(compiled=True, algorithm="prev_opt", cost="steps")
    planning, plant, v, rows = setup.planner_block(), setup.simulator(), np.array([0.6519]), []
    planning.observe(v)
    for parameters in setup.schedule.at(np.arange(2401)):
        u = setup.system.feedback(plant.state, v := planning.desired)
        rows.append((plant.state, u, v))
        planning.step(parameters)
        plant.step(u)
    x, u, v = map(np.array, zip(*rows, strict=True))
    trace = dataclasses.replace(setup.simulate(), x=x, measured=x, u=u, r=v, v=v)
    result = analyze(setup, trace).summary()
    assert result["violations"] == pytest.approx(152, abs=2)
    assert result["regret"] == pytest.approx(2661, rel=0.01)


def test_the_minimiser_is_global_although_the_cost_is_not_convex():
    costs, rng = setup_of(compiled=True).system.costs, np.random.default_rng(0)
    grid = np.linspace(0.4, 0.85, 451)
    parameters = np.column_stack([10 ** rng.uniform(-1, 3, 40), rng.uniform(0, 1, 40)])
    for p, of_batch in zip(parameters, costs.minimisers(parameters), strict=True):
        cost = costs.at(p)
        best = grid[np.argmin([cost.value([v]) for v in grid])]
        least = minimize_scalar(
            lambda v, cost=cost: cost.value([v]),
            bounds=(max(best - 1e-3, 0.4), min(best + 1e-3, 0.85)),
            method="bounded",
        ).fun
        assert cost.value(cost.minimiser()) <= least + 1e-9
        assert cost.value(of_batch) <= least + 1e-9

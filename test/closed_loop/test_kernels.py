"""The kernels' small solvers, against SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from loop_runs import setup_of
from scipy.optimize import fsolve, minimize

from ocorg_ros import Setup
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.steady.quadratic_kernels import Quadratic, face_slack, minimise_quadratic


@pytest.mark.parametrize("seed", range(30))
def test_the_quadratic_programme(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 5
    model = SimpleNamespace(REFERENCES=size)
    problem = Quadratic.of(Polytope(-np.ones(size), np.ones(size)), 12)
    root = rng.normal(size=(size, size))
    problem.hessian[:], problem.gradient[:] = (
        root @ root.T + 0.1 * np.eye(size),
        rng.normal(size=size),
    )
    problem.normals[:12] = rng.normal(size=(12, size))
    problem.slack[:10] = problem.normals[:10] @ rng.uniform(-0.2, 0.2, size) + rng.uniform(
        0, 0.3, 10
    )
    face_slack(model, problem, np.zeros(size))
    assert minimise_quadratic(model, problem)
    rows = np.isfinite(problem.slack)
    expected = minimize(
        lambda step: step @ (problem.gradient + problem.hessian @ step / 2),
        np.zeros(size),
        constraints={
            "type": "ineq",
            "fun": lambda step: (problem.slack - problem.normals @ step)[rows],
        },
        tol=1e-13,
    ).x
    np.testing.assert_allclose(problem.step, expected, atol=1e-5)


def test_the_corrected_steady_state_is_at_rest_under_the_corrected_model():
    system = setup_of().system.fork()
    system.correction[:2] = offset = [3e-4, -4e-4]
    for temperature in (0.5, 0.6, 0.8):
        x, u = system.steady_state(np.array([temperature]))

        def drift(unknown, t=temperature):
            state = np.array([unknown[0], t])
            return system.plant.dynamics.at(state, unknown[1:]) + offset - state

        assert [x[0], u[0]] == pytest.approx(fsolve(drift, [0.5, 0.5], xtol=1e-12), abs=1e-8)
        assert system.feedback(x, [temperature]) == pytest.approx(u, abs=1e-8)


def test_the_gain_and_level_on_demand_are_those_that_were_verified():
    system = Setup({"model": "arm", "design_method": "on_demand", "compile": "never"}).system
    rng = np.random.default_rng(0)
    for v in system.references.random(rng, 20):
        (gain,), (metric,), (radius,) = system.design.at(v[None])
        (x, u), error = system.steady_state(v), rng.normal(0, 0.05, 4)
        assert system.feedback(x + error, v) == pytest.approx(u + gain @ error, abs=1e-5)
        expected = (np.sqrt(error @ metric @ error), radius, 0)
        assert system.level(x + error, v) == pytest.approx(expected, rel=1e-4)


def test_a_recovery_is_judged_by_the_gain_that_it_will_get():
    setup = Setup({"model": "arm", "design_method": "on_demand", "compile": "always"})
    system, plant, rng, count = setup.system, setup.plant, np.random.default_rng(0), 0
    for last in system.references.random(rng, 40):
        x = rng.uniform(plant.state_low, plant.state_high)
        v, mode = system.keep_or_recover(x, last)
        count += mode == "holding" and not np.array_equal(v, last)
        for _ in range(40 if mode == "holding" else 0):
            assert not plant.constraints.broken(x, plant.saturate(x, system.feedback(x, v)))
            x = system.next_state(x, v)
    assert count > 20

"""The imperfect simulator, and the loop on a plant that is not the model."""

import numpy as np
import pytest
from loop_runs import random_jumps, regret_of, setup_of, small_errors, worst_excess
from scipy.integrate import solve_ivp

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import cstr


def best_concentration(k, q, target):
    """From the paper's equations, by brute force."""
    t = np.linspace(0.4, 0.85, 45_001)
    rate = k * np.exp(-5 / t)
    c = 1 / (1 + 20 * rate)
    u = ((0.3947 - t) / 20 + rate * c) / (0.117 * (t - 0.3816))
    return c[np.argmin(q * (c - target) ** 2 + u**2)]


def test_noise_and_disturbance_are_bounded_and_seeded():
    settings = {"compiled": True, "sim_noise": [1e-3, 0], "sim_disturbance": 1e-4, "steps": 200}
    setup = setup_of(**settings)
    trace = setup.simulate()
    noise = np.abs(trace.measured - trace.x).max(axis=0)
    pushes = np.abs(trace.x[1:] - setup.plant.dynamics(trace.x, trace.u)[:-1]).max(axis=0)
    assert 0.9e-3 < noise[0] <= 1e-3 and noise[1] == 0
    assert (pushes > 0.9e-4).all() and (pushes <= 1e-4).all()
    assert np.array_equal(setup_of(**settings).simulate().x, trace.x)
    assert not np.array_equal(setup_of(**settings, sim_seed=1).simulate().x, trace.x)


def test_finer_integration_matches_scipy():
    setup = Setup({"sim.substeps": 5, "sim.k": 330})
    simulator, u, par = setup.simulator(), np.array([0.2]), setup.true_plant.par
    exact = solve_ivp(
        lambda _, x: cstr.derivative(x, u, par), (0, 0.1), simulator.state, rtol=1e-12
    )
    simulator.step(u)
    assert simulator.state == pytest.approx(exact.y[:, -1], abs=1e-9)
    assert (setup.plant.par.k, par.k) == (300, 330)


def test_the_simulator_can_be_later_than_the_model():
    trace = setup_of("double_integrator", sim_delay=2, steps=40).simulate()
    assert np.abs(trace.u).max() == 1
    np.testing.assert_allclose(np.diff(trace.x[2:, 1]), 0.1 * trace.u[:-3, 0], atol=1e-12)


@pytest.mark.parametrize("k", [270, 330])
@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("target", [0.27, 0.5])
def test_adaptation_removes_the_offset(k, noise, target):
    rows, best = [(0, 150, target), (100, 150, target)], best_concentration(k, 150, target)
    errors = [
        np.abs(setup.simulate().x[-200:, 0] - best).max()
        for on in (False, True)
        for setup in [setup_of(compiled=True, rows=rows, sim_k=k, sim_noise=noise, adapt=on)]
    ]
    assert errors[1] < 0.005 and errors[0] > 0.01


def test_adaptation_removes_most_of_the_regret_that_a_mismatch_adds():
    exact = regret_of(setup_of(compiled=True))
    for k in (270, 330):
        wrong, adapted = (
            regret_of(setup_of("cstr", True, sim_k=k, adapt=on)) for on in (False, True)
        )
        assert adapted - exact <= (wrong - exact) / 4, k


@pytest.mark.parametrize("model", ["cstr", "arm"])
def test_adaptation_changes_nothing_when_the_model_is_right(model):
    plain, adapted = (setup_of(model, True, adapt=on).simulate() for on in (False, True))
    np.testing.assert_allclose(adapted.u, plain.u, rtol=0, atol=1e-9)
    assert (adapted.correction == setup_of(model, True).system.neutral).all()


def test_adaptation_works_for_a_users_model():
    settings = {"model": "examples/tanks.py:model", "grid": 41, "sim.drain": 0.33, "steps": 1300}
    ends = []
    for on in (False, True):
        setup = Setup(settings | {"adapt": on, "governor": "scalar"})
        ends.append(abs(analyze(setup, setup.simulate()).regret.total[-1]))
    assert ends[1] < ends[0] / 4


@pytest.mark.parametrize("seed", [*range(6), *range(10, 14)])
def test_the_reactor_keeps_its_regret_whatever_its_rate_and_noise(seed):
    rng = np.random.default_rng(seed)
    k = (270, 330)[seed] if seed < 2 else rng.uniform(270, 330)
    noise = 0.005 if seed < 10 else rng.uniform(0, 0.005)
    setup = setup_of(compiled=True, cost="steps", sim_k=k, sim_noise=noise, sim_seed=seed)
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 0 and "fallback" not in trace.mode
    assert regret_of(setup, trace) <= 3200


@pytest.mark.parametrize("tip_mass, most", [(1, 0), (0.8, 0.02), (1.2, 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_the_arm_keeps_its_limits(tip_mass, most, seed):
    imperfect = {"sim_substeps": 10, "sim_noise": 0.002, "sim_tip_mass": tip_mass}
    setup = setup_of("arm", True, sim_seed=seed, **imperfect)
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= most and "fallback" not in trace.mode


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "model, samples",
    [("cstr", 500), ("arm", 70), ("double_integrator", 80), ("switching_cost", 40)],
)
def test_a_small_error_has_a_small_effect(model, samples, seed):
    rng = np.random.default_rng(seed)
    plant = setup_of(model).plant
    rows = random_jumps(plant, rng, samples)
    noise, errors = small_errors(plant, rng)
    exact = regret_of(setup_of(model, True, rows))
    at_rest = setup_of(model, True, [rows[0], (rows[-1][0], *rows[0][1:])], sim_noise=noise)
    setup = setup_of(model, True, rows, sim_noise=noise, sim_seed=seed, **errors)
    trace = setup.simulate()
    assert "fallback" not in trace.mode and not trace.problems
    assert regret_of(setup, trace) <= 1.1 * exact + max(regret_of(at_rest), 0)


def test_the_estimate_stays_true_through_a_long_rest_of_an_unstable_plant():
    setup = setup_of("examples/gallery/cartpole.py:model", True)
    setup.system = setup.system.fork()  # the estimator writes into it
    estimator, rng = setup.estimator(), np.random.default_rng(0)
    for _ in range(2000):
        estimator.update(rng.uniform(-1e-3, 1e-3, 4))
        estimator.applied(np.zeros(1))
        assert np.abs(estimator.state).max() < 0.02


def test_past_commands_are_never_estimated():
    given = {"model": "double_integrator", "compile": "never", "grid": 11, "steps": 60}
    rate = f"limits.{Setup(given).plant.input_names[0]}_rate"
    trace = Setup(given | {rate: [-2, 2], "sim.noise": 0.01, "sim.delay": 1}).simulate()
    assert np.array_equal(trace.estimated[1:, -1], trace.u[:-1, 0])
    assert np.abs(np.diff(trace.u[:, 0])).max() == pytest.approx(0.2, abs=1e-12)

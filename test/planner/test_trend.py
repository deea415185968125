"""The optimistic planner."""

import dataclasses

import numpy as np
import pytest
from loop_runs import regret_of, setup_of, worst_excess

from ocorg_ros import Setup
from ocorg_ros.models import double_integrator


def proposals(targets):
    """The cart's optimum is its target, so r shows the forecast itself."""
    planning = setup_of("double_integrator", True).planner_block()
    planning.desired, found = np.zeros(1), []
    for target in targets:
        planning.step(np.array([1.0, target]))
        found.append(planning.desired[0])
    return np.array(found)


def test_it_leads_a_ramp_by_as_much_as_the_plant_trails_one():
    system, x, rate = setup_of("double_integrator").system, np.zeros(2), 0.002
    for step in range(600):
        x = system.next_state(x, np.array([rate * step]))
    lead = proposals(0.005 * np.arange(300))[-1] / 0.005 - 300
    assert lead == pytest.approx(600 - x[0] / rate, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_it_does_not_overshoot_a_jump(seed):
    rng = np.random.default_rng(seed)
    targets = np.repeat(rng.uniform(-4, 4, 8), rng.integers(3, 80, 8))
    np.testing.assert_allclose(proposals(targets), targets, atol=1e-6)


@pytest.mark.parametrize("size", [1e-3, 0.1])
@pytest.mark.parametrize("memory", [1, 5, 30])
def test_it_does_not_amplify_noise(size, memory):
    white = np.random.default_rng(memory).normal(0, size, 1000 + memory)
    noise = np.convolve(white, np.ones(memory) / np.sqrt(memory), "valid")
    assert proposals(noise)[50:].std() <= 1.02 * noise[50:].std()


@pytest.mark.parametrize(
    "period, noise, hold, share",
    [(200, 0, 1, 1.1), (600, 0, 1, 0.3), (800, 0.01, 1, 0.4), (800, 0, 10, 0.3)],
)
def test_it_leads_swings_but_not_beyond_what_the_reactor_can_follow(period, noise, hold, share):
    k = np.arange(900)
    target = 0.42 - 0.15 * np.cos(2 * np.pi * (k // hold * hold) / period)
    target += np.random.default_rng(1).normal(0, noise, len(k))
    rows = np.column_stack([0.1 * k, np.full(len(k), 150), target])
    plain = setup_of(compiled=True, rows=rows, algorithm="prev_opt", governor="scalar")
    assert regret_of(setup_of(compiled=True, rows=rows)) < share * regret_of(plain)


def test_the_scale_of_a_models_own_lyapunov_function_does_not_matter():
    found = []
    for scale in (1, 1e6):
        model = dataclasses.replace(
            double_integrator.model(),
            lyapunov=lambda x, v, par, scale=scale: scale * level_of(x - [v[0], 0]),
        )
        planning = Setup({"grid": 5, "compile": "never"}, model).planner_block()
        planning.desired = np.zeros(1)
        for step in range(30):  # so steep that the lead is cut short
            planning.step(np.array([1.0, 0.2 * step - 4]))
        found.append(planning.desired[0])
    assert 1.9 < found[0] < 4 and found[1] == pytest.approx(found[0], rel=0.05)


def level_of(error):
    return 18 * error[0] ** 2 + 20 * error[0] * error[1] + 18 * error[1] ** 2


@pytest.mark.parametrize("model", ["arm", "double_integrator", "switching_cost"])
def test_the_defaults_are_no_worse_than_the_previous_optimum(model):
    setup = setup_of(model, True)
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 0 and (trace.v != trace.r).any()
    assert regret_of(setup, trace) <= regret_of(setup_of(model, True, algorithm="prev_opt")) + 1e-6

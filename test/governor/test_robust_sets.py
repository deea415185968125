"""Robust safe sets against hostile disturbance and noise. benchmarks/robust.py makes more runs."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from adversary import STRATEGIES, Adversary, case_settings, hostile_run, run_against

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import double_integrator

COMPILED = {"compile": "always"}
IN_PYTHON = {"compile": "never"}  # for one short run, that is quicker
BARE = {"margin": 0, "adapt": False}  # or the defaults would absorb most of these errors
COARSE = {"cstr": {"grid": 91} | COMPILED, "arm": {"grid": 7} | COMPILED}
CART = {"model": "double_integrator", "grid": 19, "robust.disturbance": 2e-3, "robust.noise": 5e-3}
VERSION_1 = {"model": "double_integrator", "design": "test/data/design_v1_robust.json"}
THERE_AND_BACK = np.repeat([[1.0, 9], [1, -9]], 100, axis=0)


@functools.cache
def setup_of(plant, robust=True):
    return Setup(
        case_settings(plant, robust) | COARSE[plant] | ({} if robust else BARE | IN_PYTHON)
    )


@pytest.mark.parametrize("plant", ["cstr", "arm"])
def test_what_breaks_the_nominal_design_does_not_break_the_robust_one(plant):
    breaking = {"cstr": 2, "arm": 0}[plant]  # on the arm, rounding picks among the worst corners
    assert hostile_run(setup_of(plant, robust=False), plant, breaking, stops=True).violations
    for seed in {breaking, 1, 2}:
        assert hostile_run(setup_of(plant), plant, seed)[:2] == (0, 0)


@pytest.mark.parametrize("safe_set", ["variable", "predictive", "maximal"])
@pytest.mark.parametrize("governor", ["scalar", "command"])
def test_each_safe_set_withstands_the_bounds(safe_set, governor):
    setup = Setup(CART | COMPILED | {"safe_set": safe_set, "governor": governor})
    for strategy in STRATEGIES[::2] if governor == "scalar" else STRATEGIES[1::2]:
        outcome = run_against(setup, Adversary(setup, strategy, 0), THERE_AND_BACK)
        assert outcome[:2] == (0, 0) and outcome.v < 1


def test_a_version_1_file_keeps_its_guarantee():
    setup = Setup(VERSION_1 | IN_PYTHON)
    outcome = run_against(setup, Adversary(setup, "toward a limit", 0), THERE_AND_BACK)
    assert outcome[:2] == (0, 0) and outcome.v < 0


def test_delays_and_rate_limits_are_covered():
    model = replace(double_integrator.model(), input_rate={"force": 2}, input_delay={"force": 2})
    setup = Setup({"grid": 9, "robust.disturbance": 1e-3, "robust.noise": 5e-3} | IN_PYTHON, model)
    outcome = run_against(setup, Adversary(setup, "toward a limit", 0), THERE_AND_BACK)
    assert outcome[:2] == (0, 0) and outcome.v < 1


def test_a_wrong_estimate_changes_no_command_and_no_verdict():
    setup = Setup(CART | COMPILED)
    safe_set, feedback, rng = setup.safe_set(), setup.feedback(), np.random.default_rng(0)
    points = [(rng.uniform(-1.5, 1.5, 2), rng.uniform(-4, 4, 1)) for _ in range(40)]

    def answers():
        return [(safe_set.contains(x, v), feedback.step(x, v)[0][0]) for x, v in points]

    before = answers()
    setup.system.correction[:] = 0.3
    assert answers() == before and 5 < sum(inside for inside, _ in before) < 35


@pytest.mark.parametrize("safe_set", ["variable", "predictive", "maximal"])
def test_margins_agree_with_membership_and_a_far_state_is_not_held(safe_set):
    chosen = Setup(CART | COMPILED | {"safe_set": safe_set}).safe_set()
    rng = np.random.default_rng(0)
    for x, v in zip(rng.uniform(-1.6, 1.6, (60, 2)), rng.uniform(-4, 4, (60, 1)), strict=True):
        assert chosen.contains(x, v) == (chosen.margins(x, v).min() >= 0)
        assert chosen.may_hold(x, v) or not chosen.contains(x, v)
    assert not chosen.may_hold(np.array([4.9, 1.4]), np.array([4.0]))


@pytest.mark.parametrize(
    "safe_set, strategy", [("variable", "away from rest"), ("predictive", "uniform")]
)
def test_the_governor_does_not_stall(safe_set, strategy):
    setup = Setup(setup_of("cstr").settings | {"safe_set": safe_set})
    adversary = Adversary(setup, strategy, 0)
    controller, x = setup.controller(), setup.plant.start
    for target, end in ((1.0, setup.system.references.low), (0.0, setup.system.references.high)):
        for _ in range(10_000):
            u = controller.command(adversary.measure(x, controller.v))
            controller.reveal(np.array([1e4, target]))
            x = adversary.disturb(setup.plant.dynamics.at(x, u), controller.v)
            if abs(controller.v - end) < 1e-9:
                break
        else:
            pytest.fail(f"v stalls at {controller.v}")


def test_the_reference_goes_around_a_hole():
    model = Model(
        name="puck",
        sample_time=0.1,
        states={"x": (-2, 2), "y": (-2, 2)},
        inputs={"vx": (-1, 1), "vy": (-1, 1)},
        references={"x": (-1.8, 1.8), "y": (-1.8, 1.8)},
        cost_parameters={"goal": 1.7},
        derivative=lambda x, u, par: u,
        constraints=lambda x, u, par: 0.25 - x @ x,
        cost=lambda x, u, p: (x[0] - p[0]) ** 2 + x[1] ** 2,
        fallback_input=[0, 0],
        initial_state=[-1.5, 0],
    )
    setup = Setup({"grid": 11, "robust.disturbance": 2e-3, "robust.noise": 5e-3} | IN_PYTHON, model)
    outcome = run_against(setup, Adversary(setup, "toward a limit", 0), np.full((150, 1), 1.7))
    assert outcome[:2] == (0, 0) and outcome.v == pytest.approx([1.7, 0], abs=0.05)
    beside = np.array([0.0, 0.51])  # free, but the disturbance would push it in
    assert not setup.safe_set().contains(beside, beside)


def test_noise_costs_little_on_the_papers_schedule():
    setup = Setup({"sim.noise": 0.004, "robust.noise": 0.004} | COARSE["cstr"])
    summary = analyze(setup, setup.simulate()).summary()
    assert summary["regret"] <= 200 and not summary["violations"]


def test_the_fixed_level_is_refused():
    with pytest.raises(InputError, match="fixed cannot work with robust"):
        Setup(VERSION_1 | {"safe_set": "fixed"}).simulate()

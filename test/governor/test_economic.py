"""The default governor: it is safe, it arrives, and it says so when it cannot."""

import numpy as np
import pytest
from loop_runs import drive, regret_of, setup_of, variant, worst_excess

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.governor.stall import find_stalls


def gallery(name, rows=None, **settings):
    return setup_of(f"examples/gallery/{name}.py:model", True, rows, **settings)


def samples_to_arrive(setup, start, tolerance=0.005):
    trace = setup.simulate()
    cost = setup.system.costs.at(trace.p[-1])
    best = setup.system.steady_state(cost.minimiser())[0]
    away = np.abs((trace.x - best) / setup.design.steady_states.scales[: len(best)]).max(axis=1)
    assert worst_excess(setup, trace) <= 0 and away[-1] <= tolerance
    return np.flatnonzero(away > tolerance)[-1] + 1 - start


@pytest.mark.parametrize("model, cost, most", [("cstr", "steps", 3090), ("arm", "reach", 4270)])
def test_regret_after_jumps(model, cost, most):
    setup = setup_of(model, True, cost=cost)
    trace = setup.simulate()
    assert regret_of(setup, trace) <= most and worst_excess(setup, trace) <= 0


def test_no_governor_stalls_beside_a_false_equilibrium():
    rows = [(0, 0.877), (60, 0.5), (600, 0.1), (1350, 0.1)]
    default, variable, scalar = (
        samples_to_arrive(gallery("seborg", rows, **settings), 200)
        for settings in ({}, {"safe_set": "variable"}, {"governor": "scalar"})
    )
    assert default <= variable and scalar < 249


def test_it_slides_along_an_active_constraint():
    rows = [(0, 600, 3), (150, 900, 0.2), (550, 900, 0.2)]
    assert samples_to_arrive(gallery("evaporator", rows), 150) < 400


def test_it_does_not_shake_an_unstable_plant():
    economic, scalar = (
        gallery("cartpole", steps=400, governor=name) for name in ("economic", "scalar")
    )
    assert regret_of(economic) <= 1.05 * regret_of(scalar)


def plane(**changes):
    fields = {
        "name": "plane",
        "sample_time": 0.1,
        "states": {"a": (-3, 3), "b": (-3, 3)},
        "inputs": {"p": (-1, 1), "q": (-1, 1)},
        "references": {"a": (-2, 2), "b": (-2, 2)},
        "cost_parameters": {"goal_a": 1.5, "goal_b": 0.0},
        "derivative": lambda x, u, par: u,
        "cost": lambda x, u, p: ((x - p) ** 2).sum(),
        "fallback_input": [0, 0],
        "initial_state": [-1.5, 0],
    }
    return Model(**fields | changes)


def cup(x, u, par):
    """Three discs that form a pocket, open toward the start."""
    return [
        0.5**2 - (x[0] - a) ** 2 - (x[1] - b) ** 2 for a, b in ((0, 0), (-0.5, 0.7), (-0.5, -0.7))
    ]


@pytest.fixture(scope="module")
def pocket():
    return Setup({"steps": 200, "compile": "never"}, plane(constraints=cup))


@pytest.mark.parametrize("governor", ["economic", "scalar"])
def test_it_leads_the_reference_out_of_a_pocket(pocket, governor):
    setup = variant(pocket, {"governor": governor})
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 0 and trace.x[-1] == pytest.approx([1.5, 0], abs=0.01)


def test_a_goal_inside_an_obstacle_ends_at_its_edge():
    model = plane(constraints=lambda x, u, par: 0.25 - (x[0] - 1.3) ** 2 - x[1] ** 2)
    setup = Setup(
        {"steps": 150, "compile": "never", "reference_margin": 0.001, "margin": 5e-4}, model
    )
    result = analyze(setup, trace := setup.simulate())
    assert not result.failed and trace.x[-1] == pytest.approx([1.8, 0], abs=0.02)
    assert result.regret.total[-1] == pytest.approx(0, abs=1e-3)


def test_a_reference_that_cannot_get_there_is_reported_with_the_constraint():
    walled = plane(constraints=lambda x, u, par: 0.09 - x[0] ** 2)
    setup = Setup(
        {"compile": "always", "governor": "scalar", "safe_set": "variable", "steps": 620}, walled
    )
    *_, (controller, x, _) = drive(setup, [[1.5, 0]] * 620)
    assert x[0] < -0.3 and "constraints[0]" in controller.governor.stall
    (sentence,) = (result := analyze(setup, setup.simulate())).stalls
    assert "no progress" in sentence and "constraints[0]" in sentence
    assert not find_stalls(setup.plant, result.trace, extra_cost=np.zeros(620))


@pytest.mark.parametrize("margin", [0, 0.05])
def test_the_margin_is_kept_and_no_more(margin):
    setup = Setup({"model": "double_integrator", "margin": margin, "steps": 70, "compile": "never"})
    fastest = setup.simulate().x[:, 1].max()
    assert 1.45 - 3 * margin < fastest <= 1.5 - 3 * margin


@pytest.mark.parametrize("excess", [1e-9, 1e-4, 1e-2])
def test_a_hair_outside_the_set_moves_the_reference_by_a_hair(excess):
    setup = setup_of("arm")
    *_, (controller, x, _) = drive(setup, [[-0.1, 0.7]] * 12)
    assert abs(x[2]) > 1.4
    x = np.array([*x[:2], np.sign(x[2]) * (1.5 + excess), x[3]])
    last, system, inner, answers = controller.v, controller.system, controller.inner, []
    for answer in (controller.governor.answer, lambda: inner.answer_alone(searches=True)):
        system.loop.x[:], system.question.v[:], system.question.desired[:] = x, last, np.nan
        answer()
        answers.append(system.question.v.copy())
        inner.act()
        assert inner.mode == "recovering"
    assert np.abs(answers[0] - last).max() < 0.05 and np.array_equal(*answers)


def test_it_needs_the_predictive_set():
    with pytest.raises(InputError, match="needs safe_set:=predictive"):
        setup_of(governor="economic", safe_set="variable").controller()


def work_per_sample(setup):
    costs = setup.schedule.at(np.arange(setup.steps))
    return np.array([controller.system.loop.spent[0] for controller, *_ in drive(setup, costs)])


@pytest.mark.parametrize("flaws", [{}, {"sim_noise": 0.001, "sim_k": 270}])
def test_the_work_per_sample_is_bounded(flaws):
    setup = setup_of("cstr", True, cost="steps", **flaws)
    assert 500 < work_per_sample(setup).max() <= 1000 + 2 * setup.design.horizon

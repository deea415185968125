"""What must hold for every plant, planner, governor and safe set, under random cost jumps."""

import itertools

import numpy as np
import pytest
from loop_runs import setup_of

from ocorg_ros.planner.algorithms import representative_parameters

PLANNERS = ("trend", "ogd", "prev_opt", "newton", "frank_wolfe", "bandit")
LINEAR = ("double_integrator", "switching_cost")
MODELS = ("cstr", "arm", *LINEAR)
#: Samples in which the slowest safe set gets across the reference set.
PATIENCE = {"cstr": 12_000, "arm": 3000, "double_integrator": 1500, "switching_cost": 200}
SETS = [
    (model, safe_set)
    for model in MODELS
    for safe_set in ("fixed", "variable", "predictive", "maximal")
    if safe_set != "maximal" or model in LINEAR
]
# Every plant, safe set and governor together; the planners take turns.
COMBINATIONS = [
    (*pair, governor, algorithm)
    for (pair, governor), algorithm in zip(
        itertools.product(SETS, ("scalar", "command")), itertools.cycle(PLANNERS), strict=False
    )
] + [(model, "predictive", "economic", name) for model, name in zip(MODELS, PLANNERS, strict=False)]


def random_cost(system, rng):
    expected = representative_parameters(system)
    return rng.uniform(expected.min(axis=0), expected.max(axis=0))


@pytest.mark.parametrize("seed, combination", list(enumerate(COMBINATIONS)), ids=str)
def test_the_governor_is_safe_and_never_in_the_way(seed, combination):
    model, safe_set, governor, algorithm = combination
    setup = setup_of(model, True, safe_set=safe_set, governor=governor, algorithm=algorithm)
    controller, simulator = setup.controller(), setup.simulator()
    system, safe = controller.system, controller.governor.safe_set
    rng, limited = np.random.default_rng(seed), 0

    def sample(p):
        x, previous = simulator.state, controller.v
        u = controller.command(x)
        r, v = controller.r, controller.v
        assert not system.plant.constraints.broken(x, u)
        assert safe_set == "predictive" or not controller.clipped
        assert safe.contains(x, v) and system.references.contains(v)
        if safe.contains(x, r) and governor != "economic":
            assert np.array_equal(v, r)
        if previous is not None and governor != "economic":
            assert np.linalg.norm(v - r) <= np.linalg.norm(previous - r) + 1e-15
        controller.reveal(p)
        simulator.step(u)
        return controller.clipped or not np.array_equal(v, r)

    for _ in range(6):
        p = random_cost(system, rng)
        limited += sum(sample(p) for _ in range(rng.integers(1, 30)))
    assert limited, "the jumps should reach a limit"

    cost = system.costs.at(p)
    optimum = cost.minimiser()
    for _ in range(PATIENCE[model]):
        sample(p)
        if np.abs((controller.v - optimum) / system.references.width).max() < 1e-3:
            break
    else:
        pytest.fail(f"v stalls at {controller.v}, short of {optimum}")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("algorithm", PLANNERS)
def test_each_planner_finds_the_optimum_with_its_defaults(model, algorithm):
    setup, rng = setup_of(model, True, algorithm=algorithm), np.random.default_rng(1)
    system, planning = setup.system, setup.planner_block()
    planning.desired = system.references.centre
    for _ in range(3):
        p = random_cost(system, rng)
        optimum = system.costs.at(p).minimiser()
        for _ in range(1500):
            planning.step(p)
            if np.abs((planning.desired - optimum) / system.references.width).max() < 1e-3:
                break
        else:
            pytest.fail(f"r stays at {planning.desired}, short of {optimum}")


def test_the_planner_never_sees_the_cost_that_it_decides_for(tmp_path):
    traces = []
    for target in (0.27, 0.6):
        path = tmp_path / f"{target}.csv"
        path.write_text(f"time,q,c_target\n0,150,0.27\n1,150,{target}\n2,150,{target}\n")
        traces.append(setup_of(cost=str(path)).simulate())
    assert np.flatnonzero(traces[0].p[:, 1] != traces[1].p[:, 1])[0] == 10
    assert np.flatnonzero(traces[0].r != traces[1].r)[0] == 11


def test_the_bandit_needs_values_only_and_frank_wolfe_no_projection():
    system = setup_of("arm").system
    cost, rng = system.costs.at([0.9, 0.9]), np.random.default_rng(0)  # out of the arm's reach

    class ValuesOnly:
        value = staticmethod(cost.value)

    for algorithm, shown in (("bandit", ValuesOnly), ("frank_wolfe", cost)):
        planner = setup_of("arm").planner(algorithm)
        r = start = system.references.random(rng, 1)[0]
        for _ in range(100):
            r = planner.step(shown, r)
            assert system.references.contains(r)
        assert cost.value(r) < cost.value(start)


@pytest.mark.parametrize("weight, favoured", [([100, 1], 0), ([1, 100], 1)])
def test_the_command_governors_weight_picks_the_reference_to_move(weight, favoured):
    x, previous, desired = np.array([0, 1.5, 0, 0.0]), np.array([0, 1.5]), np.array([1.0, 2.4])
    found = []
    for settings in ({"governor": "scalar"}, {"governor": "command", "governor_weight": weight}):
        setup = setup_of("arm", **settings)
        found.append(setup.governor(setup.safe_set()).step(x, desired, previous))
    scalar, command = np.abs(found - desired)
    assert command[favoured] < scalar[favoured]
    assert command**2 @ weight < scalar**2 @ weight


def test_a_solvers_answer_is_checked_before_use(monkeypatch):
    setup = setup_of("arm", governor="command")
    safe_set = setup.safe_set()
    governor = setup.governor(safe_set)
    x, previous, desired = np.array([0, 1.5, 0, 0.0]), np.array([0, 1.5]), np.array([1.0, 2.4])
    for answer in (desired, np.full(2, np.nan), np.array([-9.0, 9.0])):
        monkeypatch.setattr(governor, "_solve", lambda *_, answer=answer: answer)
        assert safe_set.contains(x, governor.step(x, desired, previous))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("safe_set", ["variable", "predictive"])
def test_from_any_state_it_finds_a_safe_reference_or_falls_back(model, safe_set):
    setup, rng = setup_of(model, True, safe_set=safe_set), np.random.default_rng(2)
    plant, started = setup.plant, 0
    for x in rng.uniform(plant.state_low, plant.state_high, (6, plant.n)):
        controller, is_safe = setup.controller(), False
        for _ in range(12):
            u = controller.command(x)
            assert (plant.input_low <= u).all() and (u <= plant.input_high).all()
            if controller.v is None:
                assert not is_safe and np.array_equal(u, plant.fallback_of(x))
            else:
                is_safe = is_safe or controller.mode != "recovering"
                assert not (is_safe and plant.constraints.broken(x, u))
            x = plant.dynamics.at(x, u)
        started += is_safe
    assert started


def test_it_recovers_from_a_kick():
    setup = setup_of("cstr", True)
    controller, simulator, modes = setup.controller(), setup.simulator(), []
    for step in range(900):
        if step == 20:
            simulator.state = np.array([0.75, 0.8])
        modes.append((u := controller.command(simulator.state), controller.mode.value)[1])
        controller.reveal(setup.plant.cost_defaults)
        simulator.step(u)
    assert modes[21] in ("fallback", "recovering") and modes[-1] == "tracking"


@pytest.mark.parametrize("compiled", [False, True])
def test_a_nonsensical_state_gets_the_fallback_input(compiled):
    setup = setup_of(compiled=compiled)
    for x in ([np.nan, 0.6], [1e300, -1e300], [0.0, 0.0], [setup.plant.initial_state[0], 0.0]):
        controller = setup.controller()
        controller.command(setup.plant.initial_state)
        commands = [controller.command(np.array(x))[0] for _ in range(3)]
        waited = [2.0, 2.0] if np.isnan(x[0]) else pytest.approx([0.7583] * 2, abs=1e-4)
        assert commands[:2] == waited and commands[2] == 2.0


def test_clipping_is_reported():
    feedback = setup_of("cstr").feedback()
    u, clipped = feedback.step(np.array([0.9, 0.95]), np.array([0.5]))
    assert u.tolist() == [2.0] and clipped

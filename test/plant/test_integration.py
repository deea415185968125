"""The choice of an integrator, against scipy's at a tight tolerance."""

import dataclasses
import functools
import runpy
import struct

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ocorg_ros import InputError, Model
from ocorg_ros.models import arm, cstr
from ocorg_ros.plant.integration import Integration
from ocorg_ros.plant.plant import Plant


def plant_model(derivative, states, initial_state, **changes):
    fields = {
        "name": "test",
        "sample_time": 0.1,
        "states": states,
        "inputs": {"u": (0, 3)},
        "references": {next(iter(states)): (0.3, 1.2)},
        "cost_parameters": {"target": 0.5},
        "derivative": derivative,
        "cost": lambda x, u, p: (x[0] - p[0]) ** 2,
        "fallback_input": [0],
        "initial_state": initial_state,
    }
    return Model(**fields | changes)


@functools.cache
def motor(rate, fan=1.0, **changes):
    """The current settles at this rate, and the speed within seconds."""

    def derivative(x, u, par):
        speed, current = x
        return [
            current - par.drag * speed - fan * speed**2 / 2,
            par.rate * (u[0] - speed - current),
        ]

    states = {"speed": (0, 2), "current": (None, None)}
    return plant_model(
        derivative, states, [0.5, 0.3], parameters={"rate": rate, "drag": 0.4}, **changes
    )


@functools.cache
def kinetics(rate):
    """A fast reaction of second order feeds a slow one."""

    def derivative(x, u, par):
        product, radical = x
        return [rate * radical**2 - product, u[0] - rate * radical**2 - radical]

    states = {"product": (0, 3), "radical": (0, None)}
    return plant_model(derivative, states, [0.5, np.sqrt(0.5 / rate)])


_PLANTS = {}


def plant_of(model):
    """One per model, since choosing a method is slow."""
    if id(model) not in _PLANTS:
        _PLANTS[id(model)] = Plant(model)
    return _PLANTS[id(model)]


def solution(model, x, u, par):
    def slope(_, at):
        return model.derivative(at, u, par)

    return solve_ivp(slope, (0, model.sample_time), x, "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]


def largest_error(plant, par=None):
    """Along a run with random steps of the input, as a share of what each state covers in it."""
    x, states, errors = plant.initial_state, [], []
    for u in np.random.default_rng(3).uniform(0.3, 2, (12, 1)):
        found, x = plant.next_state(x, u, par), solution(plant.model, x, u, par or plant.par)
        states.append(x)
        errors.append(abs(found - x))
    return (np.max(errors, axis=0) / np.ptp(states, axis=0)).max()


@pytest.mark.parametrize(
    "model, method",
    [
        (motor(1), "rk4"),
        (motor(20), "rk4"),
        (motor(164, fan=0), "exact"),
        (motor(1e5, fan=0), "exact"),
        (motor(1e3), "stiff"),
        (motor(1e5), "stiff"),
        (motor(1e9), "stiff"),
        (kinetics(1e6), "stiff"),
        (kinetics(1e10), "stiff"),
    ],
)
def test_the_chosen_method_is_accurate_and_the_simulator_no_worse(model, method):
    plant = plant_of(model)
    error = largest_error(plant)
    assert (plant.integration.method, plant.dynamics.obstacle) == (method, "")
    assert error < 5e-4 and plant.dynamics.operations < 10_000
    for substeps in (2, 20):
        assert largest_error(Plant(model, substeps)) <= max(error, 1e-8)


def test_the_stiff_method_has_order_four():
    plants = [Plant(motor(3, integrator="stiff", substeps=count)) for count in (2, 4)]
    assert largest_error(plants[0]) / largest_error(plants[1]) == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize("model", [motor(20), motor(164, fan=0), motor(1e5), kinetics(1e6)])
def test_the_step_has_exact_derivatives(model):
    plant = plant_of(model)
    z = np.append(plant.initial_state, 1.0)
    steps = np.diag(1e-5 * z)
    above, below = (plant.dynamics(at[:, :2], at[:, 2:]) for at in (z + steps, z - steps))
    found = np.concatenate(plant.linearise(z[None, :2], z[None, 2:]), axis=2)[0]
    np.testing.assert_allclose(found * z, (above - below).T / 2e-5, 1e-5, 1e-9)


@pytest.mark.parametrize("model", [motor(164, fan=0), motor(1e5)])
def test_other_parameters_as_numbers_and_as_symbols(model):
    plant = plant_of(model)
    assert largest_error(plant, plant.par_with(["drag"], [0.9])) < 5e-4

    def step(x, u, values):
        return plant.next_state(x, u, plant.par_with(["drag"], values))

    point = (plant.initial_state, np.ones(1), np.array([0.4]))
    formula = plant.formula("step", step, point)
    assert formula.obstacle == ""
    expected = solution(model, *point[:2], plant.par_with(["drag"], [0.9]))
    np.testing.assert_allclose(formula.at(*point[:2], np.array([0.9])), expected, atol=2e-4)


def test_a_stiff_model_that_cannot_be_traced():
    model = motor(1e5)

    def opaque(x, u, par):
        return model.derivative(struct.unpack("2d", struct.pack("2d", *x)), u, par)

    plant = Plant(dataclasses.replace(model, derivative=opaque))
    assert plant.dynamics.obstacle and largest_error(plant) < 5e-4


def test_dry_friction_does_not_ask_for_endless_substeps():
    def derivative(x, u, par):
        return [x[1], u[0] - 1.5 - x[1] - 0.1 * np.sign(x[1])]

    model = plant_model(derivative, {"position": (0, 2), "speed": (-1, 1)}, [0.5, 0])
    found = Plant(model).integration
    assert found.method == "rk4" and found.substeps <= 4 and 1e-4 < found.error < 2e-2


@pytest.mark.parametrize("model", [motor(20), motor(1e5), kinetics(1e6)])
def test_units_do_not_change_the_choice(model):
    factor, hour = np.array([1e3, 1e-4]), 3600
    states = {
        name: tuple(None if limit is None else limit * k for limit in limits)
        for (name, limits), k in zip(model.states.items(), factor, strict=True)
    }
    converted = dataclasses.replace(
        model,
        sample_time=model.sample_time * hour,
        states=states,
        references=dict.fromkeys(model.references, (300, 1200)),
        initial_state=factor * model.initial_state,
        derivative=lambda x, u, par: factor * model.derivative(x / factor, u, par) / hour,
    )
    one, other = plant_of(model).integration, Plant(converted).integration
    assert other == dataclasses.replace(one, error=pytest.approx(one.error, rel=1e-3))


def test_bundled_plants_keep_their_single_step():
    tanks = runpy.run_path("examples/tanks.py")["model"]()
    found = [Plant(model).integration for model in (cstr.model(), arm.model(), tanks)]
    assert [(item.method, item.substeps) for item in found] == [
        ("euler", 1),
        ("rk4", 1),
        ("rk4", 1),
    ]


def test_a_model_overrides_the_choice_and_is_told_of_an_unstable_one():
    forced = Plant(motor(164, integrator="rk4")).integration
    assert forced.substeps == 1 and not forced.stable and "UNSTABLE" in forced.description
    assert Plant(motor(164, substeps=30)).integration.description.startswith("30 RK4 steps")
    assert largest_error(Plant(motor(164, integrator="rk4"), 2)) < 5e-4


def test_a_models_own_integrator():
    def semi_implicit(x, u, par, dt):
        current = (x[1] + dt * par.rate * (u[0] - x[0])) / (1 + dt * par.rate)
        return [x[0] + dt * (current - par.drag * x[0] - x[0] ** 2 / 2), current]

    plant = Plant(motor(1e5, integrator=semi_implicit, substeps=3))
    x, u = plant.initial_state, np.ones(1)
    for _ in range(3):
        x = semi_implicit(x, u, plant.par, 0.1 / 3)
    np.testing.assert_allclose(plant.dynamics.at(plant.initial_state, u), x, 1e-12)
    assert 0.1 < plant.integration.error / largest_error(plant) < 10
    assert largest_error(Plant(plant.model, 10)) < largest_error(plant) / 5


def test_substeps_are_not_unrolled():
    few, many = (Plant(arm.model(), count).dynamics for count in (2, 50))
    assert len(many.source) < 1.1 * len(few.source) and many.operations > 20 * few.operations


@pytest.mark.parametrize(
    "changes, cause",
    [({"integrator": "rk45"}, "Did you mean 'rk4'"), ({"substeps": 0.5}, "whole number")],
)
def test_a_wrong_integrator_is_told_why(changes, cause):
    with pytest.raises(InputError, match=cause):
        Plant(motor(1, **changes))


def test_a_discrete_model_has_nothing_to_integrate():
    model = dataclasses.replace(motor(1), derivative=None, dynamics=lambda x, u, par: x * u[0])
    assert Plant(model).integration == Integration("discrete")


def test_a_jump_is_not_taken_for_a_linear_model():
    def derivative(x, u, par):
        return [100 * (u[0] - x[0]) - 20 * (x[0] > 0.7)]

    assert Plant(plant_model(derivative, {"x": (0, 2)}, [0.5])).integration.method != "exact"

"""Gains and the safe set follow the parameters in force."""

import functools

import numpy as np
import pytest
from long_cart import long_cart
from loop_runs import setup_of
from scipy.linalg import solve_discrete_are

from ocorg_ros import Setup

TARGET = np.array([195.0])


@functools.cache
def cart(method="riccati"):
    model = long_cart(
        parameters={"mass": 1.0},
        disturbances=["mass"],
        dynamics=lambda x, u, par: [x[0] + 0.1 * x[1], x[1] + 0.1 * u[0] / par.mass],
        schedules={"loaded": [(0, 195, 1), (1, 195, 5), (60, 195, 5)]},
    )
    grid = {"grid": 5} if method == "riccati" else {}
    return Setup({"design_method": method, "compile": "always"} | grid, model)


def with_mass(mass, method="riccati", **settings):
    base = cart(method)
    setup = Setup(base.settings | settings, base.model)
    setup.design, setup.system = base.design, base.system.fork()
    setup.system.correction[-1] = mass
    return setup


@pytest.mark.parametrize("method", ["riccati", "on_demand"])
@pytest.mark.parametrize("mass, designed_for", [(0.05, 0.05), (1.2, 1), (5, 5)])
def test_beyond_the_range_the_gain_solves_the_riccati_equation(method, mass, designed_for):
    a, b = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1 / designed_for]])
    p = solve_discrete_are(a, b, np.eye(2), np.eye(1))
    gain, error = -np.linalg.solve(1 + b.T @ p @ b, b.T @ p @ a), np.array([-2.0, 0.5])
    system = with_mass(mass, method).system
    assert system.feedback([195, 0] + error, TARGET) == pytest.approx(gain @ error, rel=1e-4)
    assert system.is_redesigned == (mass == designed_for)


@pytest.mark.parametrize("safe_set", ["predictive", "variable", "fixed", "maximal"])
@pytest.mark.parametrize("mass", [0.05, 0.5, 1.6, 5, 30])
def test_no_state_in_the_safe_set_breaks_a_limit(safe_set, mass):
    setup, rng = with_mass(mass, safe_set=safe_set), np.random.default_rng(0)
    system, contains = setup.system, setup.safe_set().contains
    states = [195, 0] + rng.normal(size=(120, 2)) * [8, 3] * rng.random((120, 1))
    inside = np.array([x for x in states if contains(x, TARGET)])
    assert len(inside) > 10
    gain = [system.feedback([195, 0] + unit, TARGET)[0] for unit in np.eye(2)]
    position, speed = inside.T
    for _ in range(1000):
        force = np.clip(gain[0] * (position - 195) + gain[1] * speed, -10, 10)
        position, speed = position + 0.1 * speed, speed + 0.1 * force / mass
        assert position.max() <= 200


def test_the_loop_says_when_it_leaves_the_range():
    trace = cart().simulate()
    (note,) = trace.notes
    assert note.startswith("At sample 10: The parameters are outside the range")
    assert "mass from 1 to 5" in note
    assert trace.x[:, 0].max() <= 200 and trace.x[-1, 0] == pytest.approx(195, abs=0.01)


@pytest.mark.parametrize("name, factor", [("k", 3), ("M", 0.85), ("alpha_f", 2)])
def test_a_nonlinear_plants_new_level_is_invariant(name, factor):
    system, rng = setup_of(compiled=True).system.fork(), np.random.default_rng(0)
    system.correction[system.correction_names.index(f"estimate.{name}")] *= factor
    count = 0
    for v in np.linspace(0.55, 0.75, 5)[:, None]:
        rest = system.steady_state(v)[0]
        for x in rest + 0.1 * rng.normal(size=(40, 2)):
            distance, radius, _ = system.level(x, v)
            if distance < np.inf:
                x = rest + (x - rest) * radius / distance
                assert system.level(system.next_state(x, v), v)[0] <= radius
                assert system.plant.constraints.values(x, system.feedback(x, v)).max() <= 0
                count += 1
    assert system.is_redesigned and count >= 120

"""Commands that act up to a sample later than the model says."""

import functools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from loop_runs import setup_of, worst_excess

from ocorg_ros import Model, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import double_integrator

SAMPLE_TIME, FINE = 0.02, 20
TARGETS = np.repeat([0, 0.6, -0.6], [20, 150, 200])


def acceleration(angle, speed, torque, mass=1.0):
    return (torque - 0.05 * speed) / (0.25 * mass) + 19.62 * np.sin(angle)


@functools.cache
def pendulum(declared_delay=0, **settings):
    """Upright, and at the outer targets its torque has little to spare."""
    model = Model(
        name="pendulum",
        sample_time=SAMPLE_TIME,
        states={"angle": (-0.7, 0.7), "speed": (-2, 2)},
        inputs={"torque": (-4, 4)},
        input_delay={"torque": declared_delay},
        references={"angle": (-0.6, 0.6)},
        cost_parameters={"target": 0.0},
        parameters={"mass": 1.0},
        derivative=lambda x, u, par: [x[1], acceleration(*x, u[0], par.mass)],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0, 0],
    )
    return Setup({"compile": "always", "grid": 31} | settings, model)


def swing(setup, delay, mass=1.0, noise=0.0):
    """On physics of its own. Returns the largest share of a limit, the last angle and the delay."""
    controller, rng = setup.controller(), np.random.default_rng(0)
    angle, speed, commands, largest, step = 0.0, 0.0, [0.0] * 3, 0.0, SAMPLE_TIME / FINE
    for target in TARGETS:
        y = np.array([angle, speed]) + noise * rng.uniform(-1, 1, 2) * [1.4, 4]
        commands.append(controller.command(y[: len(setup.sensors.names)])[0])
        controller.reveal([target])
        late = delay(rng) if callable(delay) else delay
        for part in range(FINE):
            torque = commands[-1 + int(np.floor((part + 0.5) / FINE - late))]
            change = step * acceleration(angle + step * speed / 2, speed, torque, mass)
            angle, speed = angle + step * (speed + change / 2), speed + change
        largest = max(largest, abs(angle) / 0.7, abs(speed) / 2)
    return largest, angle, controller.system.correction[-1]


@pytest.mark.parametrize("flaw", [{}, {"mass": 1.1, "noise": 1e-3}], ids=["exact", "imperfect"])
@pytest.mark.parametrize("delay", [0, 0.3, 0.6, 1])
def test_the_delay_is_found_and_made_up_for(delay, flaw):
    largest, angle, found = swing(pendulum(), delay, **flaw)
    assert largest <= 1 and angle == pytest.approx(-0.6, abs=0.01)
    assert found == pytest.approx(delay, abs=0.07)


def test_a_cart_keeps_its_pole_up_only_with_that_estimate():
    late = setup_of("examples/gallery/cartpole.py:model", True, sim_delay=1, steps=300)
    assert worst_excess(late, late.simulate()) <= 0
    without = Setup(late.settings | {"estimate": "[]", "steps": 60}, late.model)
    assert worst_excess(without, without.simulate()) > 0.1


def test_reading_the_actuator_does_not_hide_the_delay():
    flaws = {"sim_delay": 1, "sim_operator.tells": "inputs"}
    setup = setup_of("examples/gallery/cartpole.py:model", True, steps=300, **flaws)
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 0 and trace.correction[-1, -1] > 0.95


def test_a_delay_that_jitters_is_found_on_average():
    largest, _, found = swing(pendulum(), lambda rng: rng.uniform(0.3, 0.7))
    assert largest <= 1 and found == pytest.approx(0.5, abs=0.15)


def test_the_angle_alone_shows_the_delay():
    largest, _, found = swing(pendulum(measured="angle"), 1)
    assert largest <= 1 and found == pytest.approx(1, abs=0.07)


def test_it_comes_on_top_of_a_declared_delay():
    largest, _, found = swing(pendulum(declared_delay=1), 1.7)
    assert largest <= 1 and found == pytest.approx(0.7, abs=0.07)


def test_the_summary_names_it(ocorg):
    words = ("simulate", "model:=double_integrator", "sim.delay:=1", "compile:=always")
    said = re.search(r"Estimator moved +command_delay from 0 to (\S+) samples", ocorg(*words)[1])
    assert float(said[1]) == pytest.approx(1, abs=0.01)
    moved = json.loads(ocorg(*words, "sim.noise:=0.01", "--json")[1])["moved"]
    assert [*moved] == ["command_delay"]


def test_a_models_own_parameter_of_that_name_stays_a_parameter():
    model = replace(
        double_integrator.model(),
        parameters={"command_delay": 2.0},
        dynamics=lambda x, u, par: [x[0] + 0.1 * x[1], x[1] + 0.2 * u[0] / par.command_delay],
    )
    given = {"grid": 11, "steps": 60, "estimate": "command_delay", "sim.command_delay": 2.2}
    assert Setup(given, model).simulate().correction[-1, -1] == pytest.approx(2.2, rel=0.01)


def test_a_limit_on_power_is_judged_by_the_torque_that_acts():
    setup = setup_of("arm", True, sim_delay=1)
    trace = setup.simulate()
    analysis = analyze(setup, trace)
    power = (trace.u[:-1] * trace.x[1:, 2:]).sum(axis=1)
    margins = analysis.margins[1:, setup.plant.constraints.names.index("constraints[0]")]
    assert np.corrcoef(margins, 4 - power)[0, 1] == pytest.approx(1, abs=1e-12)
    assert 3.5 < power.max() <= 4 and not analysis.failed

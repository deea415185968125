"""Output feedback, estimated parameters and measured disturbances."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from loop_runs import drive, regret_of, setup_of, variant, worst_excess

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import double_integrator


def rooms(**changes):
    """A heated room, and a wall between it and the weather."""
    fields = {
        "name": "rooms",
        "sample_time": 0.2,
        "states": {"air": (10, 30), "wall": (0, 30)},
        "inputs": {"heat": (0, 20)},
        "references": {"air": (15, 25)},
        "cost_parameters": {"wanted": 20.0, "price": 0.5},
        "parameters": {"outside": 10.0, "gain": 1.0},
        "derivative": lambda x, u, par: [
            par.gain * u[0] + x[1] - x[0],
            x[0] + par.outside - 2 * x[1],
        ],
        "cost": lambda x, u, p: (x[0] - p[0]) ** 2 + p[1] * u[0] ** 2,
        "outputs": {"felt": lambda x, u, par: np.sqrt(x[0] * x[1])},
        "fallback_input": [5],
        "initial_state": [20, 15],
        "schedules": {"day": [(0, 20, 0.5), (60, 20, 0.5)]},
    }
    return Model(**fields | changes)


def best_air(outside, gain=1.0):
    """At rest, gain heat = (air - outside) / 2."""
    weight = 0.5 / (2 * gain) ** 2
    return (20 + weight * outside) / (1 + weight)


SMALL = {"grid": 5, "compile": "never"}


@pytest.mark.parametrize(
    "k, noise, concentration",
    [*itertools.product([270, 330], [0, 0.002], [0.1632, 0.3632]), (300, 0.002, 0.2632)],
)
def test_the_reactor_runs_on_its_thermometer(k, noise, concentration):
    """At the corners of the errors in k and in the first guess, and without either."""
    truth = {"sim_k": k, "sim_noise": noise, "sim_initial_state": [concentration, 0.6519]}
    setup = setup_of(compiled=True, estimate="k", cost="steps", **truth)
    trace = setup.simulate()
    assert np.isnan(trace.measured[:, 0]).all() and worst_excess(setup, trace) <= 0
    assert trace.correction[-1, trace.correction_names.index("estimate.k")] == pytest.approx(
        k, 0.01
    )
    assert regret_of(setup, trace) <= 3200


def test_the_reference_waits_until_the_estimate_has_converged():
    setup = setup_of(
        compiled=True, estimate="k", rows=[(0, 150, 0.6), (60, 150, 0.6)], sim_noise=2e-3
    )
    trace = setup.simulate()
    first_move = np.flatnonzero(np.abs(trace.v - trace.v[0]) > 1e-3)[0]
    assert 3 < first_move < 300
    assert abs(trace.estimated - trace.x)[first_move:].max() < 0.02


@pytest.mark.parametrize("measured", ["air", "wall", "felt", "air,felt"])
def test_any_sensor_that_sees_the_plant_finds_the_optimum_and_the_gain(measured):
    settings = {"measured": measured, "estimate": "gain", "sim.gain": 1.2}
    trace = Setup(SMALL | settings | {"sim.initial_state": [19, 14]}, rooms()).simulate()
    assert trace.correction[-1, -1] == pytest.approx(1.2, rel=0.01)
    assert trace.x[-1, 0] == pytest.approx(best_air(10, 1.2), abs=0.03)


def test_an_estimate_stays_within_its_bounds():
    model = rooms(parameter_bounds={"gain": (0.9, 1.1)})
    trace = Setup(SMALL | {"estimate": "gain", "sim.gain": 1.5, "steps": 60}, model).simulate()
    assert trace.correction[:, -1].max() == 1.1


@functools.cache
def cart_with_a_position_sensor():
    settings = {"measured": "position", "sim.mass": 1.1, "sim.noise": 0.002, "compile": "never"}
    return Setup({"model": "double_integrator"} | settings)


@pytest.mark.parametrize("every, lost", [(5, 0), (1, 0.3)])
def test_a_sensor_may_be_slow_or_miss_samples(every, lost):
    rng = np.random.default_rng(0)
    setup = cart_with_a_position_sensor()

    def sensor(step, y):
        return y * np.nan if step % every or rng.random() < lost else y

    for controller, x, _ in drive(setup, [[1, 0]] * 30 + [[1, 4]] * 220, sensor):
        assert controller.mode != "fallback" and abs(x[1]) < 1.5
    assert x[0] == pytest.approx(4, abs=0.03)


def test_a_measured_disturbance_moves_the_optimum(tmp_path):
    path = tmp_path / "weather.csv"
    path.write_text("time,wanted,price,outside\n0,20,0.5,10\n20,20,0.5,-5\n40,20,0.5,-5\n")
    setup = Setup(SMALL | {"cost": str(path)}, rooms())
    result = analyze(setup, trace := setup.simulate())
    expected = [best_air(10), best_air(-5)]
    assert result.regret.eta[[99, -1], 0] == pytest.approx(expected, abs=1e-6)
    assert trace.r[101, 0] == pytest.approx(expected[1], abs=1e-6)
    assert trace.x[-1, 0] == pytest.approx(expected[1], abs=1e-3)
    assert not trace.correction[:, :2].any(), "what is measured is no error of the model"


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"measured": "velocity"}, "not observable: position cannot be seen"),
        ({"measured": "speed"}, "no state or output.*velocity"),
        ({"estimate": "weight"}, "no parameter.*mass"),
        ({"estimate": "mass", "adapt": False}, "adapt:=false"),
    ],
)
def test_what_cannot_work_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Setup(SMALL | settings | {"model": "double_integrator"}).simulate()


def test_a_state_that_no_sensor_sees_is_refused_if_it_has_a_limit():
    model = rooms(derivative=lambda x, u, par: [u[0] + 15 - x[0], x[0] - 5 - x[1]])
    with pytest.raises(InputError, match="wall cannot be seen"):
        Setup(SMALL | {"measured": "air"}, model).simulate()
    free = dataclasses.replace(model, states={"air": (10, 30), "wall": None})
    assert not Setup(SMALL | {"measured": "air", "steps": 5}, free).simulate().problems


@pytest.mark.parametrize("ignores_rate", [False, True])
def test_a_rate_limit_holds_on_the_way_into_the_fallback(ignores_rate):
    model = dataclasses.replace(
        double_integrator.model(), input_rate={"force": 1.0}, fallback_ignores_rate=ignores_rate
    )
    run = drive(Setup(SMALL, model), [[1, 4]] * 30, lambda step, y: y * np.nan if step > 12 else y)
    u = np.array([u[0] for _, _, u in run])
    assert u[12] > 0.5 and u[-1] == 0 and np.abs(np.diff(u[:13])).max() <= 0.1 + 1e-12
    assert (np.abs(np.diff(u)).max() > 0.1 + 1e-12) == ignores_rate


@functools.cache
def heated_bath():
    """Only the bath has a thermometer, and the element must not overheat."""

    def derivative(x, u, par):
        flow = par.contact * (x[0] - x[1])
        return [(1000 * u[0] - flow) / par.capacity, (flow - 4 * (x[1] - 20)) / 2000]

    model = Model(
        name="bath",
        sample_time=1.0,
        states={"element": (15, 150), "bath": (15, 90)},
        inputs={"power": (0, 1)},
        references={"bath": (25, 90)},
        cost_parameters={"target": 30.0},
        parameters={"contact": 8.0, "capacity": 150.0},
        derivative=derivative,
        cost=lambda x, u, p: (x[1] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[35, 30],
        schedules={"warm": [(0, 80), (500, 80)]},
    )
    return Setup({"measured": "bath", "grid": 21, "compile": "always"}, model)


@pytest.mark.parametrize(
    "flaw", [{"contact": 7.2}, {"capacity": 135}, {"power_gain": 1.1}], ids=str
)
def test_a_limit_without_a_sensor_gets_a_margin_for_what_cannot_be_known(flaw):
    trace = variant(heated_bath(), {f"sim.{k}": value for k, value in flaw.items()}).simulate()
    assert 130 < trace.x[:, 0].max() <= 150 and trace.x[-1, 1] == pytest.approx(80, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_a_speed_by_differences_is_no_reason_to_stand_by(seed):
    """On this hydraulic cylinder, the position's noise per sample is most of the speed limit."""
    setup = variant(cylinder(), {"sim.noise": [5e-4, 0, 0], "sim.seed": seed})
    assert not setup.simulate().on_standby.any()


@functools.cache
def cylinder():
    def derivative(x, u, par):
        return [x[1], (1e-3 * x[2] - 500 * x[1]) / 300, 1.3e9 * u[0] - 2e9 * x[1] - 20 * x[2]]

    model = Model(
        name="cylinder",
        sample_time=0.002,
        states={"position": (0, 0.5), "speed": (-0.4, 0.4), "pressure": (-6e6, 6e6)},
        inputs={"spool": (-1, 1)},
        references={"position": (0.02, 0.48)},
        cost_parameters={"target": 0.1},
        derivative=derivative,
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0.1, 0, 0],
        schedules={"out": [(0, 0.1), (0.05, 0.48), (0.3, 0.48)]},
    )
    return Setup({"measured": "position", "grid": 5, "compile": "always"}, model)

"""With no setting but the flaw, the loop finds what is wrong in the model."""

import json
from dataclasses import replace

import numpy as np
import pytest
from loop_runs import regret_of, setup_of, worst_excess
from plants import air_supply, pv_boost, surge
from scipy.integrate import solve_ivp
from two_link import play, tour

from examples.gallery import bioreactor
from ocorg_ros import InputError, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.estimator.changes import NOTABLE_DELAY
from ocorg_ros.models import cstr, double_integrator
from ocorg_ros.plant.sensitivity import acting_parameters


def run(model, **settings):
    setup = Setup({"compile": "always"} | settings, model)
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 0 and not trace.problems
    return setup, trace


def last_estimates(trace):
    names = (name.removeprefix("estimate.") for name in trace.correction_names)
    return dict(zip(names, trace.correction[-1], strict=True))


def test_a_slow_culture_is_not_washed_out():
    _, trace = run(
        bioreactor.model({"substrate": (0.02, 2.0)}), measured="biomass", **{"sim.mu_max": 0.477}
    )
    assert trace.u[[599, 1199], 0] == pytest.approx([0.31981, 0.27510], rel=0.02)


@pytest.mark.parametrize("flaw", [{"sim.H": 0.162}, {"sim.B": 1.98}, {"sim.throttle_gain": 0.95}])
def test_a_compressor_does_not_surge(flaw):
    _, trace = run(surge.model(), measured="pressure", **flaw, **{"sim.noise": 5e-4})
    # The pressure's slope at the best flow is minus the flow's value.
    slopes = np.array([0, 1.5, -0.5]) / (6 * flaw.get("sim.H", 0.18))
    assert trace.x[[499, 999, 1499], 0] == pytest.approx((1 + np.sqrt(1 + slopes)) / 4, rel=0.02)


def test_a_panel_gives_its_true_peak_power():
    _, trace = run(
        pv_boost.model(), cost="noon", **{"sim.ideality": 1.17, "sim.noise": [0.05, 0.03]}
    )
    assert trace.x[-200:].prod(axis=1).mean() == pytest.approx(179.0, rel=0.005)


def test_noise_does_not_trap_the_reference_at_a_limit():
    _, trace = run(air_supply.model(), **{"sim.noise": 0.02})
    assert trace.u[[300, 500], 1] == pytest.approx([2, 3.5], rel=0.02)


@pytest.mark.parametrize("name, value", [("l", 0.88), ("l", 0.72), ("M", 1.1), ("F_gain", 0.9)])
def test_an_unstable_plant_keeps_its_limits(name, value):
    setup = setup_of("examples/gallery/cartpole.py:model", True, **{f"sim_{name}": value})
    assert worst_excess(setup, setup.simulate()) <= 0


@pytest.mark.thorough
def test_the_optimum_is_found_where_the_models_own_has_no_steady_state():
    """With more flow into the lower tank, the model's best levels need a negative voltage.

    The target that calls for those comes at sample 3200, and the plant settles within 300.
    """
    setup = setup_of("examples/gallery/quadtank.py:model", True, sim_g2=0.374, steps=3600)
    trace = setup.simulate()
    assert not trace.problems and regret_of(setup, trace) < 20000  # 15,600 on the exact plant


def test_a_cost_that_is_nowhere_finite_holds_the_reference_and_says_so():
    model = replace(double_integrator.model(), cost=lambda x, u, p: np.sqrt(1 - p[1]) * x[0] ** 2)
    setup = Setup(
        {"compile": "never"}, replace(model, schedules={"s": [(0, 1, 0), (1, 1, 2), (2, 1, 2)]})
    )
    assert "no steady state within the limits had a finite cost" in setup.simulate().problems[0]


def test_a_limit_that_depends_on_a_parameter_gets_a_margin_for_what_cannot_be_known():
    """A lighter lift looks like a stronger motor, which would leave its acceleration as it is."""
    model = replace(
        double_integrator.model(),
        outputs={"acceleration": lambda x, u, par: u[0] / par.mass},
        output_limits={"acceleration": (-0.6, 0.6)},
    )
    _, trace = run(model, grid=11, steps=300, **{"sim.mass": 0.9})
    assert 0.5 < np.abs(np.diff(trace.x[:, 1])).max() / 0.1 <= 0.6


def test_a_large_error_is_not_taken_to_be_known_after_one_step():
    """A load changes the arm's inertia, so the tangent shows only a part of it."""
    run = play(tour(5, payload=0.5))
    assert run.top_speed <= 1 and "standby" not in run.modes


def test_a_random_disturbance_is_not_taken_for_a_parameter():
    setup = setup_of(compiled=True, cost="steps", sim_noise=1e-3, sim_disturbance=3e-4)
    assert regret_of(setup) < 3150


@pytest.mark.parametrize("model", ["cstr", "arm", "examples/gallery/seborg.py:model"])
def test_estimates_do_not_drift_at_rest(model):
    base = setup_of(model, True)
    plant, cost = base.plant, base.schedule.at(0)
    noise = 1e-3 * (plant.state_high - plant.state_low)
    rows = [(0, *cost), (6000 * plant.sample_time, *cost)]
    trace = setup_of(model, True, rows, sim_noise=noise.tolist()).simulate()
    shares = trace.correction[1000:, plant.n : -1] / base.system.neutral[plant.n : -1]
    assert np.ptp(shares, axis=0).max() < 0.01 and np.abs(shares - 1).max() < 0.03
    delays = trace.correction[1000:, -1]
    assert np.ptp(delays) < 0.01 and delays.max() < NOTABLE_DELAY


@pytest.mark.parametrize("model", ["arm", "examples/gallery/cartpole.py:model"])
def test_brakes_are_not_learnt_as_parameters_while_the_inputs_are_read(model):
    operator = {"sim_operator.stop": [1.5, 6], "sim_operator.tells": "enable,inputs"}
    setup = setup_of(model, True, steps=120, sim_noise=1e-4, **operator)
    estimates = setup.simulate().correction[:, setup.plant.n :]
    assert estimates[-1] == pytest.approx(estimates[30], abs=1e-12)


def test_parameters_that_act_alike_share_an_error():
    found = last_estimates(setup_of("double_integrator", True, sim_mass=1.2).simulate())
    assert found["force_gain"] / found["mass"] == pytest.approx(1 / 1.2, rel=0.005)
    assert found["mass"] == pytest.approx(1.1, abs=0.03)


def test_the_summary_names_what_moved(ocorg):
    words = ("simulate", "model:=double_integrator", "estimator.uncertainty.mass:=0")
    words += ("compile:=always",)
    assert "Estimator moved" not in ocorg(*words, "sim.noise:=0.01")[1]
    assert "force_gain from 1 to 0.8 (-20%)" in ocorg(*words, "sim.force_gain:=0.8")[1]
    moved = json.loads(ocorg(*words, "sim.force_gain:=0.8", "--json")[1])["moved"]
    assert moved == {"force_gain": pytest.approx({"model": 1, "value": 0.8, "change": -0.2}, 0.01)}


@pytest.mark.parametrize(
    "settings, names",
    [
        ({}, "elbow_mass tip_mass friction shoulder_torque_gain elbow_torque_gain command_delay"),
        ({"estimate": "tip_mass,elbow_torque_gain"}, "tip_mass elbow_torque_gain"),
        ({"estimate": "[]"}, ""),
        ({"adapt": False}, ""),
        (
            {"disturbances": "tip_mass,friction,elbow_mass"},
            "shoulder_torque_gain elbow_torque_gain command_delay",
        ),
    ],
)
def test_what_is_estimated(settings, names):
    assert Setup({"model": "arm"} | settings).sensors.estimated == names.split()


def test_switches_counts_zeros_and_untraceable_parameters_are_left_alone(caplog):
    def dynamics(x, u, par):
        force = u[0] if par.mode == 1 else -u[0]
        drag = solve_ivp(lambda _, y: -y, (0, 1), [par.drag]).y[0, -1] * int(par.count) * x[1]
        return [x[0] + 0.1 * x[1], x[1] + 0.1 * (force - drag + par.load) / par.mass]

    parameters = {"mode": 1, "drag": 0.1, "count": 2, "load": 0, "unused": 3, "mass": 1}
    model = replace(double_integrator.model(), dynamics=dynamics, parameters=parameters)
    assert Setup({}, model).sensors.estimated == ["mass", "force_gain", "command_delay"]
    assert not caplog.records
    sized = Setup({"estimator.uncertainty.load": 0.1}, model)
    assert sized.sensors.estimated == ["load", "mass", "force_gain", "command_delay"]


@pytest.mark.filterwarnings("error")
def test_a_parameter_at_its_upper_bound_is_differenced_downward():
    def dynamics(x, u, par):
        loss = 0.1 * (1 - par.worn) ** 0.5 + 1 - min(par.efficiency, 1)
        return x[0] + 0.1 * x[1], x[1] + 0.1 * u[0] * (1 - loss)

    changes = {"parameters": {"efficiency": 1.0, "worn": 1.0}, "derivative": None}
    changes["parameter_bounds"] = {"efficiency": (0, 1)}
    plant = Setup({}, replace(double_integrator.model(), dynamics=dynamics, **changes)).plant
    assert acting_parameters(plant) == ["efficiency"]


def test_a_gain_scales_what_the_actuator_delivers():
    setup = Setup({"sim.substeps": 5, "sim.coolant_flow_gain": 0.8})
    simulator, par = setup.simulator(), setup.plant.par
    law = lambda _, x: cstr.derivative(x, [0.8 * 1.5], par)  # noqa: E731
    expected = solve_ivp(law, (0, 0.1), simulator.state, rtol=1e-12).y[:, -1]
    simulator.step(np.array([1.5]))
    assert simulator.state == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("model", ["cstr", "arm"])
def test_a_gain_that_is_put_into_the_model_leaves_no_error(model):
    name = next(iter(setup_of(model).plant.gains))
    setup = Setup({"model": model, f"model.{name}": 0.9, "grid": 11, "steps": 30})
    summary = analyze(setup, setup.simulate()).summary()
    assert not summary["moved"] and not any(summary["offsets"].values())


def test_a_given_noise_is_kept_and_another_is_found():
    setup = setup_of(compiled=True, **{"estimator.noise.temperature": 0.01})
    setup.system = setup.system.fork()  # the estimator writes into it
    estimator, rng = setup.estimator(), np.random.default_rng(0)
    for _ in range(500):
        estimator.update(setup.plant.initial_state + rng.normal(0, 3e-3, 2))
    assert np.sqrt(estimator.memory.noise) == pytest.approx([3e-3, 0.01], rel=0.25)


def test_a_parameter_with_a_drift_time_is_followed_at_rest():
    found = []
    for tuning in ({}, {"estimator.drift_time.k": 10}):
        setup = setup_of(compiled=True, sim_noise=1e-3, **tuning)
        controller, plant, rng = setup.controller(), setup.plant, np.random.default_rng(0)
        x = plant.initial_state
        for step in range(3000):
            u = controller.command(x + rng.uniform(-1e-3, 1e-3, 2))
            x = plant.next_state(x, u, plant.par_with(["k"], [300 - step / 300]))
        found.append(controller.system.correction[3])
    assert abs(found[1] - 290) < 0.5 * abs(found[0] - 290)


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"estimator.noise.temp": 0.1}, "'temp' is no sensor. Choose from: concentration"),
        ({"estimator.uncertainty.M": 1, "estimate": "k"}, "'M' is not estimated"),
        ({"estimator.drift_time.k": 5, "adapt": False}, "'k' is not estimated. Drop the setting"),
        ({"estimator.uncertainty.k": -1}, "estimator.uncertainty.k"),
    ],
)
def test_a_setting_without_effect_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Setup(settings | {"compile": "never"}).estimator()

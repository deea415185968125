"""Taking over, standing by, and readings that cannot be true."""

import dataclasses
import functools
import runpy

import numpy as np
import pytest
from loop_runs import drive, interrupted_run, setup_of, variant
from manual import ROOT
from process_plants import heated, heater, speed_zone
from two_link import URDF

from ocorg_ros import InputError, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.report.text import describe

BUNDLED = ("cstr", "arm", "double_integrator", "switching_cost")


@functools.cache
def heater_setup():
    return Setup({"compile": "always"}, heater())


def run_heater(heat, wanted, samples, acts=lambda k, u: u, read=lambda k, heat: heat, **tells):
    """Rows of temperature, command and mode. `acts` gives the real power."""
    controller, power, rows = heater_setup().controller(), (heat - 20) / tells.get("gain", 100), []
    for k in range(samples):
        if "enabled" in tells:
            controller.enable(tells["enabled"](k))
        u = controller.command([read(k, heat)], [power] if tells.get("reads_power") else None)[0]
        controller.reveal([wanted])
        rows.append((heat, u, controller.mode.value))
        heat = heated(heat, power := acts(k, u), tells.get("gain", 100))
    return (*map(np.array, zip(*rows, strict=True)), controller)


def test_a_heater_is_taken_over_at_the_power_that_holds_it():
    heat, u, *_ = run_heater(90, 90, 300)
    assert np.abs(heat - 90).max() < 1e-3 and u[0] == pytest.approx(0.7)


def test_a_read_input_makes_the_takeover_smooth_although_the_model_is_wrong():
    def acts(k, u):
        return 0.875 if k < 300 else u

    heat, u, modes, _ = run_heater(
        90, 90, 500, acts, lambda k, heat: heat + 1e-6 * (k % 2), gain=80,
        reads_power=True, enabled=lambda k: k >= 300,
    )  # fmt: skip
    assert set(modes[:300]) == {"standby"} and "standby" not in modes[300:]
    assert u[300] == pytest.approx(0.875, abs=0.005) and np.abs(heat - 90).max() < 0.05


def test_on_standby_it_follows_the_plant_and_learns_nothing():
    def acts(k, u):
        return 0.5 if k < 600 else u

    heat, u, _, controller = run_heater(30, 90, 600, acts, enabled=lambda k: False)
    assert controller.v[0] == pytest.approx(heat[-1]) and u[-1] == pytest.approx(0.5, abs=0.002)
    assert (controller.system.correction == controller.system.neutral).all()


@pytest.mark.parametrize("reads_power", [False, True])
def test_a_heater_in_manual_is_noticed_and_then_resumes(reads_power):
    rng = np.random.default_rng(0)
    heat, u, modes, controller = run_heater(
        50, 90, 2000, lambda k, u: 0.3 if k < 800 else u,
        lambda k, heat: heat + rng.uniform(-0.01, 0.01), reads_power=reads_power,
    )  # fmt: skip
    assert np.mean(modes[100:800] == "standby") > 0.9 and "standby" not in modes[900:]
    assert heat.max() < 91.2 and heat[-1] == pytest.approx(90, abs=0.1)
    assert np.abs(np.diff(u[810:])).max() <= 0.005 + 1e-12


@pytest.mark.parametrize("code", [-127, 0, 85, 1e9])
@pytest.mark.parametrize("count", [1, 2])
def test_a_spike_is_set_aside(code, count):
    heat, u, modes, _ = run_heater(
        30, 30, 60, read=lambda k, x: code if 29 <= k < 29 + count else x
    )
    if code == 85 and count == 2:  # twice the same, within the limits: that is a jump
        assert u.min() < 0.1
    else:
        assert np.abs(u - 0.1).max() < 1e-9 and "fallback" not in modes


@pytest.mark.parametrize("code", [-127, 0])
def test_an_error_code_that_lasts_is_a_fault(code):
    _, _, modes, controller = run_heater(30, 30, 40, read=lambda k, x: code if k >= 29 else x)
    assert np.flatnonzero(modes == "fallback").tolist() == [*range(31, 40)]
    assert f"heat leaps by more than the plant could, now to {code}" in controller.blind


@pytest.mark.parametrize("jump", [45, 85])
def test_a_real_jump_is_followed(jump):
    controller, heat = heater_setup().controller(), 30
    for k in range(12):
        heat += jump * (k == 10)
        assert controller.command([heat]) is not None and not controller.blind
        heat = heated(heat, 0.1) if k < 11 else heat
    assert controller.state[0] == pytest.approx(heat)


def test_a_measured_limit_is_the_one_in_force():
    setup = Setup({"compile": "never"}, speed_zone())
    trace = setup.simulate()
    assert trace.x[:, 1].max() > 1.1 and analyze(setup, trace).summary()["violations"] == 0


def test_an_error_beyond_the_actuator_is_named_and_not_learnt():
    controller, heat = heater_setup().controller(), 100
    for _ in range(60):
        heat = heated(heat, controller.command([heat])[0]) - 1.5
    assert controller.system.correction[0] == pytest.approx(-1, abs=0.01), "all that it can heat"
    assert "error of heat is at its bound" in " ".join(controller.inner.warnings().values())


@pytest.mark.parametrize(
    "call, values", [("command", [0.3]), ("command", [0.3, 0.6, 0.1]), ("reveal", 150)]
)
def test_a_vector_of_the_wrong_length_is_refused(call, values):
    with pytest.raises(InputError, match=f"{call} takes 2 number"):
        getattr(setup_of().controller(), call)(values)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("model", [*BUNDLED, str(URDF)], ids=[*BUNDLED, "urdf"])
def test_after_a_stop_or_a_manual_input_only_forced_limits_break(model, seed):
    """`benchmarks/standby.py` has more seeds."""
    excess, is_forced = interrupted_run(model, seed)
    assert is_forced or excess <= 1e-9


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("model", BUNDLED[:3])
def test_no_standby_with_noise_and_a_parameter_10_percent_off(model, factor):
    plant = setup_of(model).plant
    noise = (2e-3 * (plant.state_high - plant.state_low)).tolist()
    cost = {"cost": "steps"} if model == "cstr" else {}
    for name, value in plant.model.parameters.items():
        setup = setup_of(model, True, sim_noise=noise, **{f"sim_{name}": factor * value}, **cost)
        assert not setup.simulate().on_standby.any(), name


@pytest.mark.parametrize("resolution", [0.002, 0.03])
@pytest.mark.parametrize("model", BUNDLED)
def test_no_standby_with_a_coarse_sensor(model, resolution):
    setup = setup_of(model, True, **({"cost": "steps"} if model == "cstr" else {}))
    costs = setup.schedule.at(np.arange(setup.steps))
    run = drive(setup, costs, lambda step, y: resolution * np.round(y / resolution))
    assert not any(controller.mode == "standby" for controller, _, _ in run)


def test_standby_is_stated_apart():
    manual = {"manual": [2, 8], "input": [1], "tells": "enable"}
    given = {f"sim_operator.{name}": value for name, value in manual.items()}
    setup = setup_of("double_integrator", True, steps=80, **given)
    summary = analyze(setup, trace := setup.simulate()).summary()
    cost = (trace.x[:, 0] - trace.p[:, 1]) ** 2 + 0.1 * trace.u[:, 0] ** 2
    beyond = (np.abs(trace.x) > [5, 1.5 + 1e-6]).any(axis=1).sum()
    assert summary["standby"] == {
        "steps": 60,
        "regret": pytest.approx(cost[20:].sum()),
        "violations": beyond,
    }
    assert beyond > 40 and summary["violations"] == 0 and summary["regret"] == pytest.approx(0)
    assert (
        summary["model_error"]["largest"] is None
        or max(summary["model_error"]["largest"].values()) < 1e-9
    )
    assert "60 sample(s) not in charge" in describe(summary)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"sim.operator.input": 1}, "needs a time"),
        ({"sim.operator.manual": [0, 1], "sim.operator.input": 3}, "within its limits"),
        ({"sim.operator.stop": [2, 1]}, "low below high"),
    ],
)
def test_an_impossible_operator_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Setup(settings).simulator()


def test_the_manual_shows_the_table_of_phases():
    table = runpy.run_path(str(ROOT / "docs/phases.py"))["table"]()
    assert table in (ROOT / "docs/standby.md").read_text(), "paste in: python docs/phases.py"


def test_a_dead_time_that_the_model_lacks_is_no_standby():
    model = dataclasses.replace(heater(), input_rate={}, schedules={"up": [(0, 90), (60, 90)]})
    base = Setup({"compile": "always"}, model)
    for late in (6, 20):
        assert not variant(base, {"sim.delay": late}).simulate().on_standby.any(), late


def test_a_gradual_planner_goes_on_from_the_plant_and_leaves_the_state_alone():
    class Creeping:
        def step(self, cost, previous):
            controller.system.stays_admissible(np.array([0.5, 0.5]), previous, 1)
            return previous + 0.001

    controller = setup_of(algorithm="ogd").controller()
    controller.planner.planner, x = Creeping(), controller.system.plant.initial_state
    for k in range(30):
        controller.enable(k == 29)
        controller.command(x)
        controller.reveal([150, 0.3])
    assert controller.r[0] == pytest.approx(x[1] + 0.001, abs=1e-4)
    assert controller.state == pytest.approx(x, abs=1e-3)

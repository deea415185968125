"""Plants as users write them, with no setting. The answers are their sources', or SciPy's."""

from dataclasses import replace

import numpy as np
import pytest
from plants import (
    actuators,
    boiler,
    cruise,
    fuel_cell,
    home_battery,
    maglev,
    propofol,
    pv_boost,
    surge,
)

from examples.gallery import bioreactor, fast_charge, wind_turbine
from ocorg_ros import InputError, Setup
from ocorg_ros.analysis import analyze


def run(setup):
    trace = setup.simulate()
    limits = analyze(setup, trace)
    assert not limits.failed and not limits.stalls and not trace.problems
    assert limits.optimum_check.confirmed == limits.optimum_check.samples > 0
    return trace, limits


def run_of(model, **settings):
    return run(Setup({"compile": "always"} | settings, model))


def test_a_charger_charges_as_fast_as_the_limits_allow():
    trace, _ = run_of(fast_charge.model(), steps=1500)
    assert trace.u[3:100, 0] == pytest.approx(2.55, rel=0.01)
    assert 0.89 <= trace.x[-1, 0] <= 0.901


@pytest.mark.parametrize("highest", [0.5, 0.36])
def test_a_culture_stays_on_its_useful_branch(highest):
    trace, result = run_of(
        bioreactor.model({"dilution": (0.05, highest)}), compile="never", steps=1200
    )
    assert trace.u[[599, 1199], 0] == pytest.approx([0.35534, 0.30566], rel=1e-3)
    assert result.regret.optimal_cost[[599, 1199]] == pytest.approx([-0.51563, -0.069128], rel=1e-4)


def test_a_turbine_gives_its_most_power_in_any_wind():
    gale = [(t, np.interp(t, [0, 30, 120], [9, 9, 18])) for t in range(0, 160, 2)]
    model = replace(wind_turbine.model(), schedules={"gale": gale})
    trace, result = run_of(model, steps=1300)
    assert result.regret.eta[290] == pytest.approx([1.15, 0.225], rel=0.005)
    assert -result.regret.optimal_cost[290] == pytest.approx(2.485, rel=5e-4)
    assert -result.regret.cost[[290, -1]] == pytest.approx([2.485, 5], rel=0.01)


def test_a_panel_follows_the_clouds():
    trace, _ = run_of(pv_boost.model(), steps=1500)
    assert trace.x[[499, 1499], 0] == pytest.approx([26.35, 24.71], rel=1e-3)
    assert trace.x[[499, 1499]].prod(axis=1) == pytest.approx([200.14, 36.51], rel=1e-3)


def test_a_compressor_runs_beside_its_surge_line():
    trace, _ = run_of(surge.model(), compile="never")
    assert trace.x[[499, 999, 1499], 0] == pytest.approx([0.5, 0.6364, 0.4332], rel=1e-3)


@pytest.mark.thorough
def test_a_fuel_cell_meets_each_demand_with_and_without_noise():
    rows = [199, 599, 2199]
    trace, _ = run_of(fuel_cell.model(), steps=2200)
    assert trace.u[rows, 0] == pytest.approx([85.9, 144.2, 200.8], rel=0.01)
    assert trace.u[[*rows, 350, 1550], 1] == pytest.approx([100, 180, 260, 180, 260], rel=0.01)
    noise = {"measured": "speed,p_sm,flow", "sim.noise": [0, 0, 10, 300], "steps": 2200}
    trace = Setup({"compile": "always"} | noise, fuel_cell.model()).simulate()
    assert trace.u[2100:, 1].mean() == pytest.approx(260, rel=0.02)


@pytest.mark.thorough
def test_a_very_slow_mode_does_not_freeze_the_reference(monkeypatch, as_new_process):
    monkeypatch.delenv("CC", raising=False)  # predictions of 20,000 samples repay optimised code
    trace, _ = run_of(propofol.model(), steps=1201)
    ten_minutes_on = propofol.bis(trace.x[[120, 480, 840, 1200], 3])
    assert ten_minutes_on == pytest.approx([50, 42, 60, 90], abs=2)


def test_a_ball_hangs_where_it_should():
    trace, _ = run_of(maglev.model(), steps=2400)
    assert trace.x[[499, 1999, 2399], 0] == pytest.approx([0.01, 0.018, 0.007], rel=1e-3)


@pytest.mark.thorough
def test_a_boiler_takes_its_cheapest_pressure():
    trace, _ = run_of(boiler.model(), steps=1800, grid=5)
    assert trace.x[899, :2] == pytest.approx([80, 65.708], rel=2e-3)
    assert trace.x[1799, :2] == pytest.approx([97.826, 98.886], rel=0.01)


def test_storage_under_a_tariff_is_called_a_misfit(caplog):
    setup = Setup({"compile": "never"}, home_battery.model())
    (note,) = run(setup)[1].notes
    assert "all steady states have power = 0, and cost the same" in note
    setup.planner_block()
    assert note in caplog.text


def test_a_speed_that_no_steady_state_has_is_called_a_misfit():
    trace, result = run_of(cruise.model())
    assert (trace.x[:, 1] >= 1.8 * trace.x[:, 0]).all()
    assert any("No steady state describes" in note and "speed" in note for note in result.notes)


def test_a_pump_with_a_dead_zone_reaches_its_level():
    trace, result = run_of(actuators.dead_zone(), compile="never")
    assert trace.x[-1, 0] == pytest.approx(2, abs=1e-3) and not result.notes


def test_a_relay_is_told_to_use_its_duty_cycle():
    with pytest.raises(InputError, match="only two effects.*duty cycle"):
        Setup({}, actuators.on_off()).simulate()


def test_an_equation_solved_inside_the_model():
    trace = Setup({"steps": 40, "grid": 3}, actuators.algebraic()).simulate()
    assert trace.x[-1, 0] == pytest.approx(2, abs=1e-3)

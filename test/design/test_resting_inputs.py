"""Inputs that lie on a limit at every steady state."""

from dataclasses import replace

import pytest
from loop_runs import worst_excess
from plants import actuators, propofol

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.cli.verify import describe_design


def filler(**changes):
    fields = {
        "name": "filler",
        "sample_time": 0.5,
        "states": {"level": (0, 3)},
        "inputs": {"pump": (0, 0.1)},
        "references": {"level": (0.3, 2.9)},
        "cost_parameters": {"target": 2.8},
        "derivative": lambda x, u, par: [u[0]],
        "cost": lambda x, u, p: (x[0] - p[0]) ** 2,
        "fallback_input": [0],
        "initial_state": [0.5],
    }
    return Model(**fields | changes)


LAGGING = {
    "states": {"level": (0, 3), "flow": (0, 0.2)},
    "derivative": lambda x, u, par: [x[1], u[0] - x[1]],
    "initial_state": [0.5, 0],
}


@pytest.mark.parametrize(
    "changes, steps", [({}, 70), (LAGGING, 70), ({"input_rate": {"pump": 0.05}}, 80)]
)
def test_a_one_way_pump_fills_at_nearly_its_full_rate(changes, steps):
    setup = Setup({"steps": steps, "compile": "never", "grid": 11}, filler(**changes))
    trace = setup.simulate()
    assert worst_excess(setup, trace) <= 1e-12
    assert trace.x[-1, 0] == pytest.approx(2.8, abs=0.02)  # the full rate takes 46 samples


def test_a_mass_that_nothing_can_brake_is_refused():
    pushed = LAGGING | {"states": {"level": (0, 3), "flow": (-1, 1)}}
    pushed["derivative"] = lambda x, u, par: [x[1], u[0]]
    with pytest.raises(InputError, match="does not come to rest by itself"):
        Setup({"steps": 1, "grid": 11}, filler(**pushed)).simulate()


def test_a_steady_state_in_a_dead_zone_is_named():
    model = actuators.tank(lambda u: u - min(max(u, -0.2), 0.2), outflow=lambda level: 0)
    with pytest.raises(InputError, match="pump is in a dead zone"):
        Setup({"grid": 31}, model).simulate()


def test_a_mode_too_slow_to_predict_is_named(caplog):
    model = replace(propofol.model(), sample_time=0.001)
    setup = Setup({"compile": "never", "grid": 5}, model)
    system = setup.system
    assert f"predicts only {system.horizon}" in caplog.text
    assert f"horizon: {system.horizon} samples" in describe_design(setup)
    assert system.horizon > setup.design.horizon

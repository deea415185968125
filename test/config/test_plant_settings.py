"""Settings that change the model."""

from dataclasses import replace

import numpy as np
import pytest

from ocorg_ros import InputError, Setup
from ocorg_ros.config import plants
from ocorg_ros.config.settings import Settings


def test_limits_of_a_rate_and_of_an_estimate(warnings):
    setup = Setup(
        {"limits.coolant_flow_rate": [-1, 2], "limits.k": [250, 350], "sim.initial_state": [0, 1]}
    )
    plant = setup.plant
    assert plant.memory.fall == pytest.approx(0.1) and plant.memory.rise == pytest.approx(0.2)
    assert plant.parameter_range("k") == (250, 350)
    assert not warnings
    assert Setup(setup.settings | {"estimate": "M"}).plant
    assert warnings == ["limits.k has no effect without estimate:=k."]
    assert plants.per_state("sim.noise", (0.5,), plant).tolist() == [0.5, 0.5, 0]
    assert setup.true_plant.start.tolist() == [0, 1, plant.initial_state[2]]


def test_limits_of_an_output():
    model = replace(Setup().plant.model, outputs={"heat": lambda x, u, par: x[1] * u[0]})
    constraints = Setup({"limits.heat": [-1, 0.5]}, model).plant.constraints
    assert constraints.broken(np.array([0.5, 0.6]), np.array([1.0])) == ["heat <= 0.5"]


def test_what_a_wire_implies():
    given = Settings({"read.k": "/k:data", "read.q": "/q:data"})
    implied = plants.implied_settings(plants.load_model(given), given)
    assert (implied["disturbances"], implied["cost"]) == (("k",), "external")
    assert Setup(implied).plant.disturbance_names == ["k"]


@pytest.mark.parametrize(
    "name, value, advice",
    [
        ("disturbances", "theta", "Did you mean 'theta_f'"),
        ("limits.coolant_flow_rate", [1, 2], "0 between"),
        ("read.k", "/k", "TOPIC:FIELD"),
    ],
)
def test_refusals(name, value, advice):
    with pytest.raises(InputError, match=advice):
        _ = Setup({name: value}).plant

"""`sim.X` means the model's parameter X, even if the simulator has gained a setting X since."""

import json

import numpy as np
import pytest

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.bags.loop_info import describe_loop
from ocorg_ros.bags.recorded_setup import recorded_setup
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS

FIRST_RELEASE = {"NAME", "disturbance", "noise", "seed", "substeps", "initial_state"}
SIMULATORS = {name[4:] for name in SETTINGS if name.startswith("sim.") and name.count(".") == 1}


def lag(name="delay"):
    return Model(
        name="lag",
        sample_time=0.1,
        states={"flow": (0, 10)},
        inputs={"valve": (0, 10)},
        references={"flow": (1, 9)},
        cost_parameters={"target": 2.0},
        parameters={name: 1.0},
        derivative=lambda x, u, par: [(u[0] - x[0]) / getattr(par, name)],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[1],
        initial_state=[1],
    )


@pytest.mark.parametrize("name", sorted(SIMULATORS - FIRST_RELEASE))
@pytest.mark.parametrize("value", ["1.5", "2"])
def test_the_parameter_takes_it_and_the_simulator_does_not(name, value):
    given = {f"sim.{name}": value, "steps": 5, "grid": 5, "compile": "never"}
    trace = Setup(given, lag(name)).simulate()
    x, u = trace.x[:, 0], trace.u[:, 0]
    assert np.abs(u - x).max() > 1
    assert x[1:] == pytest.approx((u + (x - u) * np.exp(-0.1 / float(value)))[:-1], rel=1e-5)


@pytest.mark.parametrize("value", [None, 0, 1.5])
def test_saved_settings_give_the_same_simulated_plant(value):
    model = f"{__file__}:lag"
    setup = Setup({"model": model, "grid": 5} | ({} if value is None else {"sim.delay": value}))
    info = json.loads(describe_loop(setup, {}))
    for again in (
        Setup(setup.settings.effective()),
        recorded_setup(info, Settings({"model": model}), "ocorg"),
    ):
        assert again.settings.family("sim.") == ({} if value is None else {"delay": value})


def test_without_such_a_parameter_the_setting_is_checked():
    assert Setup({"sim.delay": "2"}).settings["sim.delay"] == 2
    with pytest.raises(InputError, match="sim.delay cannot be '1.5'. It takes: integer"):
        _ = Setup({"sim.delay": 1.5}).settings


def test_the_first_releases_settings_keep_their_meaning():
    setup = Setup({"sim.seed": 3}, lag("seed"))
    assert setup.settings["sim.seed"] == 3 and setup.true_plant.par.seed == 1

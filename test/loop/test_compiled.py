"""Compiled, generated and plain Python code all give the same run."""

import dataclasses
import struct

import numpy as np
from loop_runs import setup_of

from ocorg_ros import Model, Setup
from ocorg_ros.design.checks import conditions
from ocorg_ros.loop.blocks import make_controller
from ocorg_ros.loop.simulation import run_loop
from ocorg_ros.models import cstr


def assert_same_run(one, other, tolerance=1e-9):
    for name in "xurv":
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), 0, tolerance)


def test_the_blocks_one_by_one_give_the_fused_run():
    setup = setup_of("arm", steps=60, sim_tip_mass=0.8, sim_noise=1e-3)
    plain = make_controller(setup.system, setup.settings, joins=False)
    trace = run_loop(plain, setup.simulator(), setup.schedule, 60)
    assert_same_run(trace, fused := setup.simulate())
    assert (trace.mode == fused.mode).all()


def test_a_model_that_cannot_be_traced_gives_the_same_run():
    def derivative(x, u, par):
        return cstr.derivative(np.linalg.eigvals(np.diag(x)), u, par)

    settings = {"cost": "steps", "steps": 60, "grid": 11, "governor": "scalar", "sim.k": 290}
    opaque = Setup(settings, dataclasses.replace(cstr.model(), derivative=derivative))
    traced = Setup(settings)
    assert opaque.plant.dynamics.obstacle
    steady = dataclasses.replace(traced.design.steady_states, plant=opaque.plant)
    opaque.design = dataclasses.replace(traced.design, steady_states=steady)
    assert_same_run(opaque.simulate(), traced.simulate(), 1e-6)
    assert opaque.system.plant is opaque.plant


def test_a_model_that_cannot_be_traced_gets_the_same_design(monkeypatch):
    """On one state and few references, since such a function is called point by point."""
    monkeypatch.setattr(conditions, "effort_for", lambda _: conditions.Effort(30, 10))

    def lag(number):
        return Model(
            name="lag",
            sample_time=1,
            states={"x": (-1, 1)},
            inputs={"u": (-1, 1)},
            references={"x": (-0.5, 0.5)},
            cost_parameters={"target": 0.4},
            dynamics=lambda x, u, par: x + 0.2 * (number(x[0]) ** 3 + u),
            cost=lambda x, u, p: (x[0] - p[0]) ** 2,
            fallback_input=[0],
            initial_state=[0],
        )

    opaque, traced = (
        Setup({"grid": 3, "steps": 30}, lag(number))
        for number in (lambda x: struct.unpack("d", struct.pack("d", x))[0], lambda x: x)
    )
    assert opaque.plant.dynamics.obstacle and not traced.plant.dynamics.obstacle
    np.testing.assert_allclose(opaque.design.radius, traced.design.radius, 1e-6)
    assert_same_run(opaque.simulate(), traced.simulate(), 1e-6)

"""Compiled, generated and plain Python code all give the same run."""

import dataclasses

import numpy as np
from loop_runs import setup_of

from ocorg_ros import Setup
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
    assert opaque.plant.dynamics.obstacle
    assert_same_run(opaque.simulate(), Setup(settings).simulate(), 1e-6)

"""Runs that the tests of the analysis and the reports share."""

import functools
from dataclasses import fields, replace

import numpy as np
from loop_runs import variant

from ocorg_ros import Setup


@functools.cache
def _papers_loop(model):
    """Only the reactor runs for long enough to be worth compiling."""
    loop = {"model": model, "algorithm": "ogd", "safe_set": "variable", "adapt": False}
    return Setup(loop | {"compile": "always" if model == "cstr" else "never"})


@functools.cache
def run(model="cstr", **settings):
    """The setup and its trace. Write sim.k as sim__k. No setting may change the design."""
    given = {name.replace("__", "."): item for name, item in settings.items()}
    setup = variant(_papers_loop(model), given)
    return setup, setup.simulate()


def rows_of(trace, rows):
    arrays = {item.name: getattr(trace, item.name) for item in fields(trace)}
    kept = {name: item[rows] for name, item in arrays.items() if isinstance(item, np.ndarray)}
    return replace(trace, **kept, missing=int(np.ptp(kept["step"]) + 1 - len(kept["step"])))


def reactor_steady_cost(temperature, p, k=300):
    """From the paper's equations, with none of the package's code."""
    rate = k * np.exp(-5 / temperature)
    concentration = 1 / (1 + 20 * rate)
    flow = ((0.3947 - temperature) / 20 + rate * concentration) / (0.117 * (temperature - 0.3816))
    return p[..., 0] * (concentration - p[..., 1]) ** 2 + flow**2

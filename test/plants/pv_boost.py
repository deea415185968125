"""A solar panel behind a boost converter, under passing clouds.

The published single-diode fit of the KC200GT module. The converter's figures are our own.
"""

import numpy as np

from ocorg_ros import Model


def panel(v, par):
    """Current of the single-diode model, by a fixed number of Newton steps."""
    a = par.ideality * 54 * 0.025693
    light = 8.214 * par.irradiance / 1000
    i = light
    for _ in range(6):
        diode = 9.825e-8 * np.exp((v + 0.221 * i) / a)
        i += (light - diode - (v + 0.221 * i) / 415.405 - i) / (
            1 + 0.221 * (diode / a + 1 / 415.405)
        )
    return i


def derivative(x, u, par):
    v, i = x
    return [(panel(v, par) - i) / par.C, (v - par.r * i - (1 - u[0]) * par.bus) / par.L]


def model():
    return Model(
        name="pv_boost",
        sample_time=1e-4,
        states={"v": (0, 33), "i": (0, 10)},
        inputs={"duty": (0.05, 0.9)},
        references={"v": (15, 31)},
        parameters={
            "irradiance": 1000.0,
            "ideality": 1.3,
            "C": 470e-6,
            "L": 1e-3,
            "r": 0.05,
            "bus": 48.0,
        },
        disturbances=["irradiance"],
        derivative=derivative,
        cost=lambda x, u: -x[0] * x[1],
        fallback_input=[0.3],
        initial_state=[20.0, 8.15],
        schedules={
            "clouds": [(0, 1000), (0.05, 600), (0.1, 200), (0.15, 800), (0.2, 800)],
            "noon": [(0, 1000), (0.1, 1000)],
        },
    )

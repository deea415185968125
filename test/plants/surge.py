"""A Moore-Greitzer compressor without rotating stall. It surges below a flow of 0.5."""

import numpy as np

from ocorg_ros import Model


def derivative(x, u, par):
    flow, pressure = x
    s = flow / 0.25 - 1
    rise = 0.3 + par.H * (1 + 1.5 * s - 0.5 * s**3)
    return [par.B * (rise - pressure), (flow - u[0] * np.sqrt(pressure)) / par.B]


def model():
    return Model(
        name="surge",
        sample_time=0.1,
        states={"flow": (0.4, 0.8), "pressure": (0.2, 0.8)},
        inputs={"throttle": (0.3, 1.3)},
        references={"flow": (0.42, 0.72)},
        cost_parameters={"flow_value": 0.0},
        parameters={"H": 0.18, "B": 1.8},
        derivative=derivative,
        cost=lambda x, u, p: -x[1] - p[0] * x[0],
        fallback_input=[0.9],
        initial_state=[0.65, 0.5434],
        schedules={"day": [(0, 0), (50, 1.5), (100, -0.5), (150, -0.5)]},
    )

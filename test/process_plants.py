"""A cart whose speed limit is measured, and a heater whose power has a rate limit."""

import math

from ocorg_ros import CostParameter, Model


def speed_zone():
    return Model(
        name="speed_zone",
        sample_time=0.1,
        states={"place": (-10, 10), "speed": (-1.2, 1.2)},
        inputs={"push": (-2, 2)},
        references={"place": (-9, 9)},
        cost_parameters={"goal": CostParameter(0, -9, 9)},
        parameters={"allowed": 1.0},
        disturbances=["allowed"],
        derivative=lambda x, u, par: [x[1], u[0] - 0.2 * x[1]],
        constraints=lambda x, u, par: [x[1] - par.allowed, -x[1] - par.allowed],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0, 0],
        schedules={"far": [(0, 8, 1.15), (8, 8, 1.15)]},
    )


def heater():
    return Model(
        name="heater",
        sample_time=0.1,
        states={"heat": (10, 110)},
        inputs={"power": (0, 1)},
        input_rate={"power": 0.05},
        references={"heat": (25, 100)},
        cost_parameters={"wanted": CostParameter(30, 25, 100)},
        derivative=lambda x, u, par: [(20 + 100 * u[0] - x[0]) / 10],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[30],
        schedules={"rest": [(0, 30), (10, 30)]},
    )


def heated(heat, power, gain=100):
    """The real heater, a sample later."""
    return heat + (20 + gain * power - heat) * (1 - math.exp(-0.01))

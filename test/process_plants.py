"""A cart whose speed limit is measured, a base that turns, and a heater with a rate limit."""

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


def turner(**changes):
    return Model(
        **{
            "name": "turner",
            "sample_time": 0.1,
            "states": {"yaw": (-7, 7), "rate": (-1, 1)},
            "inputs": {"wanted_rate": (-1, 1)},
            "references": {"yaw": (-6.5, 6.5)},
            "cost_parameters": {"heading": CostParameter(0, -6.5, 6.5)},
            "derivative": lambda x, u, par: [x[1], (u[0] - x[1]) / 0.3],
            "cost": lambda x, u, p: (x[0] - p[0]) ** 2,
            "fallback_input": [0],
            "initial_state": [0, 0],
        }
        | changes
    )


def turned(x, wanted_rate):
    """The real base, a sample later."""
    kept, lacking = math.exp(-1 / 3), x[1] - wanted_rate
    return [x[0] + 0.1 * wanted_rate + 0.3 * lacking * (1 - kept), wanted_rate + lacking * kept]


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

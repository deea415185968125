"""Two tanks in series. A pump fills the upper one; the level of the lower one matters."""

import numpy as np

from ocorg_ros import CostParameter, Model


def derivative(x, u, par):
    upper, lower = x
    between, out = par.valve * np.sqrt(upper), par.drain * np.sqrt(lower)
    return [(u[0] - between) / par.area, (between - out) / par.area]


def cost(x, u, p):
    wanted_level, price = p
    return 100 * (x[1] - wanted_level) ** 2 + price * u[0] ** 2


def model():
    return Model(
        name="tanks",
        sample_time=0.1,
        states={"upper": (0.02, 1.0), "lower": (0.02, 1.0)},
        inputs={"pump": (0, 0.5)},
        references={"lower": (0.1, 0.9)},
        cost_parameters={"wanted_level": CostParameter(0.3, 0, 1), "price": 1.0},
        parameters={"area": 1.0, "valve": 0.25, "drain": 0.3},
        derivative=derivative,
        cost=cost,
        fallback_input=[0.1],  # keeps both tanks from running dry or over
        initial_state=[0.432, 0.3],
        state_weight=[1, 20],
        schedules={"day": [(0, 0.3, 1), (5, 0.8, 1), (40, 0.2, 1), (70, 0.5, 20), (100, 0.5, 20)]},
    )

"""Plants from the literature whose optimum is near a limit or a fold, with that optimum known."""

import numpy as np

from ocorg_ros import CostParameter, Model


def bioreactor():
    """Haldane kinetics, from "Process Control: Modeling, Design, and Simulation". Time in hours."""

    def derivative(x, u, par):
        growth = par.mu_max * x[1] / (0.12 + x[1] + 0.4545 * x[1] ** 2)
        return np.array(
            [growth * x[0] - u[0] * x[0], u[0] * (par.feed - x[1]) - growth * x[0] / 0.4]
        )

    return Model(
        name="bioreactor",
        sample_time=0.1,
        states={"biomass": (0.5, 3), "substrate": (0, 4)},
        inputs={"dilution": (0, 1)},
        references={"substrate": (0.02, 2.0)},
        cost_parameters={"feed_price": 0.0},
        parameters={"mu_max": 0.53, "feed": 4.0},
        derivative=derivative,
        cost=lambda x, u, p: u[0] * (p[0] - x[0]),
        fallback_input=[0.1],
        initial_state=[1.5302, 0.1746],
        schedules={"week": [(0, 0), (60, 1.3), (120, 0), (180, 0)]},
    )


def compressor():
    """Moore and Greitzer's, without rotating stall. It surges below a flow of 0.5."""

    def derivative(x, u, par):
        s = 4 * x[0] - 1
        rise = 0.3 + par.H * (1 + 1.5 * s - 0.5 * s**3)
        return [par.B * (rise - x[1]), (x[0] - u[0] * np.sqrt(x[1])) / par.B]

    return Model(
        name="compressor",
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


def solar_panel():
    """The single-diode fit of the KC200GT module at 1000 W/m², behind a boost converter."""

    def derivative(x, u, par):
        thermal, current = par.ideality * 54 * 0.025693, 8.214
        for _ in range(6):  # Newton's method on the diode's equation
            across = x[0] + 0.221 * current
            diode = 9.825e-8 * np.exp(across / thermal)
            error = 8.214 - diode - across / 415.405 - current
            current += error / (1 + 0.221 * (diode / thermal + 1 / 415.405))
        return [(current - x[1]) / par.C, (x[0] - 0.05 * x[1] - (1 - u[0]) * par.bus) / par.L]

    return Model(
        name="solar_panel",
        sample_time=1e-4,
        states={"v": (0, 33), "i": (0, 10)},
        inputs={"duty": (0.05, 0.9)},
        references={"v": (15, 31)},
        cost_parameters={"price": 1.0},
        parameters={"ideality": 1.3, "C": 470e-6, "L": 1e-3, "bus": 48.0},
        derivative=derivative,
        cost=lambda x, u, p: -p[0] * x[0] * x[1],
        fallback_input=[0.3],
        initial_state=[20.0, 8.15],
        schedules={"noon": [(0, 1), (0.1, 1)]},
    )


def air_supply():
    """A fuel cell's air path in outline: the load may rise only behind a slow, dear supply."""
    return Model(
        name="air_supply",
        sample_time=0.05,
        states={"air": (0, 10)},
        inputs={"blower": (0, 10), "load": (0.5, 4)},
        references={"blower": (1, 9.5), "load": (0.6, 3.9)},
        cost_parameters={"demand": CostParameter(1, 0.5, 4)},
        derivative=lambda x, u, par: [u[0] - x[0]],
        outputs={"excess": lambda x, u, par: x[0] / u[1]},
        output_limits={"excess": (2, None)},
        cost=lambda x, u, p: (u[1] - p[0]) ** 2 + 0.001 * u[0] ** 2,
        fallback_input=[5, 0.5],
        initial_state=[2.5],
        schedules={"load": [(0, 1), (10, 2), (20, 3.5), (30, 3.5)]},
    )

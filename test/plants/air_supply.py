"""A fuel cell's air path in outline: the load may rise only behind a slow, dear supply."""

from ocorg_ros import CostParameter, Model


def model():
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

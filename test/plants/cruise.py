"""Cruise control with a headway of 1.8 s, as in the barrier-function benchmark (CDC 2014)."""

from ocorg_ros import Model

FORCE = 0.3 * 1650 * 9.81


def derivative(x, u, par):
    v = x[0]
    return [(u[0] - 0.1 - 5 * v - 0.25 * v**2) / par.mass, par.lead - v]


def model():
    return Model(
        name="cruise",
        sample_time=0.1,
        states={"speed": (0, 35), "gap": (5, None)},
        inputs={"force": (-FORCE, FORCE)},
        references={"gap": (10, 120)},
        cost_parameters={"set_speed": 24.0},
        parameters={"mass": 1650.0, "lead": 14.0},
        disturbances=["lead"],
        derivative=derivative,
        constraints=lambda x, u, par: 1.8 * x[0] - x[1],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2 + 0.01 * x[1] ** 2,
        fallback_input=[-0.3 * FORCE],
        initial_state=[20, 100],
        schedules={
            "traffic": [(0, 24, 14)]
            + [(40 + k / 2, 24, 14 + k / 2) for k in range(17)]
            + [(90 + k / 2, 24, 22 - k) for k in range(15)]
            + [(140, 24, 30), (200, 24, 30)]
        },
    )

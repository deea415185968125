"""A steel ball under an electromagnet, with figures as in a public implementation. SI units."""

from ocorg_ros import CostParameter, Model


def derivative(x, u, par):
    gap, speed, current = x
    inductance = par.coil + 2 * par.force / gap
    induced = 2 * par.force * current * speed / gap**2
    return [
        speed,
        9.81 - par.force / par.mass * (current / gap) ** 2,
        (u[0] - par.resistance * current + induced) / inductance,
    ]


def cost(x, u, p):
    wanted_gap, price = p
    return (1000 * (x[0] - wanted_gap)) ** 2 + price * u[0] * x[2]


def model():
    return Model(
        name="maglev",
        sample_time=0.001,
        states={"gap": (0.004, 0.025), "speed": (-0.5, 0.5), "current": (0, 1)},
        inputs={"voltage": (0, 40)},
        references={"gap": (0.006, 0.02)},
        cost_parameters={
            "wanted_gap": CostParameter(0.01, 0.005, 0.02),
            "price": CostParameter(0, 0, 10),
        },
        parameters={"mass": 0.01187, "force": 1.4e-4, "coil": 0.65, "resistance": 28.7},
        derivative=derivative,
        cost=cost,
        fallback_input=[0],
        initial_state=[0.01, 0, 0.2884],
        schedules={
            "steps": [
                (0, 0.01, 0),
                (0.5, 0.018, 0),
                (2, 0.007, 0),
                (3.5, 0.015, 10),
                (5, 0.015, 10),
            ]
        },
    )

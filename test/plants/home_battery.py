"""A home battery under a time-of-use tariff. All its steady states cost the same."""

from ocorg_ros import Model


def derivative(x, u, par):
    stored = par.efficiency * u[0] if u[0] > 0 else u[0] / par.efficiency
    return [stored / par.capacity / 3600]


def model():
    day = [(0, 0.15), (16, 0.40), (21, 0.15)]
    return Model(
        name="home_battery",
        sample_time=300,
        states={"soc": (0.1, 1.0)},
        inputs={"power": (-5, 5)},  # kW, positive when charging
        references={"soc": (0.1, 1.0)},
        cost_parameters={"price": 0.15},
        parameters={"capacity": 13.5, "efficiency": 0.95},
        derivative=derivative,
        cost=lambda x, u, p: p[0] * u[0] / 12,  # money per sample
        fallback_input=[0],
        initial_state=[0.5],
        schedules={
            "tariff": [((24 * d + h) * 3600, c) for d in range(2) for h, c in day]
            + [(48 * 3600, 0.15)]
        },
    )

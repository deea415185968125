"""A 160 MW boiler and turbine after Bell and Astrom (1987), not checked against that report.

Seconds, kg/cm2, MW, kg/m3 and m. The limits of the states and the cost are our own.
"""

from ocorg_ros import CostParameter, Model


def derivative(x, u, par):
    pressure, power, _ = x
    fuel, steam, water = u
    head = pressure ** (9 / 8)
    return [
        -0.0018 * steam * head + par.heating * fuel - 0.15 * water,
        (0.073 * steam - 0.016) * head - 0.1 * power,
        (141 * water - (1.1 * steam - 0.19) * pressure) / 85,
    ]


def level(x, u, par=None):
    pressure, _, density = x
    fuel, steam, water = u
    quality = (
        (1 - 0.001538 * density)
        * (0.8 * pressure - 25.6)
        / (density * (1.0394 - 0.0012304 * pressure))
    )
    evaporation = (0.854 * steam - 0.147) * pressure + 45.59 * fuel - 2.514 * water - 2.096
    return 0.05 * (0.13073 * density + 100 * quality + evaporation / 9 - 67.975)


def cost(x, u, p):
    demand, fuel_price = p
    return (x[1] - demand) ** 2 + fuel_price * u[0] + 1000 * level(x, u) ** 2


def model():
    return Model(
        name="boiler",
        sample_time=1.0,
        states={"pressure": (70, 150), "power": (10, 160), "density": (250, 600)},
        inputs={"fuel": (0, 1), "steam": (0, 1), "water": (0, 1)},
        input_rate={"fuel": 0.007, "steam": (2, 0.02), "water": 0.05},
        outputs={"level": level},
        output_limits={"level": (-0.3, 0.3)},
        references={"pressure": (80, 135), "power": (30, 120), "level": (-0.1, 0.1)},
        cost_parameters={
            "demand": CostParameter(66.65, 20, 140),
            "fuel_price": CostParameter(500, 0, 2000),
        },
        parameters={"heating": 0.9},
        derivative=derivative,
        cost=cost,
        fallback_input=[0.34, 0.69, 0.436],
        initial_state=[108, 66.65, 428],
        schedules={
            "day": [
                (0, 66.65, 500),
                (900, 100, 500),
                (1800, 45, 500),
                (2700, 80, 1500),
                (3600, 80, 1500),
            ]
        },
    )

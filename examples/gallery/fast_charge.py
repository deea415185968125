"""Fast charge of a Li-ion cell from 20% to 90%, below 4.2 V and 40 C, by a one-way charger.

The two-RC fit of an 850 mAh polymer cell (IEEE Trans. Energy Conversion, 2006), with its RC pairs
held constant. The thermal figures are our own.
"""

import numpy as np

from ocorg_ros import Model


def ocv(soc):
    return -1.031 * np.exp(-35 * soc) + 3.685 + 0.2156 * soc - 0.1178 * soc**2 + 0.3201 * soc**3


def voltage(x, u, par):
    return ocv(x[0]) + x[1] + x[2] + (0.1562 * np.exp(-24.37 * x[0]) + par.r0) * u[0]


def derivative(x, u, par):
    soc, v1, v2, temperature = x
    heat = u[0] * (voltage(x, u, par) - ocv(soc))
    return [
        u[0] / par.capacity,
        (u[0] - v1 / 0.04669) / 703.6,
        (u[0] - v2 / 0.04984) / 4475,
        (heat - (temperature - 25) / par.r_thermal) / 18.0,
    ]


def model():
    return Model(
        name="fast_charge",
        sample_time=1.0,
        states={"soc": (0, 1), "v1": None, "v2": None, "temperature": (None, 40)},
        inputs={"current": (0, 2.55)},  # a charger, up to 3C
        references={"soc": (0.1, 0.95)},
        cost_parameters={"target": 0.9},
        parameters={"capacity": 3060.0, "r0": 0.07446, "r_thermal": 30.0},
        derivative=derivative,
        outputs={"voltage": voltage},
        output_limits={"voltage": (None, 4.2)},
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0.2, 0, 0, 25],
        schedules={"charge": [(0, 0.9), (4000, 0.9)]},
    )

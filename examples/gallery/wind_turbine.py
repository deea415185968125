"""A 5 MW wind turbine that maximises its power in winds of 6 to 18 m/s.

Rotor, gear, torque and rate figures of the NREL 5 MW reference turbine, with the common exponential
fit of Cp(lambda, beta).
"""

import numpy as np

from ocorg_ros import Model

RADIUS, GEAR = 63.0, 97.0


def cp(ratio, pitch):
    k = 1 / (ratio + 0.08 * pitch) - 0.035 / (pitch**3 + 1)
    return 0.5176 * (116 * k - 0.4 * pitch - 5) * np.exp(-21 * k) + 0.0068 * ratio


def derivative(x, u, par):
    speed, pitch = x
    aero = (
        0.5
        * par.rho
        * np.pi
        * RADIUS**2
        * par.wind**3
        * cp(speed * RADIUS / par.wind, pitch)
        / speed
    )
    return [(aero - GEAR * u[0]) / par.inertia, (u[1] - pitch) / 0.2]


def power(x, u, par=None):
    return 0.944 * GEAR * u[0] * x[0]


def model():
    return Model(
        name="wind_turbine",
        sample_time=0.1,
        states={"speed": (0.5, 1.52), "pitch": None},  # rad/s (120% of rated), degrees
        inputs={"torque": (0, 47402.91), "pitch_command": (0, 45)},
        input_rate={"torque": 15000, "pitch_command": 8},
        references={"speed": (0.72, 1.267), "pitch": (0, 35)},
        parameters={"wind": 10.0, "rho": 1.225, "inertia": 43.78e6},
        disturbances=["wind"],
        derivative=derivative,
        outputs={"power": power},
        output_limits={"power": (None, 5e6)},
        cost=lambda x, u: -power(x, u) / 1e6,
        fallback_input=[0, 45],
        initial_state=[1.1, 2.0],
        schedules={
            "front": [
                (
                    t,
                    np.interp(
                        t, [0, 60, 100, 200, 320, 420, 500, 600], [10, 10, 6, 6, 18, 18, 9, 9]
                    ),
                )
                for t in range(601)
            ],
            "calm": [(0, 9), (30, 9)],
        },
    )

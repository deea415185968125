"""The paper's continuous stirred tank reactor, in dimensionless units.

With the concentration c, the temperature θ, the coolant flow u and the rate r = k c exp(-M / θ):
dc/dt = (1 - c) / θ_f - r, and dθ/dt = (x_f - θ) / θ_f + r - α_f u (θ - x_c).
"""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
from numpy import ndarray

from ocorg_ros import CostParameter, Model


def derivative(x: ndarray, u: ndarray, par: SimpleNamespace) -> list[float]:
    concentration, temperature = x
    reaction = par.k * concentration * np.exp(-par.M / temperature)
    cooling = par.alpha_f * u[0] * (temperature - par.x_c)
    return [
        (1 - concentration) / par.theta_f - reaction,
        (par.x_f - temperature) / par.theta_f + reaction - cooling,
    ]


def steady_state(v: ndarray, par: SimpleNamespace) -> tuple[list[float], list[float]]:
    temperature = v[0]
    rate = par.k * np.exp(-par.M / temperature)
    concentration = 1 / (1 + par.theta_f * rate)
    heating = (par.x_f - temperature) / par.theta_f + rate * concentration
    return [concentration, temperature], [heating / (par.alpha_f * (temperature - par.x_c))]


def cost(x: ndarray, u: ndarray, p: ndarray) -> float:
    q, c_target = p
    return q * (x[0] - c_target) ** 2 + u[0] ** 2


def paper_schedule() -> ndarray:
    sample = np.arange(2401)
    q = 150 - 100 * np.sin(2 * np.pi * sample / 2400)
    c_target = np.interp(sample, [0, 900, 1800, 2400], [0.27, 0.65, 0.65, 0.3])
    return np.column_stack([0.1 * sample, q, c_target])


def model() -> Model:
    return Model(
        name="cstr",
        sample_time=0.1,
        states={"concentration": (0, 1), "temperature": (0, 1)},
        inputs={"coolant_flow": (0, 2)},
        references={"temperature": (0.4, 0.85)},
        cost_parameters={"q": CostParameter(150, 0, 1e4), "c_target": CostParameter(0.27, 0, 1)},
        parameters={
            "theta_f": 20,
            "k": 300,
            "M": 5,
            "x_f": 0.3947,
            "x_c": 0.3816,
            "alpha_f": 0.117,
        },
        derivative=derivative,
        integrator="euler",
        steady_state=steady_state,
        cost=cost,
        fallback_input=[2.0],  # full cooling stops the reaction; no cooling lets it run away
        initial_state=[0.2632, 0.6519],
        state_weight=1.0,
        input_weight=0.01,
        step_size=2.5e-4,
        schedules={
            "paper": paper_schedule(),
            "steps": [
                (0, 150, 0.27),
                (30, 150, 0.65),
                (100, 150, 0.3),
                (170, 150, 0.55),
                (240, 150, 0.55),
            ],
        },
    )

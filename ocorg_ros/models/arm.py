"""A two-link arm in the horizontal plane, whose tip should follow a moving point."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np
from numpy import ndarray

from ocorg_ros import CostParameter, Model

UPPER_ARM, FOREARM = 0.5, 0.4  # metres; each link's mass sits at its far end
SHOULDER_TORQUE, ELBOW_TORQUE = 4, 2
BRAKING_TIME = 0.07  # seconds; a little over one sample, so that braking does not overshoot


def inertia(elbow: float, par: SimpleNamespace) -> tuple[float, float, float]:
    """The entries of the symmetric mass matrix."""
    coupling = par.tip_mass * UPPER_ARM * FOREARM
    m22 = par.tip_mass * FOREARM**2
    m12 = m22 + coupling * np.cos(elbow)
    m11 = (par.elbow_mass + par.tip_mass) * UPPER_ARM**2 + 2 * m12 - m22
    return m11, m12, m22


def derivative(x: ndarray, u: ndarray, par: SimpleNamespace) -> list[float]:
    _, elbow, shoulder_speed, elbow_speed = x
    m11, m12, m22 = inertia(elbow, par)
    coriolis = par.tip_mass * UPPER_ARM * FOREARM * np.sin(elbow)
    net1 = u[0] - par.friction * shoulder_speed
    net1 += coriolis * elbow_speed * (2 * shoulder_speed + elbow_speed)
    net2 = u[1] - par.friction * elbow_speed - coriolis * shoulder_speed**2
    determinant = m11 * m22 - m12**2
    return [
        shoulder_speed,
        elbow_speed,
        (m22 * net1 - m12 * net2) / determinant,
        (m11 * net2 - m12 * net1) / determinant,
    ]


def brake(x: ndarray, par: SimpleNamespace) -> ndarray:
    """Torques against the momentum. They shrink together to fit, so they never add energy."""
    m11, m12, m22 = inertia(x[1], par)
    momentum = np.array([m11 * x[2] + m12 * x[3], m12 * x[2] + m22 * x[3]])
    needed = np.maximum(abs(momentum[0]) / SHOULDER_TORQUE, abs(momentum[1]) / ELBOW_TORQUE)
    return -momentum / np.maximum(needed, BRAKING_TIME)


def power_limit(x: ndarray, u: ndarray, par: SimpleNamespace) -> float:
    return u[0] * x[2] + u[1] * x[3] - par.max_power


def cost(x: ndarray, u: ndarray, p: ndarray) -> float:
    tip_x = UPPER_ARM * np.cos(x[0]) + FOREARM * np.cos(x[0] + x[1])
    tip_y = UPPER_ARM * np.sin(x[0]) + FOREARM * np.sin(x[0] + x[1])
    return 100 * ((tip_x - p[0]) ** 2 + (tip_y - p[1]) ** 2) + 0.01 * (u[0] ** 2 + u[1] ** 2)


def model() -> Model:
    angles = np.linspace(0, 2 * np.pi, 201)
    circle = [(14 + 5 * a / np.pi, 0.45 + 0.15 * np.cos(a), 0.3 + 0.15 * np.sin(a)) for a in angles]
    return Model(
        name="arm",
        sample_time=0.05,
        states={
            "shoulder": (-1.7, 1.7),
            "elbow": (0.1, 2.7),
            "shoulder_speed": (-1.5, 1.5),
            "elbow_speed": (-1.5, 1.5),
        },
        inputs={
            "shoulder_torque": (-SHOULDER_TORQUE, SHOULDER_TORQUE),
            "elbow_torque": (-ELBOW_TORQUE, ELBOW_TORQUE),
        },
        references={"shoulder": (-1.5, 1.5), "elbow": (0.3, 2.5)},
        cost_parameters={
            "x_target": CostParameter(0.5, -1, 1),
            "y_target": CostParameter(0.4, -1, 1),
        },
        parameters={"elbow_mass": 2, "tip_mass": 1, "friction": 0.2, "max_power": 4},
        derivative=derivative,
        constraints=power_limit,
        cost=cost,
        fallback=brake,
        fallback_input=[0, 0],  # without gravity, friction brings it to rest
        initial_state=[0, np.pi / 2, 0, 0],
        state_weight=[30, 15, 0.5, 0.2],  # near the cost's own, or it trails a noisy target
        input_weight=[0.02, 0.05],
        margins={"shoulder_speed": 0.008, "elbow_speed": 0.016},  # for a command that comes late
        schedules={
            "reach": [
                (0, 0.5, 0.4),
                (1, 0.6, -0.45),
                (5, -0.1, 0.7),
                (10, 0.6, 0.3),
                *circle,
                (25, 0.3, -0.1),
                (30, 0.3, -0.1),
            ]
        },
    )

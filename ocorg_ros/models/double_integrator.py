"""A cart on a rail: a linear plant, so `safe_set:=maximal` applies."""

from __future__ import annotations

from types import SimpleNamespace

from numpy import ndarray

from ocorg_ros import CostParameter, Model

SAMPLE_TIME = 0.1


def dynamics(x: ndarray, u: ndarray, par: SimpleNamespace) -> list[float]:
    position, velocity = x
    gained = SAMPLE_TIME * u[0] / par.mass
    return [position + SAMPLE_TIME * (velocity + gained / 2), velocity + gained]


def cost(x: ndarray, u: ndarray, p: ndarray) -> float:
    weight, target = p
    return weight * (x[0] - target) ** 2 + 0.1 * u[0] ** 2


def model() -> Model:
    return Model(
        name="double_integrator",
        sample_time=SAMPLE_TIME,
        states={"position": (-5, 5), "velocity": (-1.5, 1.5)},
        inputs={"force": (-1, 1)},
        references={"position": (-4.5, 4.5)},
        cost_parameters={"weight": CostParameter(1, 0, 100), "target": CostParameter(0, -10, 10)},
        parameters={"mass": 1},
        dynamics=dynamics,
        cost=cost,
        fallback_input=[0],
        initial_state=[0, 0],
        state_weight=1.0,
        input_weight=1.0,
        schedules={
            "jumps": [
                (0, 1, 0),
                (2, 1, 4),
                (20, 1, -6),
                *[(40 + step / 10, 2, -4 + step / 30) for step in range(200)],
                (70, 1, 0),
                (90, 1, 0),
            ]
        },
    )

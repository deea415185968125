"""Kernels that invert the model for its input, by least squares on the declared states.

With B = df/du, the input that explains a change e of the next state is B⁺e. States and inputs
are weighted by their scales.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.design.design import Design
from ocorg_ros.symbolic.array_kernels import (
    add_scaled,
    dot,
    fill,
    floats,
    invert,
    largest,
    multiply,
    put,
    transform,
)
from ocorg_ros.symbolic.kernels import Record, kernel

DIFFERENCE, TOLERANCE = 1e-6, 1e-10  # of an input's scale
REGULARISATION = 1e-9  # relative, on the diagonal of BᵀB
MOST_STEPS = 12


@dataclass(eq=False)
class Inverse(Record):
    state_scales: Array
    input_scales: Array
    low: Array
    high: Array
    #: Bᵀ between scaled signals, and B⁺ between plain ones.
    slopes: Array
    matrix: Array
    #: The next state under the input that `linearise_input` was given.
    following: Array
    #: Working memory; `normal` is BᵀB.
    moved: Array
    trial: Array
    step: Array
    normal: Array
    inverse_normal: Array

    @classmethod
    def of(cls, design: Design) -> Inverse:
        plant, scales = design.plant, design.steady_states.scales
        wide, square = np.zeros((plant.m, plant.declared)), np.zeros((plant.m, plant.m))
        return cls(
            state_scales=scales[: plant.declared],
            input_scales=scales[plant.n :],
            low=plant.input_low,
            high=plant.input_high,
            slopes=wide,
            matrix=wide,
            following=np.zeros(plant.n),
            moved=np.zeros(plant.n),
            trial=np.zeros(plant.m),
            step=np.zeros(plant.m),
            normal=square,
            inverse_normal=square,
        )


@kernel
def linearise_input(model: Formulas, inverse: Inverse, x: Array, u: Array, w: Array) -> None:
    """Set B and B⁺ at x, for an input u that acts at once. Both are 0 where B is undefined."""
    slopes, trial, declared = inverse.slopes, inverse.trial, len(inverse.state_scales)
    put(trial, u)
    held = model.with_input(floats(x), floats(trial))
    put(inverse.following, model.dynamics(held, floats(trial), floats(w)))
    for i in range(model.INPUTS):
        step = DIFFERENCE * inverse.input_scales[i]
        step = step if u[i] + step < inverse.high[i] else -step
        trial[i] = u[i] + step
        held = model.with_input(floats(x), floats(trial))
        put(inverse.moved, model.dynamics(held, floats(trial), floats(w)))
        trial[i] = u[i]
        for j in range(declared):
            change = (inverse.moved[j] - inverse.following[j]) / inverse.state_scales[j]
            slopes[i, j] = change * inverse.input_scales[i] / step if abs(change) < inf else 0.0
    for i in range(model.INPUTS):
        for k in range(model.INPUTS):
            inverse.normal[i, k] = dot(slopes[i], slopes[k])
        inverse.normal[i, i] = inverse.normal[i, i] * (1.0 + REGULARISATION) + 1e-30
    invert(inverse.inverse_normal, inverse.normal)
    multiply(inverse.matrix, inverse.inverse_normal, slopes)
    for i in range(model.INPUTS):
        for j in range(declared):
            inverse.matrix[i, j] *= inverse.input_scales[i] / inverse.state_scales[j]


@kernel
def relative_gain(model: Formulas, inverse: Inverse, i: int, j: int) -> float:
    """An entry of the relative gain array B ∘ (B⁺)ᵀ: how far state j is input i's own."""
    scaled = inverse.matrix[i, j] * inverse.state_scales[j] / inverse.input_scales[i]
    return inverse.slopes[i, j] * scaled


@kernel
def find_holding_input(model: Formulas, inverse: Inverse, u: Array, x: Array, w: Array) -> None:
    """From the guess u, the input within its limits under which x moves least, by Gauss-Newton."""
    for _ in range(MOST_STEPS):
        linearise_input(model, inverse, x, u, w)
        add_scaled(inverse.following, -1.0, x)
        transform(inverse.step, inverse.matrix, inverse.following[: len(inverse.state_scales)])
        if not largest(inverse.step, inverse.input_scales) < inf:
            fill(inverse.step, 0.0)
        for i in range(model.INPUTS):
            limited = min(max(u[i] - inverse.step[i], inverse.low[i]), inverse.high[i])
            u[i], inverse.step[i] = limited, limited - u[i]
        if largest(inverse.step, inverse.input_scales) < TOLERANCE:
            break

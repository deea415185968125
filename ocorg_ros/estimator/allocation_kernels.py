"""A kernel that shares the command out anew while some inputs do not answer: control allocation.

The other inputs count on the effect B_s g_s that the silent ones withhold, as an elbow's torque
counts on the shoulder's acceleration. They change by the Δ that minimises |B_o Δ - B_s g_s| on
their own states, as the relative gain array pairs them.
"""

from __future__ import annotations

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.input_kernels import relative_gain
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.response import Response
from ocorg_ros.symbolic.array_kernels import dot, fill, floats, invert, put, transform
from ocorg_ros.symbolic.kernels import kernel

#: Of a state's range in one sample. The feedback copes with less.
NOTICEABLE = 0.02


@kernel
def is_free(model: Formulas, response: Response, i: int) -> bool:
    """Whether an input acts as the model says."""
    is_doubted = response.withheld[i] != 0.0 or response.pending[i] > 0
    return abs(response.gaps[i]) < 2.0 * response.floors[i] and not is_doubted


@kernel
def reallocate(model: Formulas, loop: Loop, response: Response, learnt: Array) -> None:
    """Change `loop.u`. `learnt` is the effect that the feedforward makes up for, beside the gap."""
    inverse, slopes, signs = response.inverse, response.inverse.slopes, response.withheld
    withheld, weights = inverse.moved[: len(learnt)], inverse.following[: len(learnt)]
    fill(withheld, 0.0)
    fill(weights, 0.0)
    for i in range(model.INPUTS):
        gap = response.gaps[i] + dot(learnt, inverse.matrix[i]) + loop.u[i] - response.command[i]
        is_silent = gap * signs[i] > 0.0  # a command that has turned back may act again
        for j in range(len(withheld)):
            withheld[j] += slopes[i, j] * gap / inverse.input_scales[i] if is_silent else 0.0
            if is_free(model, response, i):
                weights[j] += max(relative_gain(model, inverse, i, j), 0.0)
    size = 0.0
    for j in range(len(withheld)):
        weights[j] = min(weights[j], 1.0)
        size, withheld[j] = max(size, abs(weights[j] * withheld[j])), weights[j] * withheld[j]
    if not size > NOTICEABLE:
        return
    fill_normal_equations(model, response, weights, withheld)
    invert(inverse.inverse_normal, inverse.normal)
    transform(inverse.step, inverse.inverse_normal, inverse.trial)
    for i in range(model.INPUTS):
        loop.u[i] += inverse.step[i] * inverse.input_scales[i]
    put(loop.u, model.saturate(floats(loop.x), floats(loop.u)))


@kernel
def fill_normal_equations(model: Formulas, response: Response, weights: Array, goal: Array) -> None:
    """Into the inverse's working memory. A silent input's row keeps it where it is."""
    inverse, slopes = response.inverse, response.inverse.slopes
    for i in range(model.INPUTS):
        inverse.trial[i] = dot(slopes[i], goal) if is_free(model, response, i) else 0.0
        for k in range(model.INPUTS):
            inverse.normal[i, k] = NOTICEABLE**2 if i == k else 0.0
            are_free = is_free(model, response, i) and is_free(model, response, k)
            for j in range(len(weights) if are_free else 0):
                inverse.normal[i, k] += weights[j] * slopes[i, j] * slopes[k, j]

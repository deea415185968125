"""Control allocation: while some inputs are stuck, the free ones make up for them.

With B = ∂f/∂u, the stuck inputs fail to deliver B_s g_s, for their gaps g_s (see
`response_kernels.py`). The free inputs count on that effect, as an elbow's torque counts on the
shoulder's acceleration. They change by the damped least-squares solution

    Δ = argmin (B_f Δ - B_s g_s)' W (B_f Δ - B_s g_s) + λ² |Δ|²

between scaled signals. The diagonal W selects the states that the relative gain array pairs with
the free inputs.
"""

from __future__ import annotations

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.input_kernels import relative_gain
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.response import Response
from ocorg_ros.symbolic.array_kernels import dot, fill, floats, invert, put, transform
from ocorg_ros.symbolic.kernels import kernel

#: λ, and the least |W B_s g_s| to act on, as a share of a state's range in one sample. The
#: feedback copes with less.
LEAST_DEFICIT = 0.02


@kernel
def is_free(model: Formulas, response: Response, i: int) -> bool:
    """Whether an input acts as the model says."""
    is_suspect = response.stuck_signs[i] != 0.0 or response.pending[i] > 0
    return abs(response.gaps[i]) < 2.0 * response.floors[i] and not is_suspect


@kernel
def reallocate(model: Formulas, loop: Loop, response: Response, learnt: Array) -> None:
    """Add Δ to `loop.u`. `learnt` is the effect on x+ that the feedforward already cancels."""
    inverse, slopes, signs = response.inverse, response.inverse.slopes, response.stuck_signs
    deficit, weights = inverse.moved[: len(learnt)], inverse.following[: len(learnt)]
    fill(deficit, 0.0)
    fill(weights, 0.0)
    for i in range(model.INPUTS):
        gap = response.gaps[i] + dot(learnt, inverse.matrix[i]) + loop.u[i] - response.command[i]
        is_stuck = gap * signs[i] > 0.0  # a command that has turned back may act again
        for j in range(len(deficit)):
            deficit[j] += slopes[i, j] * gap / inverse.input_scales[i] if is_stuck else 0.0
            if is_free(model, response, i):
                weights[j] += max(relative_gain(model, inverse, i, j), 0.0)
    size = 0.0
    for j in range(len(deficit)):
        weights[j] = min(weights[j], 1.0)
        size, deficit[j] = max(size, abs(weights[j] * deficit[j])), weights[j] * deficit[j]
    if not size > LEAST_DEFICIT:
        return
    fill_normal_equations(model, response, weights, deficit)
    invert(inverse.inverse_normal, inverse.normal)
    transform(inverse.step, inverse.inverse_normal, inverse.trial)
    for i in range(model.INPUTS):
        loop.u[i] += inverse.step[i] * inverse.input_scales[i]
    put(loop.u, model.saturate(floats(loop.x), floats(loop.u)))


@kernel
def fill_normal_equations(model: Formulas, response: Response, weights: Array, goal: Array) -> None:
    """B_f' W B_f + λ² I into `inverse.normal`, and B_f' `goal` into `inverse.trial`."""
    inverse, slopes = response.inverse, response.inverse.slopes
    for i in range(model.INPUTS):
        inverse.trial[i] = dot(slopes[i], goal) if is_free(model, response, i) else 0.0
        for k in range(model.INPUTS):
            inverse.normal[i, k] = LEAST_DEFICIT**2 if i == k else 0.0
            are_free = is_free(model, response, i) and is_free(model, response, k)
            for j in range(len(weights) if are_free else 0):
                inverse.normal[i, k] += weights[j] * slopes[i, j] * slopes[k, j]

"""The range of the parameters in which the design's V still falls: a robust Lyapunov test.

With the linearised closed loop A and V = e'Pe, the decrease is D = P - A'PA. A change δ of the
parameters changes it by ΔD, and V still falls while |D^-½ ΔD D^-½| < 1. To first order in δ, the
square of that (Frobenius) norm is δ'Gδ. G is found at some sampled references.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.design import Design
from ocorg_ros.symbolic.formula import Formula

_REFERENCES = 6
_STATE_STEP, _PARAMETER_STEP = 1e-5, 1e-3  # of a scale, for forward differences


def range_forms(
    design: Design, formulas: Mapping[str, Formula], neutral: Array, sizes: Array
) -> Array:
    """G per sampled reference, stacked by rows. `sizes` are those of the parameters that vary."""
    plant, steady, count = design.plant, design.steady_states, len(sizes)
    if not count or design.options.robust or plant.rests_on_a_limit:
        return np.zeros((1, 1))
    n, references = plant.n, steady.references
    v = references.random(np.random.default_rng(0), 8 * _REFERENCES)
    v = steady.admitted(np.vstack([references.centre, v]))[:_REFERENCES]
    nominal, steps = steady.stacked(v), _PARAMETER_STEP * sizes
    gain, metric = design.feedback_at(v, nominal[:, :n], nominal[:, n:])
    # Axes: the parameter that is moved (none first), the reference, the state that is moved.
    w = (neutral + np.pad(np.diag(steps), ((1, 0), (n, 0))))[:, None]
    with np.errstate(all="ignore"):
        z = nominal + _steady_shifts(design, formulas, v, nominal, w)
        gains = gain.reshape(len(v), -1) + 0 * z[..., :1]
        if plant.model.feedback is not None:
            gains[..., : plant.m] = formulas["resting_input"](v, nominal, w)
        moves = _STATE_STEP * steady.scales[:n]
        x = z[..., None, :n] + np.vstack([np.zeros(n), np.diag(moves)])
        at = [item[..., None, :] for item in (v, z, nominal, gains, w)]
        following = formulas["dynamics"](x, formulas["control"](x, *at), at[-1])
        closed = transpose((following[..., 1:, :] - following[..., :1, :]) / moves[:, None])
        decrease = np.nan_to_num(metric - transpose(closed) @ metric @ closed)
    scaled = decrease * np.outer(steady.scales[:n], steady.scales[:n])
    values, vectors = np.linalg.eigh(scaled[0])
    root = vectors / np.sqrt(np.maximum(values, 1e-9 * values[:, -1:].clip(1e-300)))[:, None]
    changes = transpose(root) @ (scaled[1:] - scaled[0]) @ root / steps[:, None, None, None]
    return np.einsum("irab,jrab->rij", changes, changes).reshape(-1, count)


def _steady_shifts(
    design: Design, formulas: Mapping[str, Formula], v: Array, nominal: Array, w: Array
) -> Array:
    """One step of Newton's method toward the steady state of v under each w."""
    n, scales = design.plant.n, design.steady_states.scales

    def errors(z: Array, v: Array, w: Array) -> Array:
        following = formulas["dynamics"](z[..., :n], z[..., n:], w)
        return np.nan_to_num(formulas["unsteadiness"](z, following, v, w))

    changes, moves = errors(nominal, v, w), _STATE_STEP * np.diag(scales)
    slopes = transpose(errors(nominal[:, None] + moves, v[:, None], w[0]) - changes[0][:, None])
    sizes = np.abs(slopes).max(axis=2, keepdims=True) + 1e-300
    shifts = np.linalg.pinv(slopes / sizes) @ ((changes - changes[0])[..., None] / sizes)
    return -_STATE_STEP * scales * shifts[..., 0]

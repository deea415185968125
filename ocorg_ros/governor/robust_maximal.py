"""The maximal robust output admissible set of a linear plant (Kolmanovsky and Gilbert).

For x+ = A x + B v + E s with |s| <= 1, which holds disturbance and noise, the constraint C x <= b
at step k is tightened by the summed impulse response, sum over i < k of |C A^i E|.
"""

from __future__ import annotations

import functools

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.design import Design
from ocorg_ros.governor.maximal import (
    BACK_OFF,
    affine_maps,
    maximal_admissible_set,
    reference_domain,
)

#: A steady state keeps this slack beyond the summed response, so the set is finitely determined.
_SLACK_AT_REST = 1e-3
_MOST_STEPS = 100_000


@functools.lru_cache(maxsize=4)
def unsaturated_set(design: Design) -> tuple[Array, Array, Array]:
    """(H, b, d) of the true states with H (x, v) <= b; noise moves each row by at most d."""
    from scipy.optimize import linprog

    plant, options = design.plant, design.options
    n, o, noise = plant.n, plant.o, np.array(options.noise)
    step, command, outputs, input_map = affine_maps(design)
    noisy_input = command[:, :n] * noise
    on_input = plant.constraints.values.jacobian(1, plant.initial_state, plant.input_guess)
    offsets = -BACK_OFF - np.abs(on_input @ noisy_input).sum(axis=1)
    errors = np.hstack([np.diag(options.disturbance), input_map @ noisy_input])
    # Over z = (x, v, 1): the references whose steady state leaves room for the summed response.
    at_rest = outputs[:, n:] + outputs[:, :n] @ np.linalg.solve(
        np.eye(n) - step[:, :n], step[:, n:]
    )
    room = offsets - _summed_response(outputs[:, :n], step[:, :n], errors) - _SLACK_AT_REST
    on_references, limits = design.steady_states.references.halfspaces
    faces = np.vstack([at_rest[:, :o], on_references])
    ends = np.concatenate([room - at_rest[:, o], limits])
    if not linprog(np.zeros(o), faces, ends, bounds=(None, None), method="highs").success:
        return np.zeros((1, n + o)), np.full(1, -10.0), np.zeros(1)
    domain = reference_domain(n, faces, ends)
    found = maximal_admissible_set(
        np.vstack([step, np.eye(n + o + 1)[n:]]),
        outputs,
        offsets,
        domain,
        np.vstack([errors, np.zeros((o + 1, 2 * n))]),
    )
    normals = np.vstack([found.normals, domain[0][: len(room)]])
    bounds = np.concatenate([found.offsets, ends[: len(room)]]) - normals[:, -1]
    return normals[:, :-1], bounds, np.abs(normals[:, :n]) @ noise


def _summed_response(outputs: Array, closed: Array, errors: Array) -> Array:
    total = np.zeros(len(outputs))
    for _ in range(_MOST_STEPS):
        total += np.abs(outputs @ errors).sum(axis=1)
        errors = closed @ errors
        if (np.abs(outputs) @ np.abs(errors)).max() < 1e-12:
            break
    return total

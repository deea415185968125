"""The weights of the feedback design: the user's, or else Bryson's rule on the signals' ranges.

That alone has an input reach its limit at an error of about 30% of a reference's range, so a weak
actuator would creep over the last part of each move. Hence a reference's weight is raised where
the plant's frequency response shows that to be harmless.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.design import DesignOptions
from ocorg_ros.design.riccati import Weights, solve_riccati
from ocorg_ros.plant.scales import reference_slopes
from ocorg_ros.plant.steady_states import SteadyStates, typical_points

#: The weight on each, in units of its range; a state's is 1.
_ON_REFERENCES = 10.0
_ON_INPUTS = 1.0
#: The factors by which a reference's weight is raised, as far as the loop `_tolerates` it.
_FACTORS = (1, 4, 16)
#: In radians per sample. At this crossover, a command that is a sample late costs 14° of phase.
_CROSSOVER = 0.25
_FREQUENCIES = _CROSSOVER * 2.0 ** np.arange(-14, 5, 0.5)
_MOST_LINEARISED = 5


def design_weights(steady_states: SteadyStates, options: DesignOptions) -> Weights:
    """Q, R and N over all states, the memory of past commands included."""
    plant, scales = steady_states.plant, steady_states.scales
    if options.state_weight:
        on_states, on_inputs = np.array(options.state_weight), np.array(options.input_weight)
        return _assembled(steady_states, on_states, on_inputs, 0.0)
    z = typical_points(plant, steady_states.stacked(steady_states.references.samples(3)))
    on_states, on_inputs = scales[: plant.declared] ** -2.0, _ON_INPUTS * scales[plant.n :] ** -2.0
    forms = _ON_REFERENCES * _reference_forms(steady_states, z)
    weights = _assembled(steady_states, on_states, on_inputs, forms.sum(axis=0))
    if plant.model.feedback or len(plant.memory.rate_limited) or options.robust:
        return weights
    a, b = plant.linearise(*np.split(z[:: 1 + len(z) // _MOST_LINEARISED], [plant.n], axis=1))
    for added in np.diff(_FACTORS):
        for form in forms[~forms[:, plant.n :].any(axis=(1, 2))]:
            trial = weights._replace(q=weights.q + added * form[: plant.n, : plant.n])
            weights = trial if _tolerates(a, b, trial, scales[plant.n :]) else weights
    return weights


def _tolerates(a: Array, b: Array, weights: Weights, input_scales: Array) -> bool:
    """Whether the loop L = -K (zI - A)⁻¹ B stays stable under any saturation, and is slow.

    The first is the circle criterion: A is not unstable, and I + L is positive real.
    """
    gain = solve_riccati(a, b, weights)[0]
    if not np.isfinite(gain).all() or np.abs(np.linalg.eigvals(a)).max() > 1 + 1e-9:
        return False
    z = np.exp(1j * _FREQUENCIES)[:, None, None, None]
    response = np.linalg.solve(z * np.eye(a.shape[1]) - a, (b * input_scales)[None])
    loop = -gain / input_scales[:, None] @ response
    real_part = np.linalg.eigvalsh((loop + transpose(loop).conj()) / 2)
    beyond_crossover = np.linalg.norm(loop[_FREQUENCIES >= _CROSSOVER], 2, axis=(2, 3))
    return bool(real_part.min() > -1 and beyond_crossover.max() < 1)


def _assembled(
    steady_states: SteadyStates, on_states: Array, on_inputs: Array, on_references: Array | float
) -> Weights:
    plant = steady_states.plant
    n, memory = plant.n, plant.memory
    form = np.zeros((n + plant.m, n + plant.m)) + on_references
    # Sharing a command's weight with its past copies leaves the gain as it is, and P definite.
    shared = on_inputs / (1 + np.bincount(memory.owners, minlength=plant.m))
    form += np.diag(np.concatenate([on_states, shared[memory.owners], shared]))
    for index in memory.rate_limited:
        change = np.zeros(len(form))
        change[[n + index, memory.newest[index]]] = 1, -1
        allowed = 2 * min(memory.fall[index], memory.rise[index])
        # A change across what the rate allows costs as much as a command across its range.
        weight = on_inputs[index] * (steady_states.scales[n + index] / allowed) ** 2
        form += weight * np.outer(change, change)
    return Weights(form[:n, :n], form[n:, n:], form[:n, n:])


def change_weight(steady_states: SteadyStates) -> Array:
    """The model's weight on each state's change in one sample."""
    plant = steady_states.plant
    weight = np.zeros(plant.n)
    given = plant.model.change_weight
    weight[: plant.declared] = 0.0 if given is None else given
    return weight


def _reference_forms(steady_states: SteadyStates, z: Array) -> Array:
    """The squared error of each reference, in shares of its range, as a form in (x, u)."""
    plant = steady_states.plant
    slopes = np.nan_to_num(reference_slopes(plant, z))
    if not slopes.size:  # only `steady_state` tells what the references are
        travel = np.ptp(z[:, : plant.declared], axis=0)
        moved = travel > 0.01 * steady_states.scales[: plant.declared]
        weights = np.where(moved, 1 / np.where(moved, travel, 1.0) ** 2, 0.0)
        return np.diag(np.pad(weights, (0, z.shape[1] - plant.declared)))[None]
    return np.einsum("kij,kil->ijl", slopes, slopes) / len(z)

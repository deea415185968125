"""Explains why no feedback stabilizes a steady state, by the Hautus test on (A, B)."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.actuators import refuse_dead_zones
from ocorg_ros.design.admissible import at_reference
from ocorg_ros.errors import DesignError, InputError, ModelError
from ocorg_ros.plant.steady_states import SteadyStates


def not_stabilizable(steady: SteadyStates, v: Array) -> InputError:
    """The true cause of a Riccati or Lyapunov equation without a solution."""
    plant, where = steady.plant, at_reference(steady.plant, v)
    z = steady.stacked(v[None])
    a, b = (item[0] for item in _scaled_slopes(steady, z))
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return ModelError(
            f"The dynamics have no finite slope at the steady state {where}. Narrow the "
            "references, or add a limit that keeps the steady states away from there."
        )
    refuse_dead_zones(plant, z[0], where)
    if plant.model.feedback is not None:
        return ModelError(
            f"The model's feedback does not stabilize the plant {where}. Change its gains, or "
            "leave it out to have one designed."
        )
    mode = _uncontrollable_mode(a, b)
    if mode is None:
        return DesignError(
            f"With these weights the feedback takes more than ten million samples to settle "
            f"{where}. Leave weights.state and weights.input out, or raise sample_time."
        )
    names = ", ".join(np.array(plant.state_names)[np.abs(mode) > 0.3 * np.abs(mode).max()])
    nearby = z + 0.05 * steady.scales * np.random.default_rng(0).uniform(-1, 1, (16, z.shape[1]))
    if any(
        _uncontrollable_mode(*pair) is None
        for pair in zip(*_scaled_slopes(steady, nearby), strict=True)
    ):
        return DesignError(
            f"The model may well be right, but no smooth feedback can stabilize it at a linear "
            f"rate {where}: at rest the inputs cannot move {names}, although they can while the "
            "plant is in motion. That is so for a wheeled robot, which cannot slide sideways "
            "(Brockett's condition). ocorg needs such a feedback. Describe a point ahead of the "
            "axle by its two coordinates alone, or follow a path at a speed above zero, or keep "
            "the references away from where the inputs lose their effect."
        )
    return ModelError(
        f"The plant is not stabilizable {where}: a mode in {names} does not decay, and no input "
        "reaches it. Add an input that does, or leave out a state that only accumulates."
    )


def _scaled_slopes(steady: SteadyStates, z: Array) -> tuple[Array, Array]:
    n, scales = steady.plant.n, steady.scales
    a, b = steady.plant.linearise(z[:, :n], z[:, n:])
    return a * scales[:n] / scales[:n, None], b * scales[n:] / scales[:n, None]


def _uncontrollable_mode(a: Array, b: Array) -> Array | None:
    """The left eigenvector of a mode with |λ| >= 1 that fails the Hautus test, if there is one."""
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return np.ones(len(a))
    for value in np.linalg.eigvals(a):
        if abs(value) > 1 - 1e-6:
            left, strength, _ = np.linalg.svd(np.hstack([a - value * np.eye(len(a)), b]))
            if strength[-1] <= 1e-8 * strength[0]:
                return left[:, -1]
    return None

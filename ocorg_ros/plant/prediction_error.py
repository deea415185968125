"""The one-step prediction error y⁺ - f(y, u), and how much of it the declared bounds explain.

With x⁺ = f(x, u) + w and y = x + e, it is w + e⁺ + f(y - e, u) - f(y, u). The last difference is
evaluated at the corners of the box that bounds the noise e.
"""

from __future__ import annotations

import itertools

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant

_ROUNDING = 1e-12


def prediction_error(plant: Plant, y: Array, u: Array, next_y: Array) -> Array:
    """y+ - f(y, u), for one sample or a batch."""
    return next_y - plant.dynamics(y, u)


def noise_in_prediction(plant: Plant, y: Array, u: Array, noise: Array) -> Array:
    """The most that noise within its bounds adds to the prediction error, by either measurement."""
    if not noise.any():
        return np.zeros_like(y)
    predicted = plant.dynamics(y, u)[..., None, :]
    if plant.n > 8:  # too many corners; add up the states' effects
        moved = plant.dynamics(y[..., None, :] + np.diag(noise), u[..., None, :])
        return noise + 1.01 * np.abs(moved - predicted).sum(axis=-2)
    corners = np.array(list(itertools.product((-1, 1), repeat=plant.n))) * noise
    moved = plant.dynamics(y[..., None, :] + corners, u[..., None, :])
    return noise + np.abs(moved - predicted).max(axis=-2)


def share_of_bounds(
    plant: Plant, y: Array, u: Array, next_y: Array, disturbance: Array, noise: Array
) -> Array:
    """Per state: the prediction error over the most the bounds explain. Above 1, they are left."""
    allowed = disturbance + noise_in_prediction(plant, y, u, noise)
    return np.abs(prediction_error(plant, y, u, next_y)) / (allowed + _ROUNDING * (1 + np.abs(y)))

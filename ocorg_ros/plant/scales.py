"""A typical size for each signal, so that weights and tolerances do not depend on units."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant

_MOST_LINEARISED = 16  # points, roughly
_BALANCING_ROUNDS = 60
#: Within this share of its range from a limit, an input counts as being on it.
_INSET = 0.05
#: A step response is evaluated after 1, 2, 4, ... samples, this many times.
_DOUBLINGS = 24


def signal_scales(plant: Plant, z: Array) -> Array:
    """Each signal's range, given some typical points z = (x, u).

    A signal without two limits takes the largest of its spread over the points, its step response,
    and its size by matrix balancing: s_i = sqrt(max_j G_ij s_j * min_j s_j / G_ji), where G is the
    mean of |[A B]| off the diagonal. The others then move it as strongly as it moves them. For the
    speed of a mass that is about sqrt(range of position * range of acceleration).
    """
    low = np.concatenate([plant.state_low, plant.input_low])
    ranges = np.concatenate([plant.state_high, plant.input_high]) - low
    free = ~np.isfinite(ranges)
    if not free.any():
        return ranges
    spread = np.ptp(z, axis=0)
    names = plant.state_names + plant.input_names
    for name, width in zip(plant.reference_names, plant.declared_references.width, strict=True):
        if name in names and len(z) == 1:
            spread[names.index(name)] = width
    # On its limit an input may lose effects, as a current at zero loses its heating.
    inset = _INSET * np.where(free, 0.0, ranges)[plant.n :]
    x, u = np.split(z[:: max(len(z) // _MOST_LINEARISED, 1)], [plant.n], axis=1)
    rests = (np.minimum(u - plant.input_low, plant.input_high - u) <= inset).all(axis=0)
    slopes, rows = _slopes(plant, x, np.where(rests, plant.input_guess, u))
    influence = np.zeros((len(ranges), len(ranges)))
    influence[: plant.n] = np.abs(slopes).mean(axis=0)
    np.fill_diagonal(influence, 0.0)
    with np.errstate(divide="ignore"):
        ceiling = 1 / np.abs(rows).mean(axis=0).max(axis=0)
    # A spread that is only rounding must not count as a size.
    spread = np.where(spread > 1e-9 * np.abs(z).max(axis=0), spread, 0.0)
    scales = np.where(free, 0.0, ranges)
    with np.errstate(all="ignore"):
        response = _step_response(slopes, rows[..., : plant.n], scales[plant.n :])
        spread[: plant.n] = np.maximum(spread[: plant.n], response)
        for _ in range(_BALANCING_ROUNDS):
            caused = (influence * scales).max(axis=1)
            known = np.where(scales > 0, scales, np.inf)
            tolerated = np.minimum((known[:, None] / influence).min(axis=0), ceiling)
            balanced = np.sqrt(np.where(caused > 0, caused, tolerated) * tolerated)
            balanced = np.where(np.isfinite(tolerated), balanced, caused)
            balanced = np.where(np.isfinite(balanced), np.maximum(balanced, spread), spread)
            # Half a step, since a chain of free signals would swing back and forth.
            balanced = np.where(scales > 0, np.sqrt(balanced * scales), balanced)
            scales = np.where(free, balanced, ranges)
    magnitude = np.abs(z).max(axis=0)
    scales = np.where(scales > 0, scales, np.where(magnitude > 0, magnitude, 1.0))
    scales[plant.declared : plant.n] = plant.memory_at_rest(scales[plant.n :])
    return scales


def reference_slopes(plant: Plant, z: Array) -> Array:
    """d(reference) / d(x, u) at each point, in shares of the references' ranges."""
    n = plant.n
    if plant.reference_of(plant.initial_state, plant.input_guess) is None:
        return np.zeros((len(z), 0, z.shape[1]))
    example = np.concatenate([plant.initial_state, plant.input_guess])
    output = plant.formula("output", lambda z: plant.reference_of(z[:n], z[n:]), [example])
    return output.jacobian(0, z) / plant.declared_references.width[:, None]


def constraint_slopes(plant: Plant, x: Array, u: Array) -> Array:
    """d(scaled constraint) / d(x, u) at each point; zero where it is not finite."""
    slopes = np.concatenate([plant.constraints.values.jacobian(k, x, u) for k in (0, 1)], axis=-1)
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def _slopes(plant: Plant, x: Array, u: Array) -> tuple[Array, Array]:
    """[A B] at each point, and the slopes of the scaled constraints and references."""
    slopes = np.nan_to_num(np.concatenate(plant.linearise(x, u), axis=2), posinf=0.0, neginf=0.0)
    rows = [constraint_slopes(plant, x, u), reference_slopes(plant, np.hstack([x, u]))]
    return slopes, np.nan_to_num(np.concatenate(rows, axis=1))


def _step_response(slopes: Array, rows: Array, steps: Array) -> Array:
    """How far these steps of the inputs move each state, until one of `rows` has changed by 1."""
    n = slopes.shape[1]
    power, response = slopes[..., :n], slopes[..., n:] * steps
    farthest, is_within = np.zeros_like(response), np.ones_like(response[:, :1], dtype=bool)
    for _ in range(_DOUBLINGS):
        change = np.abs(rows @ response).max(axis=1, keepdims=True)
        within = np.nan_to_num(np.abs(response) / np.maximum(change, 1.0), posinf=0.0)
        farthest = np.where(is_within, np.maximum(farthest, within), farthest)
        is_within &= change < 1
        response, power = response + power @ response, power @ power
    is_unbounded = is_within & ~(np.abs(response) < 1.5 * farthest)  # such as a heading
    return np.median(np.where(is_unbounded, 0.0, farthest).max(axis=2), axis=0)

"""The discrete Riccati equation, for a batch of linearisations at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, transpose

#: Enough for a closed-loop mode that decays by 1e-7 per sample.
DOUBLINGS = 28


class Weights(NamedTuple):
    """The stage cost xᵀ Q x + uᵀ R u + 2 xᵀ N u of the feedback design."""

    q: Array
    r: Array
    cross: Array


def stage_weights(weights: Weights, change: Array, a: Array, b: Array) -> Weights:
    """Per linearisation, the weights with sum_i change_i (x+_i - x_i)² added."""
    drift, weighted = a - np.eye(len(change)), change[:, None] * b
    return Weights(
        weights.q + transpose(drift) @ (change[:, None] * drift),
        weights.r + transpose(b) @ weighted,
        weights.cross + transpose(drift) @ weighted,
    )


def solve_riccati(a: Array, b: Array, weights: Weights) -> tuple[Array, Array]:
    """(K, P) of u = K x, by the doubling algorithm; NaN where no gain stabilizes (A, B)."""
    # In units of the weights, pivoting and the test for the end do not depend on the user's.
    columns = np.diagonal(weights.q, axis1=-2, axis2=-1)[..., None, :] ** -0.5
    rows = transpose(columns)
    a, b = a * columns / rows, b / rows
    q, r, cross = weights.q * columns * rows, weights.r, weights.cross * rows
    decoupling = _inverse(r) @ transpose(cross)
    metric = np.full(a.shape, np.nan)
    active = np.flatnonzero(np.isfinite(a).all(axis=(1, 2)) & np.isfinite(b).all(axis=(1, 2)))
    power, reach = (a - b @ decoupling)[active], (b @ _inverse(r) @ transpose(b))[active]
    cost = np.broadcast_to(q - cross @ decoupling, a.shape)[active]
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            inverse = _inverse(np.eye(a.shape[1]) + reach @ cost)
            carried = inverse @ power
            reach = reach + power @ inverse @ reach @ transpose(power)
            cost = cost + transpose(power) @ cost @ carried
            power = power @ carried
            left = np.abs(power).max(axis=(1, 2))
            metric[active[left < 1e-8]] = cost[left < 1e-8]
            going = (left >= 1e-8) & (left < 1e30)
            active, power, reach, cost = active[going], power[going], reach[going], cost[going]
            if not len(active):
                break
        metric = (metric + transpose(metric)) / 2
        weighted = transpose(b) @ metric
        gain = -_inverse(r + weighted @ b) @ (weighted @ a + transpose(cross))
    return gain / columns, metric / columns / rows


def _inverse(matrices: Array) -> Array:
    """NaN for the singular ones, where numpy would refuse the whole batch."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        inverse = np.full(matrices.shape, np.nan)
        inverse[regular] = np.linalg.inv(matrices[regular])
        return inverse


def cost_to_go(closed: Array, gain: Array, weights: Weights) -> Array:
    """P of a given feedback; NaN where that is not stable."""
    mixed = weights.cross @ gain
    stage = weights.q + transpose(gain) @ weights.r @ gain + mixed + transpose(mixed)
    metric = np.full(closed.shape, np.nan)
    for node in np.flatnonzero(np.isfinite(closed).all(axis=(1, 2))):
        if np.abs(np.linalg.eigvals(closed[node])).max() < 1 - 1e-7:
            metric[node] = _sum_over_time(closed[node], stage[node])
    return (metric + transpose(metric)) / 2


def _sum_over_time(closed: Array, stage: Array) -> Array:
    """The P with P = Aᵀ P A + Q for a stable A, by Smith's doubling. Nodes run this, not SciPy."""
    total, power = stage, closed
    for _ in range(2 * DOUBLINGS):
        total, before, power = total + power.T @ total @ power, total, power @ power
        if (total == before).all():
            break
    return total

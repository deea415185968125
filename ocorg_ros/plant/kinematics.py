"""Finds the states that are a position and its speed."""

from __future__ import annotations

import numpy as np

from ocorg_ros.plant.plant import Plant

_POINTS = 12
#: As shares of a signal's range: the points' distance from the first state, and a speed's misfit.
_SPREAD, _TOLERANCE = 0.1, 0.02


def position_speed_pairs(plant: Plant) -> list[tuple[int, int]]:
    """The (i, j) for which dx_i/dt = x_j, at sampled points around the first state.

    Over one sample, x_i then changes by the sample time times a value between x_j and x_j⁺.
    """
    if plant.model.setpoints:
        return [(joint, plant.m + joint) for joint in range(plant.m)]
    n, rng = plant.declared, np.random.default_rng(0)
    first = np.concatenate([plant.initial_state, plant.input_guess])
    ranges = np.concatenate(
        [plant.state_high - plant.state_low, plant.input_high - plant.input_low]
    )
    ranges = np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(first), 1.0))
    z = first + _SPREAD * ranges * rng.uniform(-1, 1, (_POINTS, len(first)))
    x = z[:, : plant.n]
    before, after = x[:, :n], plant.dynamics(x, plant.clip_input(z[:, plant.n :]))[:, :n]
    known = np.isfinite(after).all(axis=1)
    before, after = before[known], after[known]
    slopes, means = (after - before) / plant.sample_time, (after + before) / 2
    allowed = np.abs(after - before) / 2 + _TOLERANCE * ranges[:n]
    fits = (np.abs(slopes[:, :, None] - means[:, None, :]) <= allowed[:, None, :]).mean(axis=0)
    # A fast state changes so much within a sample that this alone would fit any position.
    by_speed = np.abs(np.nan_to_num(plant.linearise(x[known], z[known, plant.n :])[0][:, :n, :n]))
    weight = np.median(by_speed, axis=0) / plant.sample_time
    is_pair = (fits > 0.8) & (weight > 0.05) & (weight < 1.5) & ~np.eye(n, dtype=bool)
    return [
        (i, int((weight[i] * is_pair[i]).argmax()))
        for i in range(n)
        if is_pair[i].any() and known.sum() > _POINTS // 2
    ]

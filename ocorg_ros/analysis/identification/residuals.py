"""One-step prediction errors y_{t+1} - f(y_t, u_t), where every state is measured."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.prediction_error import (
    noise_in_prediction,
    prediction_error,
    share_of_bounds,
)

_ROWS_PER_CHUNK = 2000  # each row is predicted from every corner of the noise's box


class Residuals:
    """`values` is y+ - f(y, u) for each pair of consecutive samples whose states were all read.

    `rows` is the record's row of each pair's later sample.
    """

    def __init__(self, record: Record) -> None:
        self.model = record.model
        self._plant = cast(Plant, record.model)  # it has `n` and `dynamics`, with `known` as u
        states = record.readings[:, : record.model.n]
        with np.errstate(all="ignore"):
            values = prediction_error(self._plant, states[:-1], record.known[:-1], states[1:])
        usable = np.flatnonzero(record.linked[:-1] & np.isfinite(values).all(axis=1))
        self.rows, self.values = usable + 1, values[usable]
        self.y, self.known, self._next_y = states[usable], record.known[usable], states[self.rows]

    @cached_property
    def largest(self) -> Array:
        """Per state, the largest magnitude; 0 where the model is exact to rounding."""
        none = np.zeros(self.model.n)
        inexact = (self.shares(none, none) > 1).any(axis=0)
        return np.where(inexact, np.abs(self.values).max(axis=0, initial=0.0), 0.0)

    def shares(self, disturbance: Array, noise: Array) -> Array:
        """Each residual over the most that these bounds explain."""
        parts = self._chunks(self.y, self.known, self._next_y)
        return np.vstack(
            [share_of_bounds(self._plant, y, u, then, disturbance, noise) for y, u, then in parts]
        )

    def beyond_noise(self, noise: Array) -> Array:
        """Each residual's magnitude, less the most that noise within these bounds adds to it."""
        parts = self._chunks(self.y, self.known)
        explained = np.vstack([noise_in_prediction(self._plant, y, u, noise) for y, u in parts])
        return np.abs(self.values) - np.nan_to_num(explained)

    def _chunks(self, *arrays: Array) -> list[list[Array]]:
        starts = range(0, max(len(self.y), 1), _ROWS_PER_CHUNK)
        return [[item[at : at + _ROWS_PER_CHUNK] for item in arrays] for at in starts]

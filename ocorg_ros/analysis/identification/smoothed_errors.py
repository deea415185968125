"""The model's error where some states have no sensor, so that one-step residuals do not exist.

w and e are taken along the `Smoother`'s path instead. Declared bounds W and E explain the record if

    min over x of  max(|w_t / W|, |e_t / E|)  <=  1,

which is a set-membership test. The minimax is approximated from above, so a yes is proved by the
path that was found, and a no is not.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ocorg_ros.analysis.identification.bounds import FEWEST_RESIDUALS, Bounds, with_safety_factor
from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.analysis.identification.smoother import ROUNDING, Sizes, Smoother
from ocorg_ros.arrays import Array

_ROUNDS = 60  # of reweighting
_MOST_WEIGHT_FACTOR = 1e4
_DEVIATIONS_OF_AN_ESTIMATE = 3.0  # the noise bound of a state with no sensor


class SmoothedErrors:
    """`values` holds the disturbance that leads to each of `rows`, along the likeliest path."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.rows = np.flatnonzero(record.linked) + 1
        self._sizes: list[Sizes] = []
        self._paths, self._final_deviation, parts = [], np.zeros(record.model.n), []
        for piece in record.pieces():
            smoother = Smoother(piece)
            try:
                parts.append(self._smoothed(smoother))
            except np.linalg.LinAlgError:  # as in a run that diverged
                parts.append(np.full(smoother.is_used.shape, np.inf))
            self._paths.append(smoother.x)
        errors, self._sensitivity = np.vstack(parts), smoother.sensitivity
        self.values = errors[self.rows - 1, smoother.w]
        self._largest_e = np.abs(errors[:, smoother.e]).max(axis=0)

    @cached_property
    def largest(self) -> Array:
        """Per state, the largest magnitude; 0 where the model is exact to rounding."""
        return np.abs(self.values).max(axis=0, initial=0.0)

    def suggest_bounds(self) -> Bounds | None:
        """For a state with no sensor, the noise bound is one on the error of its estimate."""
        model = self._record.model
        if not np.isfinite(self.largest).all():
            return None
        if not self._sizes:
            return Bounds((0.0,) * model.n, (0.0,) * model.n)
        if len(self.rows) < FEWEST_RESIDUALS:
            return None
        # A uniform variable's bound is √3 deviations.
        sizes = zip(*self._sizes, strict=True)
        disturbance, noise = (np.sqrt(3) * np.max(item, axis=0) for item in sizes)
        noise = np.max(
            [noise, self._largest_e, np.sqrt(3) * _noise_by_differences(self._record)], axis=0
        )
        of_states = _DEVIATIONS_OF_AN_ESTIMATE * self._final_deviation
        of_states[model.measured] = noise[: len(model.measured)]
        for slopes, needed in zip(self._sensitivity, noise, strict=True):
            if 0 < (covered := slopes @ of_states) < needed:
                of_states = np.where(slopes > 0, of_states * needed / covered, of_states)
        return Bounds(
            with_safety_factor(np.maximum(disturbance, self.largest)), with_safety_factor(of_states)
        )

    def shares(self, disturbance: Array, noise: Array) -> Array:
        """Per row and state, the error over its bound, on the minimax path."""
        parts = []
        for piece, path in zip(self._record.pieces(), self._paths, strict=True):
            smoother = Smoother(piece)
            smoother.x = path
            try:
                shares = _minimax_shares(smoother, Sizes(disturbance, self._sensitivity @ noise))
            except np.linalg.LinAlgError:
                shares = np.full(smoother.is_used.shape, np.inf)
            # A reading is_used against the state that moves it most.
            by_state = np.roll(shares[:, smoother.w], 1, axis=0)
            states = (self._sensitivity * smoother.scales).argmax(axis=1)
            for state, of_sensor in zip(states, shares[:, smoother.e].T, strict=True):
                by_state[:, state] = np.maximum(by_state[:, state], of_sensor)
            parts.append(by_state)
        whole = np.vstack(parts)
        first = self.rows[~np.isin(self.rows - 1, self.rows)] - 1
        whole[first + 1] = np.maximum(whole[first + 1], whole[first])
        return whole[self.rows]

    def _smoothed(self, smoother: Smoother) -> Array:
        """The errors along the likeliest path; zero if they are all rounding."""
        sizes = None if smoother.is_exact() else smoother.likeliest_sizes()
        if sizes is None or smoother.is_exact():
            return np.zeros(smoother.is_used.shape)
        self._sizes.append(sizes := smoother.largest_plausible(sizes))
        self._final_deviation = np.maximum(self._final_deviation, smoother.final_deviation(sizes))
        return smoother.errors()


def _noise_by_differences(record: Record) -> Array:
    """Each sensor's standard deviation, without the model: by the median of |Δ³y|."""
    unbroken = record.step[3:] - record.step[:-3] == 3
    changes = np.abs(np.diff(record.readings, 3, axis=0))[unbroken]
    known = [column[np.isfinite(column)] for column in changes.T]
    medians = np.array([np.median(column) if len(column) else 0.0 for column in known])
    return medians / (0.6745 * np.sqrt(20))  # Δ³ of white noise has √20 times its deviation


def _minimax_shares(smoother: Smoother, bounds: Sizes) -> Array:
    """Lawson's algorithm: least squares, reweighted toward the largest errors."""
    scales = np.append(smoother.scales, smoother.sensor_scales)
    limits = np.concatenate(bounds) / scales
    limits = scales * np.maximum(limits, max(1e-4 * limits.max(), ROUNDING))
    weights = smoother.weights(Sizes(limits[smoother.w], limits[smoother.e]))
    start, path = smoother.solve(weights), smoother.x

    def rounds(drops_outliers: bool) -> Iterator[Array]:
        smoother.x, errors, emphasis = path, start, np.ones(len(limits))
        for count in range(_ROUNDS):
            yield (shares := np.abs(errors[:, : len(limits)]) / limits)
            if not shares.max() > 1e-3:
                return
            growth = (shares / min(0.9 * shares.max(), 0.95)).clip(0.7, 2.0)
            emphasis = (emphasis * growth).clip(1, _MOST_WEIGHT_FACTOR)
            factors = (
                np.minimum(emphasis, 100 / shares.clip(1, 30) ** 4) if drops_outliers else emphasis
            )
            if count % 10 == 0:
                smoother.linearise()
            factors = np.pad(factors, ((0, 0), (0, len(smoother.scales))), constant_values=1)
            errors = smoother.step(weights * factors, errors)

    best = min(rounds(drops_outliers=False), key=np.max)
    if best.max() <= 1:
        return best
    # A minimax spreads an outlier over its neighbours. Taking weight off it shows where it is.
    return min(rounds(drops_outliers=True), key=lambda shares: (shares > 1).sum()).clip(
        0, best.max()
    )

"""Suggests bounds on the disturbance w and the noise e, where every state is measured.

With A = ∂f/∂x, the one-step residual is w_t + e_{t+1} - A e_t. White w has a flat spectrum, while
that of the noise's part is |exp(iω) - A|² var e, which is small at low frequencies. Fitting the two
to the periodogram (Whittle's likelihood) gives both variances. The bounds are √3 standard
deviations, as for a uniform variable, raised until they cover every residual.
"""

from __future__ import annotations

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np
from scipy.ndimage import convolve1d, median_filter
from scipy.optimize import nnls

from ocorg_ros.analysis.identification.residuals import Residuals
from ocorg_ros.arrays import Array, Indices, Mask

SAFETY_FACTOR = 1.2
FEWEST_RESIDUALS = 50
_SLOW_SAMPLES = 65  # width of the Hann window whose moving average counts as the model's bias
_STANDARD_ERRORS = 2.0  # added to each variance
_BANDS = 48  # of frequency, spaced logarithmically
_MEDIAN_SAMPLES = 15  # width of the median filter that finds outliers


@dataclass(frozen=True)
class Bounds:
    """Per state, as for `robust.disturbance` and `robust.noise`."""

    disturbance: tuple[float, ...]
    noise: tuple[float, ...]

    def __bool__(self) -> bool:
        return any(self.disturbance + self.noise)


def suggest_bounds(residuals: Residuals) -> Bounds | None:
    """Bounds that explain every residual with room to spare; None if the run is too short."""
    largest = residuals.largest
    if not len(residuals.rows) or largest.any() and len(residuals.rows) < FEWEST_RESIDUALS:
        return None
    disturbance, noise = _separate(residuals, largest) if largest.any() else (largest, largest)
    return Bounds(with_safety_factor(disturbance), with_safety_factor(noise))


def _separate(residuals: Residuals, largest: Array) -> tuple[Array, Array]:
    """The bounds on w and on e, before the safety factor."""
    window = np.hanning(_SLOW_SAMPLES + 2)[1:-1]
    window /= window.sum()
    slow = convolve1d(residuals.values, window, axis=0, mode="constant")
    # Near the ends the window is cut off, and the noise under it no longer cancels.
    ends = _SLOW_SAMPLES // 2 if len(slow) > _SLOW_SAMPLES else 0
    bias = np.abs(slow[ends : len(slow) - ends]).max(axis=0)

    variances, errors = _fit_variances(residuals, largest)
    # A uniform variable's bound is √3 deviations. Heavier tails show up as residuals below.
    random, noise = np.sqrt(3 * (variances + _STANDARD_ERRORS * errors))
    by_chance = 2 * np.sqrt(variances[0] * (window**2).sum())
    disturbance = np.minimum(random + np.maximum(bias - by_chance, 0), largest)

    unexplained = residuals.beyond_noise(np.minimum(noise, largest)) > SAFETY_FACTOR * disturbance
    outliers = _outliers(residuals.values - slow, unexplained)
    mostly_noise = variances[1] > variances[0]
    noise = np.minimum(np.maximum(noise, np.where(mostly_noise, outliers, 0)), largest)
    rest = residuals.beyond_noise(noise).max(axis=0)
    return np.where(largest > 0, np.maximum(disturbance, rest), 0), noise


def _outliers(values: Array, unexplained: Mask) -> Array:
    """Per state, the largest outlier of the sensor among the `unexplained` residuals.

    In the residuals' running sum an outlier is a spike, and a disturbance a step. A median filter
    removes only the spike.
    """
    drift = np.cumsum(np.pad(values, ((1, 0), (0, 0))), axis=0)
    off = np.abs(drift - median_filter(drift, (_MEDIAN_SAMPLES, 1), mode="mirror"))
    return np.where(unexplained, np.maximum(off[:-1], off[1:]), 0).max(axis=0)


def _fit_variances(residuals: Residuals, largest: Array) -> tuple[Array, Array]:
    """Variances of w and e (rows) by Whittle's likelihood, and their standard errors.

    The spectrum of residual i is var w_i + Σ_j |δ_ij exp(iω) - A_ij|² var e_j.
    """
    active = np.flatnonzero(largest)
    size, scale = len(active), largest[active]
    power, cosines, counts = _band_powers(residuals.values[:, active] / scale)
    spread = np.unique(np.linspace(0, len(residuals.rows) - 1, 500).astype(int))
    a = residuals.model.by_state(residuals.y[spread], residuals.known[spread])
    a = a[:, active][:, :, active] * scale / scale[:, None]
    unbroken = np.mean(np.diff(residuals.rows) == 1)  # neighbours across a gap share no noise
    cross_term = 2 * unbroken * np.diag(a.mean(axis=0).diagonal()) * cosines[:, None, None]
    of_noise = np.eye(size) + (a**2).mean(axis=0) - cross_term
    of_disturbance = np.broadcast_to(np.eye(size), of_noise.shape)
    basis = np.concatenate([of_disturbance, of_noise], axis=2).reshape(-1, 2 * size)

    observed, precision = power.ravel(), np.repeat(np.sqrt(counts), size)
    expected = np.broadcast_to(power.mean(axis=0), power.shape).ravel()
    for _ in range(12):  # reweighted least squares: a periodogram scatters as its mean
        weights = precision / np.maximum(expected, 1e-12)
        weighted = basis * weights[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        found = nnls(weighted / lengths, observed * weights, maxiter=100 * size)[0] / lengths
        expected = (expected + basis @ found) / 2
    # With the ridge, a direction that is not identifiable gets a huge error.
    information = (weighted / lengths).T @ (weighted / lengths) + 1e-12 * np.eye(2 * size)
    results = np.zeros((2, 2, len(largest)))
    errors = np.sqrt(np.linalg.inv(information).diagonal()) / lengths
    results[..., active] = np.reshape([found, errors], (2, 2, size)) * scale**2
    return results[0], results[1]


def _band_powers(values: Array) -> tuple[Array, Array, Indices]:
    """Per band above the slow part: the mean periodogram, the mean cos ω, and its line count."""
    length = len(values)
    from_end = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length))
    taper = np.sin(np.pi / 2 * np.minimum(from_end / (0.1 * length), 1))[:, None] ** 2
    spectrum = np.fft.rfft(taper * (values - values.mean(axis=0)), axis=0)
    power = np.abs(spectrum) ** 2 / (taper**2).sum()
    lowest = max(length // (2 * _SLOW_SAMPLES), 2)
    edges = np.unique(np.geomspace(lowest, len(power), _BANDS + 1).round().astype(int))
    starts, counts = edges[:-1], np.diff(edges)
    cosines = np.cos(2 * np.pi * np.fft.rfftfreq(length))
    return (
        np.add.reduceat(power, starts) / counts[:, None],
        np.add.reduceat(cosines, starts) / counts,
        counts,
    )


def with_safety_factor(bounds: Array) -> tuple[float, ...]:
    """With the safety factor, and rounded up to two digits."""
    two_digits = Context(prec=2, rounding=ROUND_CEILING)
    return tuple(float(two_digits.create_decimal(SAFETY_FACTOR * item)) for item in bounds.tolist())

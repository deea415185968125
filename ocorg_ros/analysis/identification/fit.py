"""Prediction-error fit of a model's parameters θ to a record, within their bounds.

    min over θ of  min over x of  J(x, θ) = Σ |w_t / W|² + |e_t / E|²

The `Smoother` solves the inner problem, and a trust-region least-squares search the outer one
(variable projection). For a linear model, the inner minimum is the sum of the Kalman filter's
squared normalised innovations. With W/E near 0 this becomes an output-error fit.

The standard errors come from the sandwich covariance (SᵀS)⁻¹ SᵀΣS (SᵀS)⁻¹, where S is the
derivative of the weighted errors by θ, and Σ their variance under the maximum-likelihood W and E.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.analysis.identification.smoother import LEAST_RATIO, Sizes, Smoother
from ocorg_ros.arrays import Array

#: The largest `Smoother.growth` at which a simulation is still compared with the record.
MOST_GROWTH = 2.0
#: Tikhonov weight on the relative change of θ. A parameter that is not identifiable stays put.
_REGULARISATION = 1e-2


@dataclass(frozen=True)
class Estimate:
    """A parameter's fitted value.

    Args:
        value: To six digits, as it is printed.
        standard_error: Under the noise and the disturbance that the record shows.
        model: The value that the model has.
        bounds: Those of the search.
        at_bound: Whether a bound stopped it.
        determined: Whether two standard errors are below its scale, and half its range.
    """

    value: float
    standard_error: float
    model: float
    bounds: tuple[float, float]
    at_bound: bool
    determined: bool


def fit_parameters(record: Record) -> dict[str, Estimate]:
    """An output-error fit for an open-loop record of a stable plant.

    Under feedback that fit is biased, since u is correlated with w, and an unstable plant cannot be
    simulated. There W and E keep their maximum-likelihood values.
    """
    search = _Search(record)
    smoother = search.smoother
    for _ in range(3):  # a wrong start looks like a disturbance, which keeps the path on the data
        likeliest = sizes = smoother.likeliest_sizes()
        before = search.values
        search.minimise(sizes)
        if (np.abs(search.values - before) < 1e-3 * search.units).all():
            break
    if record.open_loop and smoother.growth() < MOST_GROWTH:
        least = max(1 / len(record.step), LEAST_RATIO)
        for ratio in (np.sqrt(least) / 3, least, least):
            sizes = smoother.sizes(smoother.rms_output_error(), ratio)
            search.minimise(sizes)
        likeliest = Smoother(smoother.record).likeliest_sizes()
    errors = search.standard_errors(sizes, likeliest)
    columns = zip(
        record.model.fitted, search.values, errors, *search.bounds, search.units, strict=True
    )
    return {
        name: _estimate(getattr(record.model.plant.par, name), *rest) for name, *rest in columns
    }


def _estimate(
    model: float, value: float, error: float, low: float, high: float, unit: float
) -> Estimate:
    near = 1e-4 * max(abs(value), 1e-2 * unit)
    at_bound = bool(min(value - low, high - value) < near)
    if at_bound and abs(value - model) < near:  # the model's own value, such as no payload
        value, at_bound = model, False
    return Estimate(
        value=float(np.clip(float(f"{value:.6g}"), low, high)),
        standard_error=float(error),
        model=model,
        bounds=(float(low), float(high)),
        at_bound=at_bound,
        determined=bool(2 * error < min(max(abs(value), unit), (high - low) / 2)),
    )


class _Search:
    """The outer problem. `values` is θ, and `units` the scale of each parameter."""

    def __init__(self, record: Record) -> None:
        model = record.model
        self.bounds = np.array([model.plant.parameter_range(name) for name in model.fitted]).T
        self.values = model.nominal[-len(model.fitted) :].clip(*self.bounds)
        widths = np.where(np.isfinite(np.ptp(self.bounds, axis=0)), np.ptp(self.bounds, axis=0), 1)
        self.units = np.where(self.values, np.abs(self.values), widths)
        self.smoother = Smoother(record.with_values(self.values))

    def minimise(self, sizes: Sizes) -> None:
        smoother, weights = self.smoother, self.smoother.weights(sizes)
        accepted = [smoother.x]

        def residuals(scaled: Array) -> Array:
            smoother.record, smoother.x = smoother.record.with_values(unscaled(scaled)), accepted[0]
            errors = np.sqrt(weights) * smoother.solve(weights)
            return np.append(errors, _REGULARISATION * (scaled - 1))

        def jacobian(scaled: Array) -> Array:
            accepted[0] = smoother.x  # it is asked for only after a step that succeeded
            return np.vstack([self._slopes(weights), _REGULARISATION * np.eye(len(scaled))])

        # SciPy's first trust radius is the norm of the start, so the start is scaled to ones.
        start = self.values.copy()

        def unscaled(scaled: Array) -> Array:
            return start + (scaled - 1) * self.units

        bounds = 1 + (self.bounds - start) / self.units
        found = least_squares(
            residuals, np.ones(len(start)), jacobian, bounds, ftol=1e-7, xtol=1e-7, max_nfev=40
        )
        residuals(found.x)
        self.values = unscaled(found.x).clip(*self.bounds)

    def standard_errors(self, assumed: Sizes, actual: Sizes) -> Array:
        """Of a fit weighted with the `assumed` sizes, if the errors have the `actual`."""
        smoother, weights = self.smoother, self.smoother.weights(assumed)
        slopes = self._slopes(weights)
        # With the ridge, a direction that is not identifiable gets a huge error.
        information = slopes.T @ slopes
        ridge = np.diag(1e-14 * information.diagonal() + _REGULARISATION**2)
        inverse = np.linalg.inv(information + ridge)
        variances = weights * np.concatenate([*actual, smoother.scales]) ** 2
        spread = (slopes * variances.reshape(-1, 1)).T @ slopes + ridge
        return np.sqrt(np.abs((inverse @ spread @ inverse).diagonal())) * self.units

    def _slopes(self, weights: Array) -> Array:
        """S: the derivative of the weighted errors by θ, with x following at its optimum."""
        smoother, record = self.smoother, self.smoother.record
        smoother.linearise()
        slopes = -record.model.by_fitted(smoother.x, record.known) * self.units
        changes = np.pad(slopes, ((0, 0), (0, record.model.n), (0, 0)))
        rest = smoother.projected(weights, changes)
        return (np.sqrt(weights)[..., None] * rest).reshape(-1, len(self.units))

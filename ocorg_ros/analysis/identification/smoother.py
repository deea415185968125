"""Fixed-interval smoothing: the maximum a posteriori path of the states, given a whole record.

    min over x_0 ... x_N of  J = Σ |w_t / W|² + |e_t / E|²,
    where  w_t = x_{t+1} - f(x_t, u_t)  and  e_t = y_t - h(x_t, u_{t-1})

It is solved by Gauss-Newton steps, which is the iterated extended Kalman smoother in batch form.
The normal equations are banded, so their Cholesky factor takes time linear in N. As W/E tends to 0,
the path becomes a simulation from the best initial state, without the divergence that simulating an
unstable plant has. W and E themselves are estimated by maximum likelihood.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize_scalar

from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.arrays import Array, transpose

#: An error below this share of its signal's scale is rounding.
ROUNDING = 1e-11
#: The range of W/E, each as a share of its scale. Beyond it the normal equations lose all digits.
LEAST_RATIO, MOST_RATIO = 1e-4, 1e2
_MOST_STEPS = 12  # of Gauss-Newton


class Sizes(NamedTuple):
    """W per state and E per sensor: standard deviations, or bounds."""

    disturbance: Array
    noise: Array


class Smoother:
    """Holds the path `x`, which starts as the record's guess.

    Errors have a row per sample and the columns w, e, and guess - x. The last is a weak prior on
    the first state of each unbroken stretch, which keeps J definite if a state is unobservable.
    `is_used` marks the errors that are terms of J, and the slices `w` and `e` pick columns.
    """

    def __init__(self, record: Record) -> None:
        self.record, self.scales, self.x = record, record.scales, record.guess
        self._n = n = record.model.n
        self.w, self.e = slice(n), slice(n, n + len(record.model.sensors))
        predicted = record.model.dynamics(self.x, record.known)
        linked = record.linked & np.isfinite(predicted).all(axis=1)
        begins = np.append(True, ~linked[:-1])
        read = np.isfinite(record.readings - record.model.readings(self.x, record.known))
        self.is_used = np.hstack([np.tile(linked, (n, 1)).T, read, np.tile(begins, (n, 1)).T])
        self.linearise()
        #: The mean of |∂h/∂x|.
        self.sensitivity = np.abs(self._slopes[:, self.e]).mean(axis=0)
        self.sensor_scales = np.maximum(self.sensitivity @ self.scales, 1e-300)

    def errors(self, x: Array | None = None) -> Array:
        record, x = self.record, self.x if x is None else x
        with np.errstate(all="ignore"):
            w = np.roll(x, -1, axis=0) - record.model.dynamics(x, record.known)
            e = record.readings - record.model.readings(x, record.known)
        return np.where(self.is_used, np.hstack([w, e, record.guess - x]), 0.0)

    def is_exact(self) -> bool:
        """Whether w and e are zero to rounding."""
        scales = np.append(self.scales, self.sensor_scales)
        return bool((np.abs(self.errors()[:, : len(scales)]) <= ROUNDING * scales).all())

    def weights(self, sizes: Sizes) -> Array:
        """One over each error's variance; zero for those that are not used."""
        return self.is_used / np.concatenate([*sizes, self.scales]) ** 2

    def sizes(self, noise: Array, ratio: float) -> Sizes:
        """E = `noise`, and W in proportion to the states' scales, such that W/E = `ratio`."""
        shares = noise / self.sensor_scales
        shares = np.maximum(shares, max(1e-3 * shares.max(), ROUNDING))
        return Sizes(ratio * shares.mean() * self.scales, shares * self.sensor_scales)

    def rms_output_error(self) -> Array:
        """The root mean square of e, per sensor."""
        squares, counts = (self.errors() ** 2).sum(axis=0), self.is_used.sum(axis=0)
        return np.sqrt(squares / np.maximum(counts, 1))[self.e]

    def solve(self, weights: Array) -> Array:
        """Minimises J from the present path, and returns the errors."""
        errors = self.errors()
        best = (np.nan_to_num((weights * errors**2).sum(), nan=np.inf), self.x, errors)
        for _ in range(_MOST_STEPS):
            self.linearise()
            errors = self.step(weights, errors)
            # With a small W/E, J may rise before it falls. So take every step, and keep the best.
            cost, least = (weights * errors**2).sum(), best[0]
            if cost < least:
                best = (cost, self.x, errors)
            if not abs(cost - least) > 1e-8 * cost + 1e-8:
                break
        _, self.x, errors = best
        return errors

    def step(self, weights: Array, errors: Array) -> Array:
        """One Gauss-Newton step on the last linearisation, shortened until f and h are finite."""
        move = self._moves(self._factor(weights), weights, np.nan_to_num(errors)[..., None])[..., 0]
        move /= max((np.abs(move) / self.scales).max(), 1.0)
        for share in 0.25 ** np.arange(8):
            if np.isfinite(following := self.errors(self.x + share * move)).all():
                self.x = self.x + share * move
                return following
        return errors

    def linearise(self) -> None:
        slopes = self.record.model.by_state(self.x, self.record.known)
        units = np.broadcast_to(np.eye(self._n), (len(slopes), self._n, self._n))
        self._slopes = np.concatenate([slopes, units], axis=1)

    def projected(self, weights: Array, changes: Array) -> Array:
        """What the best change of x leaves of these changes to the errors (rows, columns, any)."""
        return self._after(changes, self._moves(self._factor(weights), weights, changes))

    def likeliest_sizes(self) -> Sizes:
        """The maximum-likelihood W and E, by a search over W/E. The path is solved for them."""
        sizes = self.sizes(1e-3 * self.sensor_scales, 0.1)
        errors = self.solve(self.weights(sizes))
        # From one reading to the next it is mostly the noise that changes.
        pairs = zip(errors[:, self.e].T, self.is_used[:, self.e].T, strict=True)
        noise = np.array(
            [np.diff(e[read], prepend=0).std() if read.any() else 0 for e, read in pairs]
        )
        for _ in range(2):
            found = minimize_scalar(
                lambda power, at=errors: self._deviance(self.sizes(noise, 10**power), at)[0],
                bounds=np.log10([LEAST_RATIO, MOST_RATIO]),
                method="bounded",
                options={"xatol": 0.1},
            )
            factor = self._deviance(self.sizes(noise, 10**found.x), errors)[1]
            sizes = self.sizes(factor * noise, 10**found.x)
            errors = self.solve(self.weights(sizes))
        return sizes

    def largest_plausible(self, likeliest: Sizes) -> Sizes:
        """With W at the upper end of its profile-likelihood interval of two standard errors."""
        errors, disturbance = self.errors(), likeliest.disturbance
        limit = self._deviance(likeliest, errors)[0] + 4
        for factor in 1.5 ** np.arange(1, 20):
            larger = Sizes(factor * likeliest.disturbance, likeliest.noise)
            deviance, common = self._deviance(larger, errors)
            if deviance > limit:
                break
            disturbance = np.maximum(disturbance, common * larger.disturbance)
        return Sizes(disturbance, likeliest.noise)

    def final_deviation(self, sizes: Sizes) -> Array:
        """The standard deviation of x_N, which is that of a Kalman filter's estimate."""
        unit = np.zeros((self.x.size, self._n))
        unit[-self._n :] = np.eye(self._n)
        factor = self._factor(self.weights(sizes))
        covariance = cho_solve_banded((factor, True), unit, check_finite=False)
        return np.sqrt(covariance[-self._n :].diagonal())

    def growth(self) -> float:
        """Σ log max(ρ(∂f/∂x), 1): the log of the factor by which a simulation's error grows."""
        rows = np.linspace(0, len(self.x) - 1, 100).astype(int)
        radii = np.abs(np.linalg.eigvals(self._slopes[rows, self.w])).max(axis=1)
        return float(np.log(np.maximum(radii, 1)).mean() * len(self.x))

    def _deviance(self, sizes: Sizes, errors: Array) -> tuple[float, float]:
        """-2 log likelihood of the linearised model, and the best common factor σ on the sizes.

        With x integrated out, it is ν log σ² + log det H - Σ log(weight), up to a constant. H is
        the normal matrix, ν the count of errors less that of unknowns, and σ² = min J / ν.
        """
        weights, changes = self.weights(sizes), errors[..., None]
        factor = self._factor(weights)
        rest = self._after(changes, self._moves(factor, weights, changes))[..., 0]
        count = max(self.is_used.sum() - self.x.size, 1)
        variance = max((weights * rest**2).sum() / count, 1e-300)
        log_determinant = 2 * np.log(factor[0]).sum() - np.log(weights[self.is_used]).sum()
        return count * np.log(variance) + log_determinant, np.sqrt(variance)

    def _factor(self, weights: Array) -> Array:
        """The Cholesky factor of the block-tridiagonal normal matrix, in banded form."""
        n, slopes = self._n, self._slopes
        weighted = weights[..., None] * slopes
        blocks = np.concatenate([transpose(slopes) @ weighted, -weighted[:, self.w]], axis=1)
        band: Array = np.zeros((2 * n, len(slopes), n))
        for column in range(n):
            band[: 2 * n - column, :, column] = blocks[:, column:, column].T
        band[0, 1:] += weights[:-1, self.w]
        band = band.reshape(2 * n, -1)
        diagonal = band[0].copy()
        for damping in (1e-15, 1e-12, 1e-9, 1e-6):
            band[0] = diagonal * (1 + damping)
            with contextlib.suppress(np.linalg.LinAlgError):
                return cholesky_banded(band, lower=True, check_finite=False)
        raise np.linalg.LinAlgError("the model's slopes are too large along the record")

    def _moves(self, factor: Array, weights: Array, changes: Array) -> Array:
        """Solves the normal equations: the change of x that best cancels these errors."""
        weighted = weights[..., None] * changes
        gradient = transpose(self._slopes) @ weighted
        gradient[1:] -= weighted[:-1, self.w]
        flat = gradient.reshape(self.x.size, -1)
        return cho_solve_banded((factor, True), flat, check_finite=False).reshape(gradient.shape)

    def _after(self, changes: Array, moves: Array) -> Array:
        """The errors after x has moved, to first order."""
        rest = changes - self._slopes @ moves
        rest[:-1, self.w] += moves[1:]
        return rest * self.is_used[..., None]

"""Finds steady states numerically, by Newton's method continued from the initial state."""

from __future__ import annotations

import contextlib

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.scales import signal_scales
from ocorg_ros.plant.steady_states import Newton, nearest, residual, typical_points

_SHELLS = 8
_SUBSTEPS = 4


class SteadySolver:
    """v -> (x, u) stacked, for a batch of references; NaN where there is no solution.

    Each solution seeds its neighbours, so all lie on the branch nearest to the initial state.
    """

    def __init__(self, plant: Plant, seeds: Array) -> None:
        self._plant, self._width = plant, plant.declared_references.width
        guess = np.concatenate([plant.initial_state, plant.input_guess])
        self._residual = plant.formula(
            "residual", lambda z, v: residual(plant, z, v), (guess, seeds[0])
        )
        self._scales = signal_scales(plant, guess[None])
        self.newton = Newton(plant, self._residual, self._scales)
        here = np.asarray(plant.reference_of(plant.initial_state, plant.input_guess), dtype=float)
        seeds = self._by_distance(seeds, here)
        self._references, self._solutions = seeds[:1], guess[None]
        for v in seeds[:: max(len(seeds) // 16, 1)]:
            first = self._solve_from_afar(guess, v)
            if np.isfinite(first).all():
                self._references, self._solutions = v[None], first[None]
                break
        seeds = self._by_distance(seeds, self._references[0])
        for shell in np.array_split(seeds, min(_SHELLS, len(seeds))):
            solutions = self(shell)
            solved = np.isfinite(solutions).all(axis=1)
            self._references = np.vstack([self._references, shell[solved]])
            self._solutions = np.vstack([self._solutions, solutions[solved]])
        scales = signal_scales(plant, typical_points(plant, self._solutions))
        self.newton = Newton(plant, self._residual, scales)

    def __call__(self, v: Array) -> Array:
        closest = nearest(self._references, v, self._width)
        z = self.newton(self._solutions[closest], v)
        missed = np.flatnonzero(~np.isfinite(z).all(axis=1))
        start, walked = self._references[closest[missed]], self._solutions[closest[missed]]
        for step in range(1, _SUBSTEPS + 1):
            walked = self.newton(walked, start + (v[missed] - start) * step / _SUBSTEPS)
        z[missed] = walked
        return z

    def _by_distance(self, seeds: Array, v: Array) -> Array:
        distances = np.linalg.norm((seeds - v) / self._width, axis=1)
        return seeds[np.argsort(distances.round(9), kind="stable")]

    def _solve_from_afar(self, guess: Array, v: Array) -> Array:
        from scipy.optimize import least_squares

        z = self.newton(guess[None], v[None])[0]
        if np.isfinite(z).all():
            return z
        scales = self._scales
        rows = np.concatenate([scales[: self._plant.n], self._width])
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            found = least_squares(
                lambda step: self._residual(guess + step * scales, v) / rows,
                np.zeros(len(guess)),
                max_nfev=200,
            )
            z = self.newton((guess + found.x * scales)[None], v[None])[0]
        return z

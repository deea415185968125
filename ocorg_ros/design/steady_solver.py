"""Steady states without a closed form, by natural-parameter continuation along one branch.

From a first solution, Newton's method solves for the seed references in shells of growing distance.
Each starts from the nearest one that is solved, in substeps if one step fails.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.scales import signal_scales
from ocorg_ros.plant.steady_states import nearest, residual, steady_newton, typical_points

_SHELLS, _SUBSTEPS = 8, 4
#: Of the search for other branches: the random starts, and the branches that are compared.
_STARTS, _MOST_BRANCHES = 64, 4
#: Shares of a state's scale: a step that may have left the branch, and one between equal points.
_JUMP, _SAME = 0.05, 1e-6


class Branch(NamedTuple):
    """References, and their steady states (x, u)."""

    v: Array
    z: Array


class SteadySolver:
    """v -> (x, u) stacked, for a batch of references; NaN where the branch has no solution.

    The branch is the one through the initial state, if that is an admissible steady state.
    Otherwise random starts look for more, and the one with the most admissible seeds is taken.
    """

    def __init__(self, plant: Plant, seeds: Array) -> None:
        self._plant, self._seeds, self._width = plant, seeds, plant.declared_references.width
        guess = np.concatenate([plant.initial_state, plant.input_guess])
        self._residual = residual(plant, guess, seeds[0])
        self._scales = signal_scales(plant, guess[None])
        self.newton = steady_newton(plant, self._residual, self._scales)
        branch = self._continued(self._first_solution(guess))
        self._branch = branch if self._is_acceptable(branch) else self._widest(branch, guess)
        if len(self._branch.v):
            self._scales = signal_scales(plant, typical_points(plant, self._branch.z))
            self.newton = steady_newton(plant, self._residual, self._scales)

    def __call__(self, v: Array) -> Array:
        return self._along(self._branch, v)

    def _along(self, branch: Branch, v: Array) -> Array:
        if not len(branch.v):
            return np.full((len(v), len(self._scales)), np.nan)
        closest = nearest(branch.v, v, self._width)
        z = self._step(Branch(branch.v[closest], branch.z[closest]), v)
        missed = np.flatnonzero(~np.isfinite(z).all(axis=1))
        walked = start = Branch(branch.v[closest[missed]], branch.z[closest[missed]])
        for step in range(1, _SUBSTEPS + 1):
            between = start.v + (v[missed] - start.v) * step / _SUBSTEPS
            walked = Branch(between, self._step(walked, between))
        z[missed] = walked.z
        return z

    def _step(self, start: Branch, v: Array) -> Array:
        """Newton's method. NaN after a long step that it cannot retrace, which changed branch."""
        z = self.newton(start.z, v)
        far = np.flatnonzero(self._distance(z, start.z) > _JUMP)
        back = self.newton(z[far], start.v[far])
        z[far[self._distance(back, start.z[far]) > _JUMP]] = np.nan
        return z

    def _continued(self, branch: Branch) -> Branch:
        seeds = self._by_distance(branch.v[0]) if len(branch.v) else branch.v
        for shell in np.array_split(seeds, min(_SHELLS, len(seeds))) if len(seeds) else ():
            z = self._along(branch, shell)
            solved = np.isfinite(z).all(axis=1)
            branch = Branch(np.vstack([branch.v, shell[solved]]), np.vstack([branch.z, z[solved]]))
        return branch

    def _first_solution(self, guess: Array) -> Branch:
        plant = self._plant
        held = np.concatenate([plant.initial_state, plant.initial_input])
        here = np.asarray(plant.reference_of(plant.initial_state, plant.initial_input), float)
        seeds = self._by_distance(here)
        for v in seeds[:: max(len(seeds) // 16, 1)]:
            z = self.newton(np.array([held, guess]), np.array([v, v]))
            z = z if np.isfinite(z).all(axis=1).any() else self._by_least_squares(guess, v)
            for solution in z[np.isfinite(z).all(axis=1)]:
                return Branch(v[None], solution[None])
        return Branch(seeds[:0], guess[None][:0])

    def _is_acceptable(self, branch: Branch) -> bool:
        """Whether the branch is admissible at the initial state, or else at every seed."""
        is_admissible = self._is_admissible(branch.z)
        at_start = self._distance(branch.z, self._plant.initial_state) < _JUMP
        return bool((is_admissible & at_start).any() or is_admissible.sum() > len(self._seeds))

    def _widest(self, branch: Branch, guess: Array) -> Branch:
        """Of this branch and those from random starts, the one with the most admissible points."""
        plant, rng = self._plant, np.random.default_rng(0)
        low = np.maximum(np.append(plant.state_low, plant.input_low), guess - self._scales)
        high = np.minimum(np.append(plant.state_high, plant.input_high), guess + self._scales)
        v = self._seeds[rng.integers(len(self._seeds), size=_STARTS)]
        z = self.newton(low + (high - low) * rng.random((_STARTS, len(guess))), v)
        order = np.argsort(self._distance(z, guess))
        others, branches = order[self._is_admissible(z[order])], [branch]
        while len(others) and len(branches) < _MOST_BRANCHES:
            is_known = self._distance(self._along(branches[-1], v[others]), z[others]) < _SAME
            if len(others := others[~is_known]):
                branches.append(self._continued(Branch(v[others[:1]], z[others[:1]])))
                others = others[1:]
        return max(branches, key=lambda item: self._is_admissible(item.z).sum())

    def _is_admissible(self, z: Array) -> Mask:
        """An input may rest on its limit, but a state may not."""
        plant = self._plant
        values = plant.constraints.values(z[:, : plant.n], z[:, plant.n :])
        return np.all(values < np.where(plant.constraints.enforced, _SAME, -_SAME), axis=1)

    def _distance(self, z: Array, other: Array) -> Array:
        """The scaled distance in the declared states. An input may jump, as across a dead zone."""
        n = self._plant.declared
        return np.abs((z[:, :n] - other[..., :n]) / self._scales[:n]).max(axis=1)

    def _by_distance(self, v: Array) -> Array:
        distances = np.linalg.norm((self._seeds - v) / self._width, axis=1)
        return self._seeds[np.argsort(distances.round(9), kind="stable")]

    def _by_least_squares(self, guess: Array, v: Array) -> Array:
        """A trust-region method finds a start, where Newton's method fails from the guess."""
        from scipy.optimize import least_squares

        scales, start = self._scales, guess
        rows = np.concatenate([scales[: self._plant.n], self._width])
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            found = least_squares(
                lambda step: self._residual(guess + step * scales, v) / rows,
                np.zeros(len(guess)),
                max_nfev=200,
            )
            start = guess + found.x * scales
        return self.newton(start[None], v[None])

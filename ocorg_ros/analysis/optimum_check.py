"""Checks the optimum by a second method, which shares only the model's equations with the first.

Sequential quadratic programming (SciPy's SLSQP) from random starts, in the full space:

    min L(x, u, p)  subject to  f(x, u) = x,  c(x, u) + margin <= 0,  v(x, u) in the declared set

It needs no steady-state map, so it also finds the branches that the design left out.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.symbolic.formula import Formula

_STARTS, _ITERATIONS = 6, 40  # at most, per sample and per start
#: A model with more operations than this gets no random start.
_OPERATIONS = 5000
#: The step of central differences, and the largest constraint violation; shares of the scales.
_DIFFERENCE, _FEASIBLE = 1e-6, 1e-8
#: A point is better if it saves this share of `ClaimedOptimum.cost_scale`.
_BETTER = 1e-4


@dataclass(frozen=True)
class OptimumCheck:
    """What the second search found.

    Args:
        samples: How many samples of the run were checked.
        confirmed: At how many of them the second search reached the same cost.
        saving: The most that it saved in one sample; 0 if it found nothing better.
        note: Where it did, as a sentence.
    """

    samples: int = 0
    confirmed: int = 0
    saving: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class ClaimedOptimum:
    """A sample's cost parameters p and disturbances d, its optimal cost, and that cost's scale."""

    step: int
    p: Array
    d: Array
    cost: float
    cost_scale: float


def check_optimum(steady: SteadyStates, claims: list[ClaimedOptimum]) -> OptimumCheck:
    """Compares each claimed optimum with the best local minimum that SLSQP finds."""
    programme, plant, rng = _Programme(steady), steady.plant, np.random.default_rng(0)
    confirmed, most, note = 0, 0.0, ""
    for claim in claims:
        found = programme.minima(claim, rng)
        cost, z = min(found, key=lambda item: item[0], default=(np.inf, steady.scales))
        saving, tolerance = float(claim.cost - cost), _BETTER * claim.cost_scale
        confirmed += bool(abs(saving) <= tolerance)
        if saving > max(tolerance, most):
            x, u = z[: plant.declared], z[plant.n :]
            point = labelled([*plant.state_names[: len(x)], *plant.input_names], [*x, *u])
            most, note = (
                saving,
                f"THE REGRET IS TOO LOW: at step {claim.step}, a second search found a steady "
                f"state that costs {cost:.6g} instead of {claim.cost:.6g}, at {point}. It may lie "
                "on another branch. To use it, start there with initial_state, or choose "
                "references that tell the branches apart; to rule it out, add a limit.",
            )
    return OptimumCheck(len(claims), confirmed, most, note)


class _Programme:
    """The nonlinear programme. Its unknowns s are (x, u, v), in shares of their scales."""

    def __init__(self, steady: SteadyStates) -> None:
        self._steady, plant = steady, steady.plant
        self._box = box = plant.declared_references
        self._scales = np.concatenate([steady.scales, box.width])
        self._low = np.concatenate([plant.state_low, plant.input_low, box.low]) / self._scales
        self._high = np.concatenate([plant.state_high, plant.input_high, box.high]) / self._scales
        first = np.concatenate([plant.initial_state, plant.input_guess, box.centre])
        self._first = first / self._scales
        usual = np.array([plant.value_of(name) for name in plant.disturbance_names])
        self._terms = Formula("optimum check", self._rows, (first, plant.cost_defaults, usual))
        self._inequalities = 1 + len(plant.constraints.names) + len(box.offsets)
        self._moves = _DIFFERENCE * np.eye(len(first))

    def _rows(self, point: Array, p: Array, d: Array) -> Array:
        """The cost, then what must not be positive, then what must be zero."""
        plant, box = self._steady.plant, self._box
        x, u, v = np.split(point, [plant.n, plant.n + plant.m])
        par = plant.par_with(plant.disturbance_names, d) if len(d) else None
        if (reference := plant.reference_of(x, u, par)) is None:
            zeros = point[: -len(v)] - plant.steady_state_of(v, par)
        else:
            drift = plant.next_state(x, u, par) - x if len(d) else plant.drift(x, u)
            zeros = np.concatenate([drift, reference - v])
        limits = plant.constraints.scaled(x, u, par) + self._steady.margins
        cuts = [
            normal @ v - offset for normal, offset in zip(box.normals, box.offsets, strict=True)
        ]
        return np.concatenate([[plant.stage_cost(x, u, p)], limits, cuts, zeros])

    def minima(self, claim: ClaimedOptimum, rng: np.random.Generator) -> list[tuple[float, Array]]:
        """The cost and (x, u) of each search that ended at a feasible point."""
        low, high = np.maximum(self._low, self._first - 1), np.minimum(self._high, self._first + 1)
        count = min(1 + _OPERATIONS // (self._terms.operations or _OPERATIONS), _STARTS)
        starts = [self._first, *(low + (high - low) * rng.random((count - 1, len(low))))]
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            slopes = np.linalg.norm(self._linearised(claim, self._first)[1], axis=1)
            sizes = np.where(slopes > 0, slopes, 1.0)
            sizes[0] = claim.cost_scale
            return [found for start in starts if (found := self._minimum(claim, start, sizes))]

    def _linearised(self, claim: ClaimedOptimum, s: Array) -> tuple[Array, Array]:
        """The rows and their Jacobian, by central differences."""
        points = np.concatenate([s[None], s + self._moves, s - self._moves]) * self._scales
        rows = self._terms(points, claim.p, claim.d)
        if not np.isfinite(rows).all():
            rows = np.nan_to_num(rows, nan=1e9)
        rises = rows[1 : len(s) + 1] - rows[len(s) + 1 :]
        return rows[0], np.ascontiguousarray(rises.T) / (2 * _DIFFERENCE)

    def _minimum(
        self, claim: ClaimedOptimum, start: Array, sizes: Array
    ) -> tuple[float, Array] | None:
        """One search, with each row divided by its entry of `sizes`."""
        from scipy.optimize import minimize

        split = self._inequalities
        known: dict[bytes, tuple[Array, Array]] = {}

        def at(s: Array) -> tuple[Array, Array]:
            if (key := s.tobytes()) not in known:  # SLSQP asks for each part separately
                rows, slopes = self._linearised(claim, s)
                known[key] = rows / sizes, slopes / sizes[:, None]
            return known[key]

        s = minimize(
            lambda s: (at(s)[0][0], at(s)[1][0]),
            start,
            jac=True,
            method="SLSQP",
            bounds=list(zip(self._low, self._high, strict=True)),
            constraints=[
                {
                    "type": kind,
                    "fun": lambda s, r=r: -at(s)[0][r],
                    "jac": lambda s, r=r: -at(s)[1][r],
                }
                for kind, r in (("ineq", slice(1, split)), ("eq", slice(split, None)))
            ],
            options={"maxiter": _ITERATIONS, "ftol": 1e-10},
        ).x
        rows = at(s)[0]
        if not max(rows[1:split].max(), np.abs(rows[split:]).max()) <= _FEASIBLE:
            return None
        return float(rows[0] * sizes[0]), (s * self._scales)[: -self._box.size]

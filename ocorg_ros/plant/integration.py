"""Chooses the method and the number of steps that integrate dx/dt = F(x, u) over one sample T.

A candidate must pass two tests at sampled points. Its error against a much finer integration must
be small. And for each eigenvalue λ of dF/dx, its stability function R(λT), the factor by which one
sample of it multiplies that mode, must be close to exp(λT).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant import probes
from ocorg_ros.plant.equations import Equations
from ocorg_ros.plant.integrators import METHODS, Field, in_substeps
from ocorg_ros.symbolic.formula import Formula

#: The error that is accepted in one sample, as a share of the span that a state covers.
_TOLERANCE = 1e-4
#: Up to this error one RK4 step will do, as a second would double the cost of every prediction.
SINGLE_STEP_TOLERANCE = 5e-4
#: The error in each mode of the linearisation, as a share of that mode's size.
_MODE_TOLERANCE = 1e-2
#: Where the derivative jumps, more steps hardly help. Then this error is accepted.
_JUMP_TOLERANCE = 2e-2
#: RK4 is stable up to |eigenvalue * step| = 2.8. This leaves room for points that were not sampled.
_FASTEST_FOR_RK4 = 2.0
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_TITLES = {"euler": "Euler", "rk4": "RK4", "stiff": "Rosenbrock"}


@dataclass(frozen=True)
class Integration:
    """How one sample is integrated.

    Args:
        method: "euler", "rk4", "stiff", "exact", "own", or "discrete" if there is nothing to do.
        substeps: Steps per sample.
        growth: The ratio of each step to the one before it.
        error: The largest sampled error in one sample, as a share of the span that a state covers.
        stable: False if it makes a mode grow that decays in the plant.
    """

    method: str
    substeps: int = 1
    growth: float = 1.0
    error: float = 0.0
    stable: bool = True

    @property
    def description(self) -> str:
        """One line for a report."""
        if self.method in ("discrete", "exact"):
            return "none: the model is discrete" if self.method == "discrete" else "exact (linear)"
        steps = "step" if self.substeps == 1 else "steps"
        own = f"{steps} of the model's own"
        kind = own if self.method == "own" else f"{_TITLES[self.method]} {steps}"
        text = f"{self.substeps} {kind} per sample"
        if not self.stable:
            return (
                f"{text}, UNSTABLE on a fast mode: leave integrator and substeps out of the model"
            )
        return f"{text}, sampled error {self.error:.1e} of a state's span"

    def advance(self, slope: Field, jacobian: Field, x: Array, time: float) -> Array:
        """x after this time, by one of `METHODS`."""

        def step(at: Array, h: float) -> Array:
            return METHODS[self.method](slope, jacobian, at, h)

        return in_substeps(step, x, time, self.substeps, self.growth)


class Trial:
    """Compares methods with a much finer integration, at points where the plant is likely to run.

    Args:
        law: The model's derivative.
        resting: Some steady states: rows of declared states, and rows of inputs.
    """

    def __init__(self, plant: Equations, law: Formula, resting: tuple[Array, Array]) -> None:
        self._plant, self._law, self._time = plant, law, plant.sample_time
        rough = _fine(_stiffness(self._modes(self._slopes(*resting))), 1)
        x, u = probes.moving_points(plant, lambda x, u: self._run(rough, x, u), *resting)
        slopes = self._slopes(x, u)
        self._eigenvalues = self._modes(slopes)
        self._stiffness = _stiffness(self._eigenvalues)
        self._fineness = 4
        self._reference = _fine(self._stiffness, self._fineness)
        truth = self._run(self._reference, x, u)
        known = np.isfinite(truth).all(axis=1)
        self.x, self.u, self._truth = x[known], u[known], truth[known]
        seen = np.vstack([x, self._truth])
        span = np.ptp(seen, axis=0)
        # A state that never moves has only rounding errors, which come from the others.
        floor = 1e-9 * (abs(seen).max(axis=0) + self._time * abs(slopes).max(axis=0) @ span)
        self._span = np.maximum(span, floor + 1e-300)

    def error_of(self, result: Array) -> float:
        """The largest error of these next states of the points (x, u), as a share of the span."""
        error = (abs(result - self._truth) / self._span).max(initial=0)
        return float(error) if np.isfinite(error) else math.inf

    def measured(self, method: Integration) -> Integration:
        """The method with its error and stability."""
        if method.method == "exact":
            return method
        if method.method != "euler" and 2 * method.substeps > self._reference.substeps:
            self._refine(2 * method.substeps)
        grows = abs(self._stability_function(method)) > 1.2
        return replace(
            method,
            error=self.error_of(self._run(method, self.x, self.u)),
            stable=not (grows & (self._eigenvalues.real <= 0)).any(),
        )

    def suffices(self, method: Integration, tolerance: float) -> bool:
        """Whether it passes both tests."""
        return self._follows_modes(method) and self.measured(method).error <= tolerance

    def cheapest(self, methods: tuple[str, ...]) -> Integration:
        """The least work that meets the tolerance, or else that comes close to the best."""
        tried = []
        for candidate in self._candidates(methods):
            if not self._follows_modes(candidate):
                continue
            tried.append(found := self.measured(candidate))
            if found.error <= _TOLERANCE or self._is_limited_by_a_jump(found):
                return found
        if not tried:
            return self.measured(_fine(math.inf if "stiff" in methods else 0, 4))
        best = min(item.error for item in tried)
        return next(item for item in tried if item.error <= 3 * best)

    @cached_property
    def _work(self) -> dict[str, float]:
        """Roughly, the operations in one step."""
        n, once = self._plant.declared, self._law.operations or 100
        return {"rk4": 4 * once + 13 * n, "stiff": 12 * once + n**3 / 3 + 12 * n**2 + 60 * n}

    def _candidates(self, methods: tuple[str, ...]) -> list[Integration]:
        found = [Integration(method, count) for method in methods for count in _COUNTS]
        if "stiff" in methods:
            found += [_graded(self._stiffness, count) for count in _COUNTS[1:]]
        return sorted(found, key=lambda item: item.substeps * self._work[item.method])

    def _follows_modes(self, method: Integration) -> bool:
        if method.method == "rk4" and self._stiffness > _FASTEST_FOR_RK4 * method.substeps:
            return False
        with np.errstate(all="ignore"):
            true = np.exp(self._eigenvalues)
            error = abs(self._stability_function(method) - true) / np.maximum(abs(true), 1)
        return bool((error <= _MODE_TOLERANCE).all())

    def _is_limited_by_a_jump(self, found: Integration) -> bool:
        """Whether four times the steps gain less than second order would, as where F jumps."""
        if found.method != "rk4" or found.error > _JUMP_TOLERANCE:
            return False
        return self.measured(replace(found, substeps=4 * found.substeps)).error > found.error / 16

    def _refine(self, substeps: int) -> None:
        self._fineness *= math.ceil(substeps / self._reference.substeps)
        self._reference = _fine(self._stiffness, self._fineness)
        finer = self._run(self._reference, self.x, self.u)
        self._truth = np.where(np.isfinite(finer), finer, self._truth)

    def _stability_function(self, method: Integration) -> Array:
        """R(λT) of each mode: one sample of the method on dx/dt = λ x, from x = 1."""
        z = self._eigenvalues[:, None]
        with np.errstate(all="ignore"):
            gains = method.advance(lambda x: z * x, lambda x: z[..., None], np.ones_like(z), 1.0)
        return np.where(np.isfinite(gains), gains, np.inf)[:, 0]

    def _run(self, method: Integration, x: Array, u: Array) -> Array:
        law = self._law
        with np.errstate(all="ignore"):
            return method.advance(
                lambda at: law(at, u), lambda at: law.jacobian(0, at, u), x, self._time
            )

    def _slopes(self, x: Array, u: Array) -> Array:
        return np.nan_to_num(self._law.jacobian(0, x, u), posinf=0, neginf=0)

    def _modes(self, slopes: Array) -> Array:
        return np.linalg.eigvals(slopes * self._time).astype(complex).ravel()


def _stiffness(eigenvalues: Array) -> float:
    """The largest |λT|."""
    return float(abs(eigenvalues).max())


def _graded(stiffness: float, count: int) -> Integration:
    """Short steps first, for the fast transient that follows each change of the input."""
    growth = min(max(min(stiffness, 1e9), 1) ** (1 / (count - 1)), 4)
    return Integration("stiff", count, round(growth, 2))


def _fine(stiffness: float, fineness: int) -> Integration:
    """A reference integration, whose steps are in proportion to `fineness`."""
    if stiffness > 30:
        return _graded(stiffness, 12 * fineness)
    return Integration("rk4", fineness * max(2, math.ceil(stiffness)))

"""Online optimisers of the steady-state cost.

L_t(r) = L(h(r), u_s(r), p_t) is that cost at sample t, and Π projects onto the reference set.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.steady.cost import SteadyCost


class OnlineGradientDescent:
    """r_t = Π(r_{t-1} - γ ∇L_{t-1}(r_{t-1}))."""

    def __init__(self, system: System, step_size: float = 0.0) -> None:
        self.step_size = step_size or system.plant.model.step_size or derived_step_size(system)
        self._references = system.references

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        return self._references.project(previous - self.step_size * cost.gradient(previous))


class PreviousOptimum:
    """r_t = argmin L_{t-1}."""

    def __init__(self, system: System) -> None:
        pass

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        return cost.minimiser()


class OnlineNewton:
    """r_t = r_{t-1} - H⁻¹ ∇L_{t-1} within the constraints, for a damped Hessian H."""

    def __init__(self, system: System) -> None:
        pass

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        return cost.newton_step(previous)


class FrankWolfe:
    """r_t = r_{t-1} + α (s - r_{t-1}), where the vertex s minimises ∇L_{t-1}ᵀs. No projection.

    That alone would zigzag toward an optimum on a face of the set. So near a face it also tries a
    step onto the face and a pairwise step between the face's vertices, and takes the cheapest.
    """

    def __init__(self, system: System) -> None:
        self._vertices = system.references.vertices
        self._normals, self._offsets = system.references.halfspaces
        self._on_face = self._vertices @ self._normals.T >= self._offsets - 1e-9
        self._near = 0.05 * np.abs(self._normals) @ system.references.width

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        gradient = cost.gradient(previous)
        slopes = self._vertices @ gradient
        slack = self._offsets - self._normals @ previous
        moves = [self._vertices[slopes.argmin()] - previous]
        for face in np.flatnonzero((slack < self._near) & self._on_face.any(axis=0)):
            corners = self._vertices[self._on_face[:, face]]
            along = corners[(corners @ gradient).argmin()] - corners[(corners @ gradient).argmax()]
            moves += [self._longest(move, slack) for move in (along, self._normals[face])]
        return min((_line_search(cost, previous, move, gradient) for move in moves), key=cost.value)

    def _longest(self, move: Array, slack: Array) -> Array:
        """`move`, shortened so that it crosses no face."""
        advance = self._normals @ move
        blocking = advance > 1e-12
        return move * (np.maximum(slack, 0)[blocking] / advance[blocking]).min(initial=1.0)


class Bandit:
    """Zeroth order: r_t minimises the parabola through three values of L_{t-1} on a random line.

    A step is at most a tenth of the reference set's width, and must lower the cost.
    """

    _PROBE = 1e-3  # of the reference set's width

    def __init__(self, system: System) -> None:
        self._references = system.references
        self._rng = np.random.default_rng(0)

    def step(self, cost: SteadyCost, previous: Array) -> Array:
        references = self._references
        direction = self._rng.standard_normal(references.size)
        if self._rng.random() < 0.5:  # axes run along the faces of the box
            direction *= np.abs(direction) == np.abs(direction).max()
        probe = self._PROBE * references.width * direction / np.linalg.norm(direction)
        ahead, behind = references.project(previous + probe), references.project(previous - probe)
        half, middle = (ahead - behind) / 2, (ahead + behind) / 2
        before, at, after = cost.value(behind), cost.value(middle), cost.value(ahead)
        slope, curvature = (after - before) / 2, after - 2 * at + before
        farthest = 0.1 / self._PROBE
        length = -slope / max(curvature, abs(slope) / farthest, 1e-300)
        return min(previous, references.project(middle + length * half), key=cost.value)


def _line_search(cost: SteadyCost, start: Array, move: Array, gradient: Array) -> Array:
    """Armijo's backtracking along `move`, with quadratic interpolation; `start` if it fails."""
    slope, here, share = float(gradient @ move), cost.value(start), 1.0
    for _ in range(20 if slope < 0 else 0):
        rise = cost.value(start + share * move) - here
        if rise <= 0.4 * share * slope:
            return start + share * move
        share *= max(-0.5 * share * slope / (rise - share * slope), 0.1)
    return start


def representative_parameters(system: System, count: int = 12) -> Array:
    """Cost parameters that the model expects: its defaults and rows of its schedules."""
    rows = [system.plant.cost_defaults]
    for schedule in system.plant.model.schedules.values():
        values = np.asarray(schedule, dtype=float)[:, 1:]
        rows += list(values[np.linspace(0, len(values) - 1, count).astype(int)])
    return np.unique(rows, axis=0)


def derived_step_size(system: System) -> float:
    """γ = 1 / (the largest curvature of the expected costs), as sampled over the references."""
    points = system.references.samples(max(round(40 ** (1 / system.plant.o)), 2))
    costs = [system.costs.at(parameters) for parameters in representative_parameters(system)]
    slopes = [cost.derivatives(v) for cost in costs for v in points]
    curvature = np.nanmax([np.abs(np.linalg.eigvalsh(np.nan_to_num(h))).max() for _, h in slopes])
    steepness = np.nanmax(
        [np.abs(gradient / system.references.width).max() for gradient, _ in slopes]
    )
    return 1 / max(float(curvature), float(steepness), 1e-12)  # steepness covers linear costs

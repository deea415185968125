"""The steady-state cost L_s(v) = L(h(v), u_s(v), p), which is all that a planner sees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ocorg_ros.arrays import Array, Indices, lattice
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.steady import optimum_kernels
from ocorg_ros.steady.batch_minimiser import descend
from ocorg_ros.steady.formulas import nominal_correction, steady_formulas
from ocorg_ros.steady.optimum_kernels import Optimum
from ocorg_ros.steady.quadratic_kernels import Quadratic
from ocorg_ros.steady.state_kernels import Steady, steady_kernels
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import Library, Member

#: By the number of references. With more, the scan has scattered points.
_SCAN_POINTS_PER_AXIS = {1: 65, 2: 17, 3: 9, 4: 5}
_SCATTERED_POINTS = 256
_SCANNED_PER_CHUNK = 200_000  # costs that are held at once


def steady_members(steady: SteadyStates, formulas: Mapping[str, Formula]) -> dict[str, Member]:
    """All of `SteadyFormulas`, given the result of `steady_formulas`."""
    plant = steady.plant
    sizes = {"STATES": plant.n, "INPUTS": plant.m, "REFERENCES": plant.o}
    has_servos = plant.model.setpoints is not None
    return {**sizes, "HAS_SERVOS": has_servos, **formulas, **steady_kernels(steady)}


class SteadyCosts:
    """The family of steady-state costs of a plant, one for each value of p.

    Args:
        steady: The plant's steady states.
        varying: The parameters whose values end the correction.
        correction: The estimate that shifts the steady states; it is read at each use.
        margins: What a steady state keeps clear of each constraint. Default: `steady.margins`.
        pins: See `Steady.of`.
        library: One with `steady_members`, such as a system's. Default: an uncompiled one.
    """

    def __init__(
        self,
        steady: SteadyStates,
        varying: Sequence[str] = (),
        correction: Array | None = None,
        margins: Array | None = None,
        pins: Array | None = None,
        library: Library | None = None,
    ) -> None:
        plant, count = steady.plant, len(steady.plant.constraints.names)
        self.references, self._steady = steady.reachable, steady
        self.neutral = nominal_correction(plant, varying)
        self.correction = self.neutral.copy() if correction is None else correction
        margins = steady.margins if margins is None else margins
        points, neighbours, spacing = _scan_points(steady)
        scan = steady.stacked(points)
        excess = plant.constraints.values(*np.split(scan, [plant.n], axis=1)).max(axis=1)
        is_within = excess <= optimum_kernels.EXCESS_ALLOWED
        self._nominal_scan = np.where(is_within[:, None], scan, np.nan)
        self.memory = Optimum(
            v=np.zeros(plant.o),
            p=plant.cost_defaults,
            w=self.neutral,
            steady=Steady.of(steady, self.neutral, pins),
            problem=Quadratic.of(self.references, count),
            margins=margins,
            points=points,
            scan=scan,
            is_beyond=1 * ~is_within,
            neighbours=neighbours,
            spacing=spacing,
            next_renewed=0,
            unmoved=0,
            is_stale=False,
            costs=np.zeros(len(points)),
            starts=np.zeros(len(points)),
            has_searched=False,
            best=np.full(plant.o, np.nan),
            best_p=np.full(len(plant.cost_defaults), np.nan),
            best_w=self.neutral,
            centre=self.references.centre,
            x=np.full(plant.n, np.nan),
            endless_states=np.array(
                [
                    plant.state_names.index(name) if is_endless else -1
                    for name, is_endless in zip(
                        plant.reference_names, self.references.is_endless, strict=True
                    )
                ]
            ),
            applied=np.full(plant.o, np.nan),
            trial=np.zeros(plant.o),
            point=np.zeros(plant.o),
            above=np.zeros(count),
            below=np.zeros(count),
        )
        if library is None:
            members = steady_members(steady, steady_formulas(steady, varying))
            library = Library(members, compiled=False)
        self._perform = library.bind(optimum_kernels.perform, self.memory)

    def at(self, parameters: Array, correction: Array | None = None) -> SteadyCost:
        """The cost with these parameters; under the present correction, unless given one."""
        return SteadyCost(self, np.asarray(parameters, dtype=float), correction)

    def run(self, task: int, cost: SteadyCost, v: Array | float = 0.0) -> float:
        """One of the tasks of `optimum_kernels.perform`."""
        memory = self.memory
        memory.v[:], memory.p[:], memory.w[:] = v, cost.parameters, cost.correction
        return self._perform(task)

    def steady_points(self, v: Array, corrections: Array) -> Array:
        """(x, u) for rows of references, under one correction or one each."""
        corrections = np.broadcast_to(corrections, (len(v), len(self.neutral)))
        is_known = np.isfinite(v).all(axis=1)
        is_plain = (corrections == self.neutral).all(axis=1)
        points = np.full((len(v), len(self._steady.scales)), np.nan)
        points[is_known & is_plain] = self._steady.stacked(v[is_known & is_plain])
        for row in np.flatnonzero(is_known & ~is_plain):
            self.at(self._steady.plant.cost_defaults, corrections[row]).value(v[row])
            points[row] = self.memory.steady.z
        return points

    def minimisers(self, parameters: Array, corrections: Array | None = None) -> Array:
        """The global minimiser for each row of parameters; much faster than one by one."""
        corrections = self.correction if corrections is None else corrections
        corrections = np.broadcast_to(corrections, (len(parameters), len(self.neutral)))
        found = np.full((len(parameters), self.references.size), np.nan)
        plain = np.flatnonzero(
            (corrections == self.neutral).all(axis=1) & bool(self.memory.spacing)
        )
        size = max(_SCANNED_PER_CHUNK // len(self.memory.scan), 1)
        for start in range(0, len(plain), size):
            rows = plain[start : start + size]
            found[rows] = self._single_basin_minimisers(parameters[rows])
        for row in np.flatnonzero(np.isnan(found).any(axis=1)):
            found[row] = self.at(parameters[row], corrections[row]).minimiser()
        return found

    def _single_basin_minimisers(self, parameters: Array) -> Array:
        """NaN for the rows that need the kernel: with close local minima or active limits, say."""
        plant, steady, memory = self._steady.plant, self._steady, self.memory
        x, u = np.split(self._nominal_scan, [plant.n], axis=1)
        costs = np.nan_to_num(plant.cost(x[:, None], u[:, None], parameters)[..., 0], nan=np.inf)
        lowest_around, highest_around = costs.copy(), costs.copy()
        for neighbour in memory.neighbours.T:
            np.minimum(lowest_around, costs[neighbour], out=lowest_around)
            np.maximum(
                highest_around, np.nan_to_num(costs[neighbour], posinf=-np.inf), out=highest_around
            )
        with np.errstate(invalid="ignore"):
            # The local minima that may hide the global one, by the bound of `scan`.
            candidates = (costs <= lowest_around) & (
                2 * costs - highest_around <= costs.min(axis=0)
            )

        def cost(points: Array, rows: Indices) -> Array:
            return plant.cost(*steady(points), parameters[rows])[..., 0]

        found = descend(cost, memory.points[costs.argmin(axis=0)], self.references)
        found[candidates.sum(axis=0) != 1] = np.nan
        known = np.flatnonzero(np.isfinite(found).all(axis=1))
        excess = plant.constraints.values(*steady(found[known])) + memory.margins
        found[known[~(excess.max(axis=1) <= optimum_kernels.EXCESS_ALLOWED)]] = np.nan
        return found


class SteadyCost:
    """One steady-state cost. Where the model's cost is undefined, results are NaN.

    Args:
        family: The plant's costs.
        parameters: The cost parameters p.
        correction: The estimate that shifts the steady states. Default: the family's.
    """

    __slots__ = ("_family", "correction", "parameters")

    def __init__(
        self, family: SteadyCosts, parameters: Array, correction: Array | None = None
    ) -> None:
        self._family, self.parameters = family, parameters
        self.correction = family.correction if correction is None else correction

    def value(self, v: Array) -> float:
        """L_s(v)."""
        return float(self._family.run(optimum_kernels.VALUE, self, v))

    def derivatives(self, v: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian at v."""
        self._family.run(optimum_kernels.DERIVATIVES, self, v)
        problem = self._family.memory.problem
        width = problem.width
        return problem.gradient / width, problem.hessian / np.outer(width, width)

    def gradient(self, v: Array) -> Array:
        """The gradient at v."""
        return self.derivatives(v)[0]

    def newton_step(self, v: Array) -> Array:
        """Where one damped Newton step from v leads, among the admissible references."""
        self._family.run(optimum_kernels.NEWTON_STEP, self, v)
        return self._family.memory.v.copy()

    def admissible_near(self, v: Array) -> Array | None:
        """v, or a reference near it whose steady state keeps the margins; None if none is found."""
        cost = self._family.run(optimum_kernels.RESTORE, self, v)
        return None if np.isnan(cost) else self._family.memory.v.copy()

    def minimiser(self) -> Array:
        """The global minimiser among the admissible references, by a scan and Newton's method."""
        self._family.run(optimum_kernels.MINIMISE, self)
        return self._family.memory.best.copy()


def _scan_points(steady: SteadyStates) -> tuple[Array, Indices, float]:
    """`points`, `neighbours` and `spacing` of `Optimum`: a lattice, unless that is too big."""
    references, size = steady.references, steady.plant.o
    if size not in _SCAN_POINTS_PER_AXIS:
        points = references.random(np.random.default_rng(0), _SCATTERED_POINTS)
        return points, np.arange(len(points))[:, None], 0.0
    count = _SCAN_POINTS_PER_AXIS[size]
    moves = lattice([np.array([-1, 1, 0])] * size)[:-1]
    around = np.clip(lattice([np.arange(count)] * size)[:, None] + moves, 0, count - 1)
    indices = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), (count,) * size)
    points = references.pull_inside(references.grid(count))
    return points, indices.astype(np.int64), size**0.5 / (count - 1)

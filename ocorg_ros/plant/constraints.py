"""All constraints of a plant as one vector c(x, u) <= 0."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np

from ocorg_ros.arrays import DOMAIN_ERRORS, Array, Mask
from ocorg_ros.errors import ModelError
from ocorg_ros.plant.equations import Equations
from ocorg_ros.plant.model_checks import limits_of, numbers_of
from ocorg_ros.symbolic.formula import Formula

#: A scaled constraint above this is broken; below it is rounding.
VIOLATION_TOLERANCE = 1e-9
#: A slack below this share of a constraint's spread among steady states is too small as a scale.
_LEAST_SLACK = 1e-3
#: `Plant.formula`.
_Tracer = Callable[[str, Callable[[Array, Array], Array], Sequence[Array]], Formula]


class Constraints:
    """Box limits, then linear constraints, rate limits, output limits and `constraints`.

    Each is divided by its scale (for a limit, the signal's range), so that margins compare.
    The first `len(offsets)` are linear: `matrix @ (x, u) - offsets`. `enforced` marks the input
    limits and rates, which saturating the command keeps. `least_margins` are the model's `margins`.
    `allowance` is 0, unless the constraints are `relaxed`.

    Args:
        point: States and an input at which the model is defined.
        resting: Gives some steady states: rows of declared states, and rows of inputs.
        formula: Traces a function.
    """

    def __init__(
        self,
        plant: Equations,
        point: tuple[Array, Array],
        resting: Callable[[], tuple[Array, Array]],
        formula: _Tracer,
    ) -> None:
        self._plant = plant
        self._low = np.concatenate([plant.state_low, plant.input_low])
        self._high = np.concatenate([plant.state_high, plant.input_high])
        self._point = np.concatenate(point)
        self.names: list[str] = []
        self._rows: list[Array] = []
        self._bounds: list[float] = []
        self._enforced: list[int] = []
        self._margins: dict[int, float] = {}
        self._ranges: dict[int, float] = {}
        self._output_limits: list[tuple[str, float, float]] = []
        self._add_limits()
        self._add_linear()
        self._add_rates()
        self._add_output_limits()
        self._matrix = np.reshape(self._rows, (-1, plant.n + plant.m))
        count = len(self._unscaled(*point))
        if not count:
            raise ModelError("The model has no constraint. Give limits to a state or an input.")
        self.names += [f"constraints[{index}]" for index in range(count - len(self.names))]
        self.enforced = np.isin(np.arange(count), self._enforced)
        self.least_margins = np.array([self._margins.get(index, 0.0) for index in range(count)])
        self.scales = self._scales(resting)
        self.allowance: Array = np.zeros(count)
        linear_scales = self.scales[: len(self._rows)]
        self.matrix = self._matrix / linear_scales[:, None]
        self.offsets = np.array(self._bounds) / linear_scales
        self.are_linear = count == len(self._rows)
        self.values = formula("constraints", self.scaled, point)

    def scaled(self, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array:
        """c(x, u), on numbers or symbols."""
        values = self._unscaled(x, u, par) * (1 / self.scales)
        return values - self.allowance if self.allowance.any() else values

    def relaxed(self, which: Mask, formula: _Tracer) -> Constraints:
        """A copy in which these scaled constraints are c(x, u) <= 1."""
        other = copy.copy(self)
        other.allowance = 1.0 * which
        other.offsets = self.offsets + other.allowance[: len(self.offsets)]
        other.values = formula("constraints", other.scaled, np.split(self._point, [self._plant.n]))
        return other

    @property
    def scales_in_version_1(self) -> Array:
        """The scales behind a design file of version 1, which took 1 where there was no slack."""
        plant = self._plant
        scales = self._central_slacks(
            np.concatenate([self._point[: plant.n], plant.fallback_input])
        )
        return np.where(np.isfinite(scales) & (scales > 1e-12), scales, 1.0)

    def broken(self, x: Array, u: Array) -> list[str]:
        """The constraints that this point breaks."""
        values = (self.values.at(x, u) + self.allowance).tolist()
        pairs = zip(self.names, values, strict=True)
        return [name for name, value in pairs if not value <= VIOLATION_TOLERANCE]

    def _add(self, name: str, row: Array, bound: float, enforced: bool = False) -> None:
        if not np.isfinite(bound):
            return
        if enforced:
            self._enforced.append(len(self.names))
        self.names.append(name)
        self._rows.append(row)
        self._bounds.append(bound)

    def _add_limits(self) -> None:
        plant = self._plant
        names, units = plant.state_names + plant.input_names, np.eye(plant.n + plant.m)
        # The memory holds commands, which were within their limits already.
        for index in [*range(plant.declared), *range(plant.n, len(names))]:
            low, high, is_input = self._low[index], self._high[index], index >= plant.n
            first = len(self.names)
            self._add(f"{names[index]} >= {low:g}", -units[index], -low, is_input)
            self._add(f"{names[index]} <= {high:g}", units[index], high, is_input)
            self._note_limits(first, names[index], high - low)

    def _add_linear(self) -> None:
        plant, given = self._plant, self._plant.model.linear_constraints
        if given is None:
            return
        if len(given) != 3:
            raise ModelError("linear_constraints must be (C, D, e) for C x + D u <= e.")
        bounds = numbers_of("e in linear_constraints", given[2], (-1,))
        on_states = numbers_of("C in linear_constraints", given[0], (len(bounds), plant.declared))
        on_inputs = numbers_of("D in linear_constraints", given[1], (len(bounds), plant.m))
        seen, _ = plant.memory.matrices()
        for index, row in enumerate(np.hstack([on_states, on_inputs]) @ seen):
            self._add(f"linear_constraints[{index}]", row, bounds[index])

    def _add_rates(self) -> None:
        plant, memory = self._plant, self._plant.memory
        units = np.eye(plant.n + plant.m)
        for index in memory.rate_limited:
            name, change = (
                plant.input_names[index],
                units[plant.n + index] - units[memory.newest[index]],
            )
            fall, rise = memory.fall[index], memory.rise[index]
            self._add(f"rate of {name} >= {-fall / plant.sample_time:g}", -change, fall, True)
            self._add(f"rate of {name} <= {rise / plant.sample_time:g}", change, rise, True)

    def _add_output_limits(self) -> None:
        limits = self._plant.model.output_limits
        for name, low, high in zip(limits, *limits_of(limits), strict=True):
            first = len(self.names)
            for relation, side, bound in ((">=", -1.0, low), ("<=", 1.0, high)):
                if np.isfinite(bound):
                    self.names.append(f"{name} {relation} {bound:g}")
                    self._output_limits.append((name, side, bound))
            self._note_limits(first, name, high - low)

    def _note_limits(self, first: int, signal: str, width: float) -> None:
        for index in range(first, len(self.names)):
            self._margins[index] = self._plant.model.margins.get(signal, 0.0)
            if np.isfinite(width):
                self._ranges[index] = width

    def _unscaled(self, x: Array, u: Array, par: SimpleNamespace | None = None) -> Array:
        plant = self._plant
        parts = [self._matrix @ np.concatenate([x, u]) - np.array(self._bounds)]
        for name, side, bound in self._output_limits:
            parts.append(side * (plant.evaluate(f"output {name}", x, u, par) - bound))
        if plant.model.constraints is not None:
            parts.append(plant.evaluate("constraints", x, u, par))
        return np.concatenate(parts)

    def _scales(self, resting: Callable[[], tuple[Array, Array]]) -> Array:
        """A limit's range; for other constraints, twice the slack in the middle of the limits.

        Where there is next to no slack, it is how much the constraint varies among steady states.
        """
        scales = self._central_slacks(self._point)
        ranged = np.isin(np.arange(len(scales)), list(self._ranges))
        if not ranged.all():
            values = np.array([self._at_rest(*point) for point in zip(*resting(), strict=True)])
            spread = np.fmax.reduce(values) - np.fmin.reduce(values)
            scales = np.where(
                np.isfinite(scales) & (scales > _LEAST_SLACK * spread), scales, spread
            )
        scales[list(self._ranges)] = list(self._ranges.values())
        return np.where(np.isfinite(scales) & (scales > 0), scales, 1.0)

    def _central_slacks(self, otherwise: Array) -> Array:
        """Twice each slack, in the middle of those signals that have two limits."""
        plant, widths = self._plant, self._high - self._low
        with np.errstate(all="ignore"):
            middle = np.where(np.isfinite(widths), self._low + widths / 2, otherwise)
        values = self._at_rest(middle[: plant.declared], middle[plant.n :])
        if np.isnan(values).all():
            values = self._at_rest(otherwise[: plant.declared], self._point[plant.n :])
        return 2 * abs(values)

    def _at_rest(self, x: Array, u: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self._unscaled(np.concatenate([x, self._plant.memory_at_rest(u)]), u)
        except DOMAIN_ERRORS:
            return np.full(len(self.names), np.nan)

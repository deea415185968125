"""The data for identification: inputs and readings per sample, and the model's f and h."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.plant.plant import Plant
from ocorg_ros.symbolic.formula import Formula

#: Limits on one piece of a record, for memory.
_MOST_SAMPLES = 30_000
_MOST_MATRIX_ENTRIES = 2_000_000


class Predictor:
    """f and h with their Jacobians, in batches. x holds only the `n` declared states.

    `known` holds the memory states, the command, the command before it, under which the outputs
    were read, and the values of `varied`.

    Args:
        plant: The model.
        sensors: The measured states and outputs.
        fitted: Parameters to vary, besides the disturbances.
    """

    def __init__(self, plant: Plant, sensors: Sequence[str], fitted: Sequence[str] = ()) -> None:
        for name in set(fitted) - set(plant.model.parameters):
            raise InputError(
                f"estimate names '{name}', which is no parameter of '{plant.name}'. "
                f"{choices_hint(name, plant.model.parameters)}"
            )
        self.plant, self.n, self.fitted = plant, plant.declared, list(dict.fromkeys(fitted))
        names = plant.state_names[: self.n]
        self.measured = [index for index, name in enumerate(names) if name in sensors]
        self.outputs = [name for name in plant.output_names if name in sensors]
        self.sensors = [*(names[index] for index in self.measured), *self.outputs]
        self.varied = [*(n for n in plant.disturbance_names if n not in fitted), *self.fitted]
        self.nominal = np.array([getattr(plant.par, name) for name in self.varied])
        self._units = np.where(self.nominal, np.abs(self.nominal), 1.0)
        chosen = [plant.output_names.index(name) for name in self.outputs]
        self._step = self._formula(plant.next_state) if self.varied else plant.dynamics
        self._outputs = self._formula(lambda *at: plant.outputs_of(*at)[chosen]) if chosen else None

    def dynamics(self, x: Array, known: Array) -> Array:
        return self._step(*self._arguments(x, known))[..., : self.n]

    def next_state(self, x: Array, known: Array) -> Array:
        """`dynamics` at one point."""
        return self._step.at(*self._arguments(x, known))[: self.n]

    def readings(self, x: Array, known: Array) -> Array:
        if self._outputs is None:
            return x[..., self.measured]
        outputs = self._outputs(*self._arguments(x, known, before=True))
        return np.concatenate([x[..., self.measured], outputs], axis=-1)

    def by_state(self, x: Array, known: Array) -> Array:
        """The derivative of (dynamics, readings) by x."""
        picks = np.broadcast_to(np.eye(self.n)[self.measured], (len(x), len(self.measured), self.n))
        return self._slopes(0, x, known, slice(self.n), picks)

    def by_fitted(self, x: Array, known: Array) -> Array:
        """The derivative of (dynamics, readings) by the fitted parameters."""
        last = slice(-len(self.fitted), None)
        none = np.zeros((len(x), len(self.measured), len(self.fitted)))
        return self._slopes(2, x, known, last, none) / self._units[last]

    def _formula(self, function: Callable[..., Array]) -> Formula:
        plant = self.plant
        example = [plant.initial_state, plant.input_guess]
        if not self.varied:
            return plant.formula("prediction", function, example)

        def varying(x: Array, u: Array, values: Array) -> Array:
            return function(x, u, plant.par_with(self.varied, values * self._units))

        return plant.formula("prediction", varying, [*example, self.nominal / self._units])

    def _slopes(self, by: int, x: Array, known: Array, columns: slice, of_states: Array) -> Array:
        step = self._step.jacobian(by, *self._arguments(x, known))
        slopes = [step[:, : self.n, columns], of_states]
        if self._outputs is not None:
            at = self._arguments(x, known, before=True)
            slopes.append(self._outputs.jacobian(by, *at)[..., columns])
        return np.nan_to_num(np.concatenate(slopes, axis=1), posinf=0, neginf=0)

    def _arguments(self, x: Array, known: Array, before: bool = False) -> list[Array]:
        """The whole state, the command or the one `before` it, and any scaled parameters."""
        count, m = self.plant.n - self.n, self.plant.m
        if count:
            memory = np.broadcast_to(known[..., :count], (*x.shape[:-1], count))
            x = np.concatenate([x, memory], axis=-1)
        start, values = count + m * before, known[..., count + 2 * m :]
        return [x, known[..., start : start + m], *([values / self._units] if self.varied else [])]


@dataclass(frozen=True, eq=False)
class Record:
    """One row per sample.

    Args:
        model: f and h.
        step: Sample numbers. Across a gap in them nothing is predicted.
        known: As `Predictor` takes it.
        readings: Of `model.sensors`; NaN where there was none.
        guess: The declared states, as well as they are known.
        open_loop: Whether the inputs were chosen without regard to the readings.
        was_applied: Whether the command acted; None if all did.
    """

    model: Predictor
    step: Indices
    known: Array
    readings: Array
    guess: Array
    open_loop: bool
    was_applied: Mask | None = None

    @property
    def linked(self) -> Mask:
        """Whether the next row is the next sample, which this row's command has led to."""
        follows = np.append(np.diff(self.step) == 1, False)
        return follows if self.was_applied is None else follows & self.was_applied

    @property
    def has_whole_states(self) -> bool:
        """Whether every state is read at most samples, so that no state needs estimating."""
        read = np.isfinite(self.readings[:, : len(self.model.measured)]).sum(axis=1)
        return bool((read == self.model.n).mean() > 0.6)

    @property
    def scales(self) -> Array:
        """Each state's range, or else its size."""
        plant = self.model.plant
        widths = (plant.state_high - plant.state_low)[: self.model.n]
        sizes = np.median(np.abs(self.guess), axis=0) + np.ptp(self.guess, axis=0)
        return np.where(np.isfinite(widths), widths, np.where(sizes > 0, sizes, 1.0))

    def given(self, name: str) -> Array:
        """The values of an input or a disturbance."""
        plant = self.model.plant
        names = [*plant.state_names[plant.declared :], *2 * plant.input_names, *self.model.varied]
        return self.known[:, names.index(name)]

    def with_values(self, values: Array) -> Record:
        """The same, under other values of the fitted parameters."""
        known = self.known.copy()
        known[:, known.shape[1] - len(values) :] = values
        return replace(self, known=known)

    def pieces(self) -> Iterator[Record]:
        """Stretches that fit in memory with a matrix per sample."""
        size = min(_MOST_SAMPLES, max(_MOST_MATRIX_ENTRIES // self.model.n**2, 500))
        for rows in np.array_split(np.arange(len(self.step)), -(-len(self.step) // size)):
            yield replace(
                self,
                step=self.step[rows],
                known=self.known[rows],
                readings=self.readings[rows],
                guess=self.guess[rows],
                was_applied=None if self.was_applied is None else self.was_applied[rows],
            )

"""State augmentation for input delays and rate limits: a shift register of past commands."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError
from ocorg_ros.plant.model import Model

LONGEST_DELAY = 200  # samples


class Memory:
    """Per input, its last commands, newest first: as many as its delay, or one for a rate limit.

    `owners` is the input of each memory state. `newest` maps an input to the index in x of its
    last command. `fall` and `rise` are the most that each input may change in one sample.
    """

    def __init__(self, model: Model) -> None:
        self._declared = len(model.states)
        self.delays = [_delay(name, model.input_delay.get(name, 0)) for name in model.inputs]
        rates = [_rate(name, model.input_rate.get(name)) for name in model.inputs]
        self.fall, self.rise = np.array(rates).T * model.sample_time
        self.rate_limited = np.flatnonzero(np.isfinite(self.fall) | np.isfinite(self.rise)).tolist()
        self.names: list[str] = []
        self.owners: list[int] = []
        self.newest: dict[int, int] = {}
        for index, name in enumerate(model.inputs):
            length = max(self.delays[index], int(index in self.rate_limited))
            if length:
                self.newest[index] = self._declared + len(self.names)
            self.names += [f"{name}_past{age + 1}" for age in range(length)]
            self.owners += [index] * length
        for name in {*model.states, *model.inputs, *model.outputs}.intersection(self.names):
            raise ModelError(f"'{name}' names a past command of a delay or rate limit. Rename it.")

    def at_rest(self, u: Array) -> Array:
        """The memory after u has been held; u may be a batch."""
        return np.asarray(u)[..., self.owners]

    def shifted(self, x: Array, u: Array) -> Array:
        """The memory one sample later."""
        return np.array(
            [
                u[owner] if self.newest[owner] == index else x[index - 1]
                for index, owner in enumerate(self.owners, self._declared)
            ]
        )

    def acting(self, x: Array, u: Array) -> Array:
        """The input that reaches the plant while u is commanded."""
        return np.array(
            [
                x[self.newest[index] + delay - 1] if delay else u[index]
                for index, delay in enumerate(self.delays)
            ]
        )

    def matrices(self) -> tuple[Array, Array]:
        """The matrices from (x, u) to (declared states, acting input), and to the next memory."""
        n = self._declared + len(self.names)
        units = np.eye(n + len(self.delays))
        x, u = units[:n], units[n:]
        seen = np.vstack([x[: self._declared], self.acting(x, u)])
        return seen, self.shifted(x, u).reshape(-1, len(units))


def _delay(name: str, samples: object) -> int:
    if not (isinstance(samples, numbers.Real) and samples in range(LONGEST_DELAY + 1)):
        raise ModelError(
            f"input_delay of '{name}' is {samples!r}. Give a whole number of samples, not "
            f"seconds, from 0 to {LONGEST_DELAY}; for a longer delay, raise sample_time."
        )
    return int(float(samples))


def _rate(name: str, rate: float | Sequence[float] | None) -> tuple[float, float]:
    """How fast the input may fall and rise. The first of a pair may carry its minus sign."""
    try:
        given = np.array(rate, dtype=object)
        down, up = given if given.ndim else given.repeat(2)
        fall = np.inf if down is None else abs(float(down))
        rise = np.inf if up is None else float(up)
    except (TypeError, ValueError):
        fall = rise = np.nan
    if not (fall > 0 and rise > 0):
        raise ModelError(
            f"input_rate of '{name}' is {rate!r}. Give the largest change per second as a number "
            "above 0, or as (down, up)."
        )
    return fall, rise

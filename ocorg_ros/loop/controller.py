"""The whole controller in one process. The nodes call the same blocks in the same order."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import InputError
from ocorg_ros.governor.block import GovernorBlock
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.loop.preview import Preview
from ocorg_ros.loop.sample_kernels import command_sample, reveal_sample
from ocorg_ros.planner.block import NO_OPTIMUM, PlannerBlock
from ocorg_ros.planner.trend import Trend
from ocorg_ros.symbolic.kernels import Record


class Controller:
    """Estimator, planner, governor and feedback. Per sample, call `command` and then `reveal`.

    After `command`, the attributes `state`, `r`, `v`, `mode` and `clipped` describe that sample,
    and `blind` says why its readings were unusable, if they were.

    Args:
        inner: The estimator, the supervisor and the feedback.
        planner: On the same system.
        governor: On the same system.
        joins: Whether blocks that are kernels are fused into one call, with no Python between.
        preview: With a forecast, chooses the sample whose cost the planner sees.
    """

    def __init__(
        self,
        inner: InnerLoop,
        planner: PlannerBlock,
        governor: GovernorBlock,
        joins: bool = True,
        preview: Preview | None = None,
    ) -> None:
        self.system = system = inner.system
        self.inner, self.planner, self.governor, self.preview = inner, planner, governor, preview
        self._y, self._u, self._p = inner.estimator.memory.y, system.loop.u, system.costs.memory.p
        self._actual, self._has_actual = inner.sample.actual, False
        self._y_names, self._p_names = system.sensors.names, system.plant.cost_names
        self._samples, self._enabled_for = 0, -2
        #: The arguments of `command_sample` and of `reveal_sample`, after `system.loop`. Each is
        #: empty if its blocks run in Python.
        self.command_records: tuple[Record, ...] = ()
        self.reveal_records: tuple[Record, ...] = ()
        self._command: Callable[[], None] = self._command_by_blocks
        self._reveal: Callable[[], bool] = self._reveal_by_block
        if joins and governor.records:
            self.command_records = (*inner.records, *governor.records)
            self._command = system.bind(command_sample, *self.command_records)
        if joins and type(planner.planner) is Trend:
            memories = (system.costs.memory, planner.planner.memory)
            self.reveal_records = (*memories, system.question, inner.sample)
            self._reveal = system.bind(reveal_sample, *self.reveal_records)

    def build(self) -> None:
        """Compile now, so that no sample has to wait for the compiler."""
        self.system.library.build()
        if not self.command_records:  # apart, so that all governors share this code in the cache
            _ = self.inner.sense, self.inner.act
            self.system.library.build()

    def command(self, y: Array, actual: Sequence[float] | Array | None = None) -> Array:
        """u_t from the readings. NaN is a fault; with `measured` set, it is an absent reading.

        `actual` has the inputs' real values since the last sample, with NaN for those not read.
        """
        _put(self._y, y, "command", self._y_names)
        if actual is not None:
            self._actual[...] = _vector("actual", actual, self.system.plant.input_names)
        elif self._has_actual:
            self._actual[...] = np.nan
        self._has_actual = actual is not None
        self._samples += 1
        self._command()
        return self._u.copy()

    def reveal(self, parameters: Array, ahead: Array | None = None) -> None:
        """Show the planner the cost of the sample just commanded.

        `ahead` has a row for each of the next samples. It is read as far as `forecast` reaches.
        """
        _put(self._p, parameters, "reveal", self._p_names)
        if ahead is not None and self.preview is not None:
            rows = np.vstack([self._p, _rows(ahead[: self.preview.samples], self._p_names)])
            self._p[:] = self.preview.parameters(self._samples, rows, self.system.correction)
        if not self._reveal():
            self.planner.problem = NO_OPTIMUM
        elif self.planner.problem and self.reveal_records:
            self.planner.problem = ""

    def enable(self, is_enabled: bool) -> None:
        """Say whether the commands act, from the next sample on. If not, the mode is `standby`.

        True also ends an inferred standby, unless it was said for the last sample too.
        """
        self.inner.enable(bool(is_enabled), takes_over=self._enabled_for < self._samples - 1)
        self._enabled_for = self._samples if is_enabled else -2

    @property
    def state(self) -> Array:
        return self.inner.state

    @property
    def r(self) -> Array | None:
        desired = self.inner.sample.desired
        return self.v if desired[0] != desired[0] else desired.copy()

    @property
    def v(self) -> Array | None:
        return self.inner.v

    @property
    def mode(self) -> Mode:
        return self.inner.mode

    @property
    def clipped(self) -> bool:
        return self.inner.clipped

    @property
    def blind(self) -> str:
        return self.inner.blind

    def _command_by_blocks(self) -> None:
        if self.inner.sense():
            self.governor.answer()
        self.inner.act()

    def _reveal_by_block(self) -> bool:
        planner, question, parameters = self.planner, self.system.question, self._p.copy()
        x = self.state
        planner.observe(self.v, self.inner.phase)
        planner.step(parameters)
        self.system.loop.x[:] = x  # a user's planner may have asked the system about other states
        if planner.desired is not None:
            question.desired[:], question.parameters[:] = planner.desired, parameters
        return True


def _put(target: Array, values: Array, what: str, names: Sequence[str]) -> None:
    """Copy at once what has the right length; convert or refuse anything else."""
    try:
        if len(values) != len(target):
            raise ValueError
        target[...] = values
    except (TypeError, ValueError):
        target[...] = _vector(what, values, names)


def _rows(values: Array, names: Sequence[str]) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        rows = np.asarray(values, dtype=float).reshape(len(values), len(names))
        if np.isfinite(rows).all():
            return rows
    raise InputError(
        f"ahead takes a row of finite numbers per sample, for {', '.join(names)}, but got "
        f"{str(values)[:200]}. End it at the last sample that is known."
    )


def _vector(what: str, values: object, names: Sequence[str]) -> Array:
    try:
        vector = np.ravel(np.array(values, dtype=float))
    except (TypeError, ValueError):
        vector = np.empty(0)
    if len(vector) != len(names):
        raise InputError(
            f"{what} takes {len(names)} number(s), for {', '.join(names)}, but got "
            f"{str(values)[:200]}. Give one for each, in that order."
        )
    return vector

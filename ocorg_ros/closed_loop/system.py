"""The plant under its feedback: what planners, governors and safe sets are built from."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop import loop_kernels, rollout_kernels
from ocorg_ros.closed_loop.checked_range import range_forms
from ocorg_ros.closed_loop.exposure import Exposure
from ocorg_ros.closed_loop.formulas import loop_formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.rollout_kernels import PATIENCE, Recovery
from ocorg_ros.design.design import Design
from ocorg_ros.design.horizon import LONGEST_STORED, settling_samples
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.interfaces.question import Question
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.plant.kinematics import position_speed_pairs
from ocorg_ros.plant.plant import Plant
from ocorg_ros.steady.cost import SteadyCosts, steady_members
from ocorg_ros.steady.formulas import nominal_correction, steady_formulas
from ocorg_ros.symbolic.kernels import Library, Record

DEFAULT_MARGIN = 0.002
_LONGEST_HORIZON = 200_000  # samples
#: A planned steady state keeps this many times the governor's margin, so that it has a level set.
_ROOM = 1.5
# The rough time of one predicted sample. It is no measurement, so that every run decides alike.
_SECONDS_PER_STEP, _SECONDS_PER_OPERATION = 2e-8, 3e-10

Result = TypeVar("Result")


class RobustSet(Protocol):
    """The safe set of a robust design, in which x is an estimate with a bounded error."""

    def stays_admissible(self, x: Array, v: Array, horizon: int) -> bool:
        """Whether holding v is safe from every state within that error."""

    def may_hold(self, x: Array, v: Array) -> bool:
        """Whether it is safe from some such state."""


def governor_margins(plant: Plant, margin: float, robust: bool) -> Array:
    """Per constraint. A robust design has its own allowance, and saturation needs none."""
    wanted = np.maximum(0.0 if robust else margin, plant.constraints.least_margins)
    return np.where(plant.constraints.enforced, 0.0, wanted)


def planner_margins(plant: Plant, margin: float, robust: bool) -> Array:
    """What a planned steady state keeps for the governor's sake, beside the reference margin."""
    return _ROOM * governor_margins(plant, margin, robust)


class System:
    """The closed loop x+ = f(x, g(x, v)), as the estimate corrects it. Vectors are numpy arrays.

    `correction` holds that estimate: the model's error per state over one sample, then the
    estimated parameters, then the measured disturbances. Write into it; do not replace it.

    Args:
        design: The offline design.
        compiled: Whether to compile the inner loops. As Python they give the same results.
        sensors: What is measured and estimated. Default: all states, and no parameter.
        margin: The share of each constraint's scale that predictions keep clear of it.
    """

    def __init__(
        self,
        design: Design,
        compiled: bool = False,
        sensors: Sensors | None = None,
        margin: float = DEFAULT_MARGIN,
    ) -> None:
        if design.options.robust and design.plant.model.endless:  # its tables end with the box
            bounded = replace(design.steady_states, may_be_endless=False)
            design = replace(design, steady_states=bounded)
        plant, steady = design.plant, design.steady_states
        self.design, self.plant, self.references = design, plant, steady.reachable
        self.sensors = sensors = sensors or Sensors(plant)
        self.correction_names = [
            *(f"offset.{name}" for name in plant.state_names),
            *(f"estimate.{name}" for name in sensors.estimated),
            *(f"disturbance.{name}" for name in sensors.disturbances),
        ]
        self.neutral = nominal_correction(plant, sensors.varying)
        self.margins = governor_margins(plant, margin, design.options.robust)
        #: On a robust design, the set that answers `stays_admissible`.
        self.robust_set: RobustSet | None = None
        on_grid = design.on_demand is None
        schedule = loop_kernels.schedule_by_table if on_grid else loop_kernels.schedule_on_demand
        formulas = steady_formulas(steady, sensors.varying)
        self.exposure = exposure = Exposure.of(design, formulas["constraints"], self.neutral)
        unread = [*map(plant.state_names.index, sensors.unmeasured)]
        unread += range(2 * plant.n, 2 * plant.n + len(sensors.estimated))
        #: The places in (x, correction) of what moves a constraint, and has no sensor.
        self.hidden = [j for j in unread if exposure.at_limit[:, j].any()]
        own = range(len(self.margins) if self.hidden else 0)
        #: The entries of `loop.doubt`, the tightening that the estimator asks for.
        self.doubt_names = ["doubt", *(f"doubt.{k}" for k in own)]
        self._no_doubt = np.zeros(len(self.doubt_names))
        formulas |= loop_formulas(design, sensors.varying, exposure.at_rest, self._no_doubt)
        sizes = np.array([plant.parameter_scale(name) for name in sensors.varying])
        self._forms = range_forms(design, formulas, self.neutral, sizes)
        self._formulas, members = formulas, steady_members(steady, formulas)
        members["schedule"] = schedule
        members["MAY_REDESIGN"] = bool(self._forms.any())
        members["HAS_ROUTE"] = steady.has_holes and not steady.is_convex
        members["HAS_OWN_LYAPUNOV"] = design.own_lyapunov
        self.library = Library(members, compiled)
        #: The samples that the test of safety may predict.
        self.horizon = self._long_enough_horizon()
        self._start_afresh()

    def fork(self, compiled: bool | None = None) -> System:
        """The same system with a correction and working memory of its own."""
        other = copy.copy(self)
        if compiled is not None:
            other.library = Library(self.library.members, compiled)
        vars(other).pop("costs", None)
        other._start_afresh()
        return other

    def bind(self, kernel: Callable[..., Result], *records: Record) -> Callable[..., Result]:
        """A kernel of (model, loop, *records, ...) as a function of its other arguments."""
        return self.library.bind(kernel, self.loop, *records)

    @cached_property
    def costs(self) -> SteadyCosts:
        """The steady-state costs."""
        design, pins = self.design, None
        if design.options.robust and design.gain is not None:
            # The feedback ignores the estimate, so the plant settles where u - u_s = K (x - h).
            identity = np.tile(np.eye(self.plant.m), (len(design.gain), 1, 1))
            pins = np.concatenate([-design.gain, identity], axis=2)
        margins = np.maximum(design.steady_states.margins, _ROOM * self.margins)
        return SteadyCosts(
            design.steady_states, self.sensors.varying, self.correction, margins, pins, self.library
        )

    @cached_property
    def position_speed_pairs(self) -> list[tuple[int, int]]:
        return position_speed_pairs(self.plant)

    @property
    def is_redesigned(self) -> bool:
        """Whether the parameters, as last used, are beyond the design's checked range."""
        return bool(self.loop.redesign.is_outside[0])

    @property
    def affordable_steps(self) -> int:
        """About how many samples compiled code can predict in half a sample."""
        formulas = (self._formulas[key] for key in ("dynamics", "control", "norm", "excess"))
        seconds = _SECONDS_PER_STEP + _SECONDS_PER_OPERATION * sum(f.operations for f in formulas)
        return int(self.plant.sample_time / 2 / seconds)

    def steady_state(self, v: Array) -> tuple[Array, Array]:
        """(h(v), u_s(v)), of one reference or a batch."""
        if self.design.options.robust or (self.correction == self.neutral).all():
            return self.design.steady_states(v)
        z = self.costs.steady_points(np.reshape(v, (-1, self.plant.o)), self.correction)
        x, u = np.split(z.reshape(*np.shape(v)[:-1], -1), [self.plant.n], axis=-1)
        return x, u

    def feedback(self, x: Array, v: Array) -> Array:
        """g(x, v), not saturated."""
        self._ask(x, v)
        self._level()
        return self.loop.u.copy()

    def next_state(self, x: Array, v: Array) -> Array:
        """f(x, g(x, v)), with the input saturated."""
        u = self.plant.saturate(x, self.feedback(x, v))
        return self._formulas["dynamics"].at(np.asarray(x, float), u, self.loop.w)

    def level(self, x: Array, v: Array) -> tuple[float, float, float]:
        """sqrt V(x, v), sqrt Γ(v), and the most that the declared noise changes the former."""
        self._ask(x, v)
        distance, radius = self._level()
        if not (distance < math.inf and radius > 0):
            return math.inf, 1.0, 0.0
        tube, grid = self.design.tube, self.design.steady_states.grid
        if tube is None or grid is None:
            return float(distance), float(radius), 0.0
        noise = grid.interpolate(tube["noise_radius"] ** 2, self.loop.asked) ** 0.5
        return float(distance), float(radius), float(noise)

    def stays_admissible(self, x: Array, v: Array, horizon: int, surely: bool = True) -> bool:
        """Whether holding v keeps the margins and reaches V <= Γ(v) within `horizon` samples.

        In a robust design: for every (`surely`) or for some state within the error bound of x.
        """
        if (robust := self.robust_set) is not None:
            return robust.stays_admissible(x, v, horizon) if surely else robust.may_hold(x, v)
        self._ask(x, v)
        return bool(self._is_safe(horizon))

    def rollout_margins(self, x: Array, v: Array, horizon: int) -> Array:
        """The slacks behind `stays_admissible`; a negative one marks a failure."""
        self._ask(x, v)
        self._find_slacks(horizon)
        return self.recovery.slacks.copy()

    def keep_or_recover(self, x: Array, v: Array) -> tuple[Array | None, Mode]:
        """v itself if holding it is safe; else the reference near it that breaks least, if any."""
        if self.robust_set is not None and self.robust_set.may_hold(x, v):
            return v, Mode.HOLDING
        self.loop.x[:], self.recovery.v[:] = x, v
        self.loop.spent[0] = 0
        verdict = self._keep_or_recover(PATIENCE * self.horizon, self.recovery.budget)
        if verdict == rollout_kernels.SAFE:
            return v, Mode.HOLDING if self.robust_set is None else Mode.RECOVERING
        if verdict == rollout_kernels.HOPELESS:
            return None, Mode.FALLBACK
        is_within = verdict == rollout_kernels.GRAZING and self.robust_set is None
        return self.recovery.v.copy(), Mode.HOLDING if is_within else Mode.RECOVERING

    def _long_enough_horizon(self) -> int:
        """The design's horizon, or a longer one if a slow mode would let no new reference pass."""
        stored = self.design.horizon
        if stored < LONGEST_STORED:
            return stored
        needed = settling_samples(self.design)
        horizon = max(stored, min(needed, self.affordable_steps, _LONGEST_HORIZON))
        if 2 * horizon < needed:
            logging.getLogger("ocorg").warning(
                "The closed loop's slowest mode takes about %d samples to settle, but the governor "
                "predicts only %d, so it may refuse every move. Use a longer sample_time, leave "
                "that mode out of the model, or accept slower steps with horizon:=%d.",
                *(needed, horizon, needed),
            )
        return horizon

    def _ask(self, x: Array, v: Array) -> None:
        self.loop.x[:], self.loop.asked[:] = x, v

    def _start_afresh(self) -> None:
        self.loop = Loop.of(self.design, self.neutral, self.margins, self._no_doubt, self._forms)
        self.recovery = Recovery.of(self.design, self.horizon, self.affordable_steps // 4)
        self.question, self.correction = Question.of(self.plant), self.loop.correction
        self._level = self.bind(loop_kernels.level_at)
        self._is_safe = self.bind(rollout_kernels.is_safe)
        self._find_slacks = self.bind(rollout_kernels.find_slacks, self.recovery)
        self._keep_or_recover = self.bind(rollout_kernels.keep_or_recover, self.recovery)

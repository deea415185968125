"""The figures of one run: regret, constraint margins, model error, and the checks on them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ocorg_ros.analysis.identification.bounds import Bounds
from ocorg_ros.analysis.identification.findings import Findings
from ocorg_ros.analysis.identification.sampling import record_of_run
from ocorg_ros.analysis.optimum_check import OptimumCheck
from ocorg_ros.analysis.regret import Benchmark, HiddenCost
from ocorg_ros.analysis.regret_bound import Contraction, observe_contraction
from ocorg_ros.arrays import Array, Mask
from ocorg_ros.closed_loop.system import planner_margins
from ocorg_ros.design.admissible import find_steady_states
from ocorg_ros.design.design import DesignOptions
from ocorg_ros.design.options import design_options
from ocorg_ros.errors import InputError, ModelError, OcorgError
from ocorg_ros.governor.stall import find_stalls
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE
from ocorg_ros.plant.limit_check import LimitCheck
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import SteadyStates

#: Figures as plain data, as `--json` prints them. docs/analysis.md lists the keys.
Summary = dict[str, Any]


class Measures:
    """A run and its figures. Arrays have one row per row of the trace.

    Apart from `regret`, each figure is computed when first needed. Floating-point warnings are
    silenced, since a run that diverged still gets its report.
    """

    def __init__(self, setup: Setup, trace: Trace) -> None:
        self.setup, self.trace = setup, trace
        self._setup_notes: list[str] = []
        self._options = self._design_options()
        self._is_simulated = setup.settings["plant"] == "sim"
        #: The plant that the run is judged by: the simulated one, if there is one.
        self.plant = setup.true_plant if self._is_simulated else setup.plant
        steady = self._steady_states()
        with np.errstate(all="ignore"):
            self._benchmark = Benchmark(steady, trace)
        #: The optimum, the costs and the regret's three terms.
        self.regret = self._benchmark.regret

    @cached_property
    def hidden(self) -> HiddenCost:
        """What the margins and the robust bounds cost."""
        setup, robust, references = self.setup, self._options.robust, None
        with np.errstate(all="ignore"):
            margins = planner_margins(setup.plant, setup.settings["margin"], robust)
            if robust or setup.settings["design"]:
                with contextlib.suppress(OcorgError):
                    references = setup.unchecked_design.steady_states.references
            return self._benchmark.hidden_cost(references, margins)

    @property
    def optimum_check(self) -> OptimumCheck:
        """Whether a second method finds the same optimum."""
        return self._checked[0]

    @property
    def has_steady_optimum(self) -> bool:
        """False if only a transient could lower the cost, as for storage."""
        return not self._checked[1]

    @cached_property
    def contraction(self) -> Contraction:
        """The planner's observed contraction and the bounds that follow."""
        with np.errstate(all="ignore"):
            return observe_contraction(self._benchmark.steady, self.trace, self.regret)

    @cached_property
    def findings(self) -> Findings:
        """The model's error, its fitted parameters and the bounds that they suggest."""
        declared = Bounds(self._options.disturbance, self._options.noise)
        return Findings(record_of_run(self.setup, self.trace), declared, judges_fit=False)

    @cached_property
    def stalls(self) -> tuple[str, ...]:
        """A sentence for each time that the reference made no progress."""
        return tuple(find_stalls(self.plant, self.trace, self.regret.governor))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the figures should know, as sentences."""
        check, mismatch = self._checked
        warnings = filter(None, [check.note, mismatch])
        return (*self.trace.notes, *self._setup_notes, *warnings, *self._caveats())

    @cached_property
    def margins(self) -> Array:
        """Each constraint's slack as a share of its range; negative where it is broken."""
        delay = self.setup.settings["sim.delay"] if self._is_simulated else 0
        return _margins(self.plant, self.trace, delay)

    @cached_property
    def beyond_limits(self) -> Mask:
        """Per sample and constraint, whether it is exceeded. An undefined one is."""
        return ~(self.margins >= -VIOLATION_TOLERANCE)

    @cached_property
    def broken(self) -> Mask:
        """The same while the loop was in charge: its violations."""
        return self.beyond_limits & self.regret.is_charged[:, None]

    @cached_property
    def governor_active(self) -> Mask:
        """Per sample, whether a reference was desired and v differs from it."""
        r, v = self.trace.r, self.trace.v
        return np.isfinite(r).all(axis=1) & (v != r).any(axis=1) & self.regret.is_charged

    @cached_property
    def on_fallback(self) -> Mask:
        """Per sample, whether the fallback input applied while the loop was in charge."""
        return np.isnan(self.trace.v).any(axis=1) & self.regret.is_charged

    @cached_property
    def corrections(self) -> dict[str, Array]:
        """The estimator's columns by name, without the offsets of memory states, which are zero."""
        trace, memory = self.trace, self.plant.state_names[self.plant.declared :]
        if trace.correction is None:
            return {}
        columns = dict(zip(trace.correction_names, trace.correction.T, strict=True))
        return {k: item for k, item in columns.items() if k.removeprefix("offset.") not in memory}

    @property
    def failed(self) -> bool:
        """Whether the run broke a constraint or reported a problem."""
        return bool(self.broken.any() or self.trace.problems)

    @cached_property
    def _checked(self) -> tuple[OptimumCheck, str]:
        with np.errstate(all="ignore"):
            return self._benchmark.check()

    def _design_options(self) -> DesignOptions:
        """A design file fixes the margin and the bounds, but a bag may outlive that file."""
        if path := self.setup.settings["design"]:
            with contextlib.suppress(InputError):
                return self.setup.unchecked_design.options
            note = f"{path} cannot be used, so the margin and the bounds are the settings'."
            self._setup_notes.append(note)
        return design_options(self.setup.plant, self.setup.settings)

    def _steady_states(self) -> SteadyStates:
        """The design's own, if it is at hand and has the whole reference set."""
        setup, plant, margin = self.setup, self.plant, self._options.reference_margin
        if plant is not setup.plant:
            try:
                return find_steady_states(plant, margin=margin)
            except ModelError as error:
                note = f"Regret is against the model's optimum, not the simulated plant's: {error}"
                self._setup_notes.append(note)
                return find_steady_states(setup.plant, margin=margin)
        is_whole = not (self._options.robust or plant.has_own_lyapunov or setup.settings["design"])
        if is_whole and "design" in vars(setup):
            return setup.design.steady_states
        return find_steady_states(plant, margin=margin)

    def _caveats(self) -> Iterator[str]:
        setup, trace = self.setup, self.trace
        if trace.x_is_estimated:
            unread = np.isnan(trace.measured).all(axis=0)
            names = ", ".join(np.array(setup.plant.state_names)[unread])
            yield f"The regret rests on estimated states: no sensor reads {names}."
        if undefined := np.count_nonzero(~np.isfinite(self.regret.total)):
            yield f"The cost is not finite at {undefined} sample(s), so neither is the regret."
        if setup.settings["cost"] and setup.schedule is not None:
            yield from setup.schedule.notes


def _margins(plant: Plant, trace: Trace, delay: int) -> Array:
    """A limit on a state and an input together is judged by the input that acts."""
    limits = LimitCheck(plant)
    margins = -limits.values(trace.x, trace.u, trace.disturbances)
    if delay:
        rows = np.searchsorted(trace.step, trace.step - delay)
        x = np.hstack([trace.x[:, : plant.declared], trace.x[rows, plant.declared :]])
        late = -limits.values(x, trace.u[rows], trace.disturbances)
        is_known = trace.step[rows] == trace.step - delay
        margins = np.where(is_known[:, None] & ~plant.constraints.enforced, late, margins)
    if plant.model.fallback_ignores_rate:
        excused = np.isnan(trace.v).any(axis=1, keepdims=True) & limits.are_rates
        margins = np.where(excused, np.maximum(margins, 0), margins)
    return margins

"""Judges one run."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ocorg_ros.analysis.identification.bounds import Bounds
from ocorg_ros.analysis.identification.findings import Findings
from ocorg_ros.analysis.identification.sampling import record_of_run
from ocorg_ros.analysis.measures import HiddenCost, Measures
from ocorg_ros.analysis.regret import Regret, hidden_by_limits, second_look, split_regret
from ocorg_ros.analysis.regret_bound import observe_contraction
from ocorg_ros.analysis.rig_log import LogAnalysis
from ocorg_ros.analysis.summary import summarise
from ocorg_ros.arrays import Array
from ocorg_ros.bags.csv_log import read_log
from ocorg_ros.closed_loop.system import planner_margins
from ocorg_ros.design.admissible import find_steady_states
from ocorg_ros.design.design import DesignOptions
from ocorg_ros.design.options import design_options
from ocorg_ros.errors import InputError, ModelError, OcorgError
from ocorg_ros.governor.stall import find_stalls
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.limit_check import LimitCheck
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.steady_states import SteadyStates


class Analysis(Measures):
    """The `Measures` of a run, and their summary."""

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for strict JSON: None stands for what is not finite."""
        return summarise(self)


def analyze(setup: Setup, trace: Trace) -> Analysis:
    """Judge a run against the global optimal steady state of its plant."""
    if not len(trace.step):
        raise OcorgError(" ".join(["The run has no sample to analyse.", *trace.problems]))
    notes: list[str] = []
    options = _design_options(setup, notes)
    is_simulated = setup.settings["plant"] == "sim"
    plant = setup.true_plant if is_simulated else setup.plant
    try:
        steady = _steady_states(setup, plant, options)
    except ModelError as error:
        if plant is setup.plant:
            raise
        notes.append(f"Regret is against the model's optimum, not the simulated plant's: {error}")
        steady = find_steady_states(setup.plant, margin=options.reference_margin)
    with np.errstate(all="ignore"):  # a run that diverged still gets its report
        regret = split_regret(steady, trace)
        contraction = observe_contraction(steady, trace, regret)
        hidden = HiddenCost(*hidden_by_limits(steady, regret, trace, *_kept_within(setup, options)))
        optimum_check, mismatch = second_look(steady, regret, trace)
    notes += filter(None, [optimum_check.note, mismatch])
    bounds = Bounds(options.disturbance, options.noise)
    return Analysis(
        setup=setup,
        trace=trace,
        plant=plant,
        regret=regret,
        hidden=hidden,
        optimum_check=optimum_check,
        has_steady_optimum=not mismatch,
        contraction=contraction,
        margins=_margins(plant, trace, setup.settings["sim.delay"] if is_simulated else 0),
        findings=Findings(record_of_run(setup, trace), bounds, judges_fit=False),
        stalls=tuple(find_stalls(plant, trace, ~(regret.governor <= 0))),
        notes=(*trace.notes, *notes, *_caveats(setup, trace, regret)),
    )


def analyze_log(setup: Setup, path: Path, columns: str = "") -> LogAnalysis:
    """Hold the model against a rig's CSV log, and fit the parameters in `estimate` to it."""
    log = read_log(path, setup.plant, setup.settings["measured"], columns)
    options = setup.unchecked_design.options if setup.settings["design"] else None
    options = options or design_options(setup.plant, setup.settings)
    return LogAnalysis(setup, log, Bounds(options.disturbance, options.noise))


def _steady_states(setup: Setup, plant: Plant, options: DesignOptions) -> SteadyStates:
    """The design's own, if it is at hand and has given no reference up."""
    is_whole = not (options.robust or plant.has_own_lyapunov or setup.settings["design"])
    if plant is setup.plant and is_whole and "design" in vars(setup):
        return setup.design.steady_states
    return find_steady_states(plant, margin=options.reference_margin)


def _kept_within(setup: Setup, options: DesignOptions) -> tuple[Polytope | None, Array]:
    """The references and the margins that the planner had to keep to."""
    margins = planner_margins(setup.plant, setup.settings["margin"], options.robust)
    if options.robust or setup.settings["design"]:
        with contextlib.suppress(OcorgError):
            return setup.unchecked_design.steady_states.references, margins
    return None, margins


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
        excused = np.isnan(trace.v).any(axis=1)[:, None] & limits.are_rates
        margins = np.where(excused, np.maximum(margins, 0), margins)
    return margins


def _caveats(setup: Setup, trace: Trace, regret: Regret) -> Iterator[str]:
    if trace.x_is_estimated:
        unread = np.isnan(trace.measured).all(axis=0)
        names = ", ".join(np.array(setup.plant.state_names)[unread])
        yield f"The regret rests on estimated states: no sensor reads {names}."
    if undefined := np.count_nonzero(~np.isfinite(regret.total)):
        yield f"The cost is not finite at {undefined} sample(s), so neither is the regret."
    if setup.settings["cost"] and setup.schedule is not None:
        yield from setup.schedule.notes


def _design_options(setup: Setup, notes: list[str]) -> DesignOptions:
    """A design file fixes the margin and the bounds, but a bag may outlive that file."""
    if path := setup.settings["design"]:
        with contextlib.suppress(InputError):
            return setup.unchecked_design.options
        notes.append(f"{path} cannot be used, so the margin and the bounds are the settings'.")
    return design_options(setup.plant, setup.settings)

"""Simulates or reads many runs in parallel, and keeps only what is shown of each."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from ocorg_ros.analysis.measures import Summary
from ocorg_ros.analysis.result import Analysis, analyze
from ocorg_ros.analysis.sweep import Job
from ocorg_ros.analysis.thinning import Curve, thinned
from ocorg_ros.analysis.workers import core_count, workers
from ocorg_ros.arrays import Array
from ocorg_ros.config.robot import ARM_SETTINGS, CONTROLLERS
from ocorg_ros.design.file import load_design, save_design
from ocorg_ros.design.options import design_options
from ocorg_ros.errors import InputError, OcorgError
from ocorg_ros.loop.setup import Setup

MOST_CURVES = 8  # runs whose signals are plotted
_Kept = TypeVar("_Kept")
_MODEL_SETTINGS = ("model", "disturbances", *ARM_SETTINGS, *CONTROLLERS)


@dataclass(frozen=True)
class Signal:
    """A state or input of one run, thinned for plotting."""

    run: Curve
    optimum: Curve
    limits: tuple[float, float]


@dataclass(frozen=True)
class Run:
    """One run of a comparison.

    Args:
        job: What was asked for.
        status: The exit status that it would have had on its own.
        summary: As from `Analysis.summary`; None if it could not be made.
        error: Why it could not be made.
        v_max: The fixed safe set's level, if a simulation used that set.
        signals: Its states and inputs by name, for the first `MOST_CURVES` runs.
        regret: Its cumulative regret, likewise.
    """

    job: Job
    status: int
    summary: Summary | None = None
    error: str = ""
    v_max: float | None = None
    signals: dict[str, Signal] = field(default_factory=dict)
    regret: Curve | None = None


class Failure(NamedTuple):
    """The exit status and the message of a run that could not be made."""

    status: int
    error: str


def make_runs(jobs: Sequence[Job], processes: int = 0) -> list[Run]:
    """The runs of a comparison."""
    keepers = [partial(_compared, job, index < MOST_CURVES) for index, job in enumerate(jobs)]
    return [
        Run(job, run.status, error=run.error) if isinstance(run, Failure) else run
        for job, run in zip(jobs, analyze_jobs(jobs, keepers, processes), strict=True)
    ]


def analyze_jobs(
    jobs: Sequence[Job],
    keepers: Sequence[Callable[[Analysis], _Kept]],
    processes: int = 0,
    one_design: bool = False,
) -> list[_Kept | Failure]:
    """Each design is made once, and a run that fails does not stop the others.

    Args:
        jobs: From `plan_jobs`.
        keepers: For each job, what extracts the result from its analysis, in the worker process.
        processes: How many at once; 0 takes all cores.
        one_design: Whether they differ only in the simulated plant. Then only the first is checked
            beforehand, which takes seconds for a large model.
    """
    if one_design:
        keys = [_checked_design_key(jobs[0])] * len(jobs)
    else:
        keys = [_checked_design_key(job) for job in jobs]
    needed = {key: jobs[keys.index(key)] for key in keys if key is not None}
    count = min(processes or core_count(), len(jobs))
    with tempfile.TemporaryDirectory(prefix="ocorg-") as folder, workers(count) as spread:
        orders = [(job, Path(folder, f"{i}.json")) for i, job in enumerate(needed.values())]
        designs = dict(zip(needed, spread("Designing", _make_design, orders), strict=True))
        calls = [(job, designs.get(keys[i]), keepers[i]) for i, job in enumerate(jobs)]
        return spread(f"Making {len(jobs)} runs", _make_run, calls)


def _checked_design_key(job: Job) -> Hashable:
    """Equal for jobs that share a design, and None if none is to be made.

    A mistake that shows without a design is raised here, before any run starts.
    """
    if job.bag is not None:
        return None
    setup, settings = Setup(job.settings), job.settings
    setup.simulator()
    if settings["plant"] == "external" or setup.schedule is None:
        raise InputError("A simulation cannot have an external plant or cost. Give bags instead.")
    options = design_options(setup.plant, settings)
    changes = [sorted(settings.family(prefix).items()) for prefix in ("model.", "limits.")]
    model = tuple(settings[name] for name in _MODEL_SETTINGS)
    return None if settings["design"] else (model, repr(changes), options)


def _make_design(job: Job, path: Path) -> Path | str:
    """Where the design is, or why there is none."""
    try:
        save_design(Setup(job.settings).unchecked_design, path)
    except InputError as error:
        return str(error)
    return path


def _make_run(
    job: Job, design: Path | str | None, keep: Callable[[Analysis], _Kept]
) -> _Kept | Failure:
    if isinstance(design, str):
        return Failure(InputError.exit_status, design)
    try:
        if job.bag is None:
            setup = Setup(job.settings)
            if design is not None:
                setup.unchecked_design = load_design(design, setup.plant)
            trace = setup.simulate()
        else:
            from ocorg_ros.bags import read_run

            setup, trace = read_run(job.bag, job.settings)
        return keep(analyze(setup, trace))
    except OcorgError as error:
        return Failure(error.exit_status, str(error))


def _compared(job: Job, with_curves: bool, analysis: Analysis) -> Run:
    setup = analysis.setup
    used_fixed_set = job.bag is None and setup.settings["safe_set"] == "fixed"
    return Run(
        job,
        int(analysis.failed),
        analysis.summary(),
        v_max=setup.design.fixed_radius**2 if used_fixed_set else None,
        signals=_signals(analysis) if with_curves else {},
        regret=_curve(analysis, analysis.regret.total.cumsum()) if with_curves else None,
    )


def _signals(analysis: Analysis) -> dict[str, Signal]:
    plant, trace, regret = analysis.plant, analysis.trace, analysis.regret
    n = plant.declared
    return {
        name: Signal(_curve(analysis, values), _curve(analysis, optimum), (low, high))
        for name, values, optimum, low, high in zip(
            plant.state_names[:n] + plant.input_names,
            [*trace.x.T[:n], *trace.u.T],
            [*regret.optimal_x.T[:n], *regret.optimal_u.T],
            [*plant.state_low[:n], *plant.input_low],
            [*plant.state_high[:n], *plant.input_high],
            strict=True,
        )
    }


def _curve(analysis: Analysis, values: Array) -> Curve:
    return thinned(analysis.trace.step, analysis.trace.time, values)

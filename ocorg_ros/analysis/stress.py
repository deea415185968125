"""A robustness test: one simulation for each way in which a real plant may differ from its model.

The flaws come one at a time: each parameter too low and too high, sensor noise, one more sample of
delay, finer integration, and a stop of the plant.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import TypedDict

import numpy as np

from ocorg_ros.analysis.result import Analysis
from ocorg_ros.analysis.runs import Failure, analyze_jobs
from ocorg_ros.analysis.summary import plain
from ocorg_ros.analysis.sweep import Job
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import spell
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup
from ocorg_ros.plant.sensitivity import acting_parameters

#: The noise as a share of each state's range, and the stop as a share of the run's length.
NOISE, STOP = 0.001, 0.05
SUBSTEPS = 20  # integration steps per sample

Flaw = tuple[str, dict[str, object]]  # its name, and its settings


class _Outcome(TypedDict):
    status: int
    violations: int | None
    margins: dict[str, float | None]
    regret: float | None
    fallback_steps: int | None
    standby_steps: int | None
    problems: list[str]


class Row(_Outcome):
    """One run. A figure is None if the run failed, or if it is not finite."""

    flaw: str
    command: str


class Stress:
    """Makes the runs, and ranks them.

    Args:
        given: Settings as they were typed. Each flaw comes on top of them.
        error: The share by which each parameter and gain is off.
        processes: How many runs at once; 0 takes all cores.
    """

    def __init__(self, given: Mapping[str, str], error: float = 0.1, processes: int = 0) -> None:
        setup = Setup(Settings(given))
        if setup.settings["plant"] == "external" or setup.schedule is None:
            raise InputError(
                "These are simulations, so plant and cost cannot be external. Drop plant:=, and "
                "give a schedule or a CSV file as the cost."
            )
        self.model, self.given = setup.plant.name, dict(given)
        self._untried: list[str] = []
        flaws = [("none", {}), *self._wrong_parameters(setup, error), *_other_flaws(setup)]
        words = [self.given | {k: spell(v) for k, v in flaw.items()} for _, flaw in flaws]
        jobs = [Job(Settings(item), {}) for item in words]
        runs = analyze_jobs(jobs, [_outcome] * len(jobs), processes, one_design=True)
        if isinstance(runs[0], Failure):
            raise InputError(runs[0].error)
        rows = [
            _row(flaw[0], item, run) for flaw, item, run in zip(flaws, words, runs, strict=True)
        ]
        self.rows = sorted(rows, key=_rank)

    @property
    def failures(self) -> int:
        """The runs that broke a limit, or did not reach their end."""
        return sum(row["status"] != 0 for row in self.rows)

    def summary(self) -> dict[str, object]:
        """What `--json` prints."""
        return {"model": self.model, "runs": self.rows, "notes": self.notes()}

    def notes(self) -> list[str]:
        notes = [f"{row['flaw']}: {text}" for row in self.rows for text in row["problems"]]
        if self._untried:
            notes.append(
                f"Not tried: {', '.join(self._untried)}. These are 0 without bounds, or the "
                "plant's motion does not depend smoothly on them. Try one with sim.NAME."
            )
        return notes

    def _wrong_parameters(self, setup: Setup, error: float) -> Iterator[Flaw]:
        plant, simulated = setup.plant, setup.settings.family("sim.")
        acting = [*acting_parameters(plant, setup.sensors.outputs), *plant.gains]
        for name in (*plant.model.parameters, *plant.gains):
            value = simulated.get(name, plant.value_of(name))
            low, high = plant.parameter_range(name)
            if name in plant.disturbance_names:
                continue
            if name not in acting or not (value or np.isfinite(high - low)):
                self._untried.append(name)
                continue
            for share in (-error, error):
                wrong = float(f"{value * (1 + share) or share * (high - low):.6g}")
                label = f"{name} {100 * share:+.3g}%" if value else f"{name} = {wrong:g}"
                if value or low <= wrong <= high:
                    yield label, {f"sim.{name}": wrong}


def _other_flaws(setup: Setup) -> Iterator[Flaw]:
    plant, settings, schedule = setup.plant, setup.settings, setup.schedule
    assert schedule is not None
    scales = setup.unchecked_design.steady_states.scales[: plant.declared]
    noise = np.maximum(NOISE * scales, 2 * np.resize(settings["sim.noise"] or 0.0, len(scales)))
    yield "noise", {"sim.noise": [float(f"{size:.2g}") for size in noise]}
    if "sim.delay" not in settings.displaced:
        yield "a sample late", {"sim.delay": settings["sim.delay"] + 1}
    if plant.model.derivative is not None:
        yield "finer integration", {"sim.substeps": max(SUBSTEPS, settings["sim.substeps"])}
    # Just after the cost's largest step, when the plant is under way.
    costs = schedule.at(np.arange(max(setup.steps * 3 // 4, 2)))
    steps = np.abs(np.diff(costs, axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    length = max(round(STOP * setup.steps), 1)
    first = int(steps.sum(axis=1).argmax()) + 1 + min(length, 5)
    times = [float(f"{step * plant.sample_time:.9g}") for step in (first, first + length)]
    yield "a stop", {"sim.operator.stop": times}


def _outcome(analysis: Analysis) -> _Outcome:
    """The few figures that are shown. The whole summary often takes longer than the simulation."""
    trace, constraints = analysis.trace, analysis.plant.constraints
    least = analysis.margins[analysis.regret.is_charged | trace.on_standby.all()].min(axis=0)
    limits = zip(constraints.names, least, constraints.enforced, strict=True)
    violations = int(analysis.broken.any(axis=1).sum())
    with np.errstate(all="ignore"):
        regret = analysis.regret.total.sum()
    return {
        "status": int(len(trace.step) < analysis.setup.steps or violations > 0),
        "violations": violations,
        "margins": {name: plain(margin) for name, margin, enforced in limits if not enforced},
        "regret": plain(regret),
        "fallback_steps": int(analysis.on_fallback.sum()),
        "standby_steps": int(trace.on_standby.sum()),
        "problems": list(trace.problems),
    }


def _row(flaw: str, words: Mapping[str, str], run: _Outcome | Failure) -> Row:
    if isinstance(run, Failure):
        run = {
            "status": 1,
            "violations": None,
            "margins": {},
            "regret": None,
            "fallback_steps": None,
            "standby_steps": None,
            "problems": [run.error],
        }
    command = shlex.join(["ocorg", "simulate", *(f"{k}:={v}" for k, v in words.items())])
    return {"flaw": flaw, **run, "command": command}


def least_margin(margins: Iterable[float | None]) -> float:
    """An undefined margin is the worst."""
    return min((-np.inf if margin is None else margin for margin in margins), default=np.inf)


def _rank(row: Row) -> tuple[bool, float, float]:
    regret = np.inf if row["regret"] is None else row["regret"]
    return row["status"] == 0, round(least_margin(row["margins"].values()), 4), -regret

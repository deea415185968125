"""The entry points: the analysis of a run, and that of a rig's log."""

from __future__ import annotations

from pathlib import Path

from ocorg_ros.analysis.identification.bounds import Bounds
from ocorg_ros.analysis.measures import Measures, Summary
from ocorg_ros.analysis.rig_log import LogAnalysis
from ocorg_ros.analysis.summary import summarise
from ocorg_ros.bags.csv_log import read_log
from ocorg_ros.design.options import design_options
from ocorg_ros.errors import OcorgError
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace


class Analysis(Measures):
    """The `Measures` of a run, and their summary."""

    def summary(self) -> Summary:
        """The figures as plain data for strict JSON: None stands for what is not finite."""
        return summarise(self)


def analyze(setup: Setup, trace: Trace) -> Analysis:
    """Judge a run against the global optimal steady state of its plant."""
    if not len(trace.step):
        raise OcorgError(" ".join(["The run has no sample to analyse.", *trace.problems]))
    return Analysis(setup, trace)


def analyze_log(setup: Setup, path: Path, columns: str = "") -> LogAnalysis:
    """Compare the model with a rig's CSV log, and fit the parameters in `estimate` to it."""
    log = read_log(path, setup.plant, setup.settings["measured"], columns)
    options = setup.unchecked_design.options if setup.settings["design"] else None
    options = options or design_options(setup.plant, setup.settings)
    return LogAnalysis(setup, log, Bounds(options.disturbance, options.noise))

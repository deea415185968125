"""Run the loop on ROS 2 nodes, each in its own process, until `steps` are done or Ctrl-C.

With record:=DIR, or with --json, --csv or --report, the run is analysed afterwards.
"""

from __future__ import annotations

import argparse
import logging
import os
import time
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from ocorg_ros.bags.writer import INSTALL, can_write
from ocorg_ros.cli.output import add_output_arguments, check_outputs, present, prints_diverted
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError, OcorgError
from ocorg_ros.launching import run_folder
from ocorg_ros.launching.discovery import node_environment
from ocorg_ros.launching.plan import has_own_recorder, plan_processes
from ocorg_ros.launching.status_pipe import Status
from ocorg_ros.launching.supervisor import Supervisor
from ocorg_ros.launching.survey import surveyed
from ocorg_ros.loop.setup import Setup
from ocorg_ros.process import log_environment, require_ros

_SECONDS_PER_LINE = 5.0
_log = logging.getLogger("ocorg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    add_output_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = Settings.from_arguments(arguments.settings)
    check_outputs(arguments, settings)
    wants_output = arguments.json or arguments.csv or arguments.report
    if wants_output and not can_write():
        raise InputError(f"Analysing a run needs a recent 'rosbags'. Install it with: {INSTALL}")
    if arguments.verbose:
        settings |= {"verbose": True}
    if settings["verbose"]:  # it may come from the params file
        _log.setLevel(logging.INFO)
    with run_folder.run_folder() as folder, run_folder.warning_once(folder):
        if wants_output and not settings["record"]:
            settings |= {"record": folder / "bag"}
        with prints_diverted():
            settings = surveyed(settings, node_environment(os.environ))
            setup = Setup(settings)
            processes = plan_processes(setup, folder)
        notes = setup.schedule.notes if setup.schedule else []
        require_ros()
        environment = log_environment() | {run_folder.VARIABLE: str(folder)}
        supervisor = Supervisor(processes, settings["plant"] == "sim", environment)
        with closing(_StatusLine(supervisor.statuses, setup.steps)) as line:
            supervisor.run(line.refresh)
        feedback = supervisor.statuses.get("feedback", {})
        if supervisor.exit_status == InputError.exit_status:
            return supervisor.exit_status
        recorded = "messages" in supervisor.statuses.get("recorder", {})
        if "step" in feedback and recorded and has_own_recorder():
            return max(_analyse(settings, arguments, notes), supervisor.exit_status)
    if wants_output:
        raise OcorgError("The run ended before its first sample, so there is nothing to analyse.")
    print(_brief_summary(supervisor.statuses, settings), *notes, sep="\n")
    return supervisor.exit_status


def _analyse(settings: Settings, arguments: argparse.Namespace, notes: list[str]) -> int:
    from ocorg_ros.analysis import analyze
    from ocorg_ros.bags import read_run

    bag = Path(settings["record"]).expanduser()
    model = Settings({"model": settings["model"]})
    with prints_diverted():
        analysis = analyze(*read_run(bag, model, run="all"))
        analysis.notes += tuple(notes)
    return present(analysis, arguments)


def _brief_summary(statuses: dict[str, Status], settings: Settings) -> str:
    feedback = statuses.get("feedback", {})
    if "step" not in feedback:
        return "Stopped." if settings["nodes"] else "Stopped before the first sample."
    violations = statuses.get("plant", feedback)["violations"]
    advice = (
        f"run `ocorg analyze {settings['record']}`" if settings["record"] else "add record:=DIR"
    )
    beyond = feedback["standby_violations"]
    unusual = {
        f"sample(s) on standby, {beyond} of them beyond a limit": feedback["standby_samples"],
        "reading(s) set aside": feedback["readings_set_aside"],
    }
    apart = "".join(f"{count} {what}.\n" for what, count in unusual.items() if count)
    if settings["forecast"]:
        apart += f"The cost was known {settings['forecast']:g} s ahead.\n"
    return (
        f"{feedback['step'] + 1} samples, {violations} violations, {feedback['missed_samples']} "
        f"missed samples, {feedback['missed_deadlines']} missed deadlines.\n"
        f"{apart}For the regret, {advice}."
    )


class _StatusLine:
    """A progress bar on a terminal; elsewhere, with --verbose, a line now and then."""

    def __init__(self, statuses: dict[str, Status], steps: int) -> None:
        self._statuses, self._steps = statuses, steps
        self._bar = tqdm(total=steps or None, unit=" samples", leave=False, disable=None)
        self._next_line = time.monotonic() + _SECONDS_PER_LINE

    def close(self) -> None:
        self._bar.close()

    def refresh(self) -> None:
        status = self._statuses.get("feedback") or next(iter(self._statuses.values()), Status())
        done = status.get("step", -1) + 1
        level = max((item["level"] for item in self._statuses.values()), default=0)
        text = status.get("mode", "starting") + ("", ", WARN", ", ERROR")[level]
        if not self._bar.disable:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() >= self._next_line:
            self._next_line += _SECONDS_PER_LINE
            _log.info("%d%s samples: %s", done, f" of {self._steps}" if self._steps else "", text)

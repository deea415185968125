"""See what the loop survives, before it meets hardware.

It simulates each parameter and each input's gain off in both directions, sensor noise, a late
command, finer integration and a stop, one at a time. The status is 1 if a limit broke.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from ocorg_ros.analysis.stress import Stress
from ocorg_ros.cli.compare import add_jobs_argument, checked_jobs
from ocorg_ros.cli.output import add_output_arguments, check_outputs, deliver, prints_diverted
from ocorg_ros.cli.simulate import refuse_recording
from ocorg_ros.config.settings import Settings, split_arguments
from ocorg_ros.errors import InputError
from ocorg_ros.report import stress_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    words = "by how much each parameter and gain is off; default: 0.1"
    parser.add_argument("--error", type=float, default=0.1, metavar="SHARE", help=words)
    add_jobs_argument(parser)
    add_output_arguments(parser, row="run")


def run(arguments: argparse.Namespace) -> int:
    if not 0 < arguments.error < 1:
        raise InputError(f"--error cannot be {arguments.error:g}. Give a share, as 0.2 for 20%.")
    given, processes = split_arguments(arguments.settings), checked_jobs(arguments)
    refuse_recording(arguments.settings)
    check_outputs(arguments, Settings(given))
    with prints_diverted():
        stress = Stress(given, arguments.error, processes)

    def write_report(path: Path) -> None:
        from ocorg_ros.report.stress_report import write_stress_report

        write_stress_report(stress, path)

    readable, write_csv = stress_text.describe(stress), partial(stress_text.write_csv, stress)
    deliver(arguments, stress.summary(), readable, write_csv, write_report)
    return int(stress.failures > 0)

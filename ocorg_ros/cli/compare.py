"""Put runs side by side.

ocorg compare                                   the paper's Table 1, beside the published values
ocorg compare cost:=steps                       its four combinations on other settings
ocorg compare algorithm:=ogd,trend sim.k:=270,330         every combination of the lists
ocorg compare 'limits.temperature:=[0,0.7],[0,0.8]'       a vector in brackets is one value
ocorg compare BAG BAG ...                       recorded runs
"""

from __future__ import annotations

import argparse
import os
from functools import partial
from pathlib import Path

from ocorg_ros.analysis.comparison import Comparison
from ocorg_ros.analysis.runs import make_runs
from ocorg_ros.analysis.sweep import plan_jobs
from ocorg_ros.cli.analyze import bag_files
from ocorg_ros.cli.output import add_output_arguments, check_outputs, deliver, prints_diverted
from ocorg_ros.cli.simulate import refuse_recording
from ocorg_ros.config.settings import split_arguments
from ocorg_ros.errors import InputError
from ocorg_ros.report import comparison_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="BAG|name:=value,...")
    add_jobs_argument(parser)
    add_output_arguments(parser, row="run")


def add_jobs_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs", type=int, default=0, metavar="N", help="runs at once; default: one per core"
    )


def checked_jobs(arguments: argparse.Namespace) -> int:
    if arguments.jobs < 0:
        raise InputError(f"--jobs cannot be {arguments.jobs}. Give 1 or more, or 0 for all cores.")
    return arguments.jobs


def run(arguments: argparse.Namespace) -> int:
    processes = checked_jobs(arguments)
    words = [word for word in arguments.settings if "=" in word and not os.path.exists(word)]
    bags = [Path(os.path.expanduser(word)) for word in arguments.settings if word not in words]
    for bag in bags:
        if not os.path.exists(bag):
            raise InputError(f"There is no bag {bag}. Give bags, or settings as name:=a,b.")
    refuse_recording(words)
    jobs = plan_jobs(split_arguments(words), bags)
    inputs = [file for bag in bags for file in bag_files(bag)]
    for job in jobs:
        check_outputs(arguments, job.settings, inputs)
    with prints_diverted():
        comparison = Comparison(make_runs(jobs, processes))
    if all(run.error for run in comparison.runs) and comparison.status == InputError.exit_status:
        raise InputError(" ".join(dict.fromkeys(run.error for run in comparison.runs)))

    def write_report(path: Path) -> None:
        from ocorg_ros.report.comparison_report import write_comparison_report

        write_comparison_report(comparison, path)

    readable, write_csv = comparison_text.describe(comparison), comparison_text.write_csv
    deliver(arguments, comparison.summary(), readable, partial(write_csv, comparison), write_report)
    return comparison.status

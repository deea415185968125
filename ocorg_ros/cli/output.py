"""--json, --csv and --report, for every command that ends with an analysis."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from ocorg_ros.analysis import Analysis
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.report import files, text
from ocorg_ros.report.sample_table import write_samples
from ocorg_ros.report.words import Summary


def add_output_arguments(parser: argparse.ArgumentParser, row: str = "sample") -> None:
    """Declare --json, --csv and --report."""
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")
    parser.add_argument("--csv", type=_path, metavar="FILE", help=f"write a row per {row}")
    parser.add_argument(
        "--report", type=_path, metavar="FILE", help="write a report: .html, .png, .pdf or .svg"
    )


def check_outputs(
    arguments: argparse.Namespace, settings: Settings | None = None, inputs: Iterable[Path] = ()
) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace an input."""
    values = [word.partition(":=")[2] for word in getattr(arguments, "settings", ())]
    if settings is not None:
        values += [settings[name] for name in ("cost", "design", "model")]
        values.append(settings["model"].rpartition(":")[0])
    taken = {os.path.realpath(_path(item)) for item in (*values, *inputs) if os.path.exists(item)}
    for path, suffixes in ((arguments.csv, ()), (arguments.report, files.REPORT_SUFFIXES)):
        if path is None:
            continue
        files.check_writable(Path(path), suffixes)
        if os.path.realpath(path) in taken:
            raise InputError(f"This command already uses {path}. Name another file to write.")
        taken.add(os.path.realpath(path))


def prints_diverted() -> contextlib.AbstractContextManager[object]:
    """Keeps what a user's model or planner prints out of the results on standard output."""
    return contextlib.redirect_stdout(sys.stderr)


def present(analysis: Analysis, arguments: argparse.Namespace) -> int:
    """Write the files, print the summary, and return the exit status."""
    with prints_diverted():
        summary = analysis.summary()

    def write_report(path: Path) -> None:
        from ocorg_ros.report.run_report import write_report  # matplotlib is slow to import

        with prints_diverted():
            write_report(analysis, path)

    deliver(
        arguments,
        summary,
        text.describe(summary, arguments.verbose, has_report=arguments.report is not None),
        lambda path: write_samples(analysis, path),
        write_report,
    )
    return int(analysis.failed)


def deliver(
    arguments: argparse.Namespace,
    summary: Summary,
    readable: str,
    write_csv: Callable[[Path], None],
    write_report: Callable[[Path], None],
) -> None:
    """Files come first, since a reader may close the pipe; one that fails costs no other result."""
    written, failures = [], []
    for label, path, write in (
        ("CSV", arguments.csv, write_csv),
        ("Report", arguments.report, write_report),
    ):
        if path is not None:
            try:
                write(Path(path))
                written.append(f"{label}: {path}")
            except InputError as error:
                failures.append(str(error))
    if arguments.json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        for line in written:
            print(line, file=sys.stderr)
    else:
        print("\n\n".join(filter(None, [readable, "\n".join(written)])))
    if failures:
        raise InputError(" ".join(failures))


def _path(word: str | Path) -> Path:
    return Path(os.path.expanduser(word))

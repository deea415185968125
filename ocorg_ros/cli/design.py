"""Design the feedback and the safe levels, verify them, and write a file for design:=FILE."""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path

from ocorg_ros.cli.verify import checked, describe_design, design_facts, print_checks
from ocorg_ros.config.settings import Settings
from ocorg_ros.design.build import design_and_checks
from ocorg_ros.design.file import FORMAT, save_design
from ocorg_ros.design.options import design_options
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup
from ocorg_ros.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: MODEL.design.json"
    )
    parser.add_argument("--force", action="store_true", help="replace an existing design file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    setup = Setup(Settings.from_arguments(arguments.settings))
    if setup.settings["design"]:
        raise InputError("design:= loads a design. To name the file to write, use --output FILE.")
    plant = setup.plant
    stem = "".join(character if character.isalnum() else "_" for character in plant.name)
    path = arguments.output or Path(f"{stem}.design.json")
    _check_output(path, arguments.force)
    began = time.perf_counter()
    with progress_bar(f"Designing for {plant.name}", insists=True) as progress:
        design, checks = design_and_checks(plant, design_options(plant, setup.settings), progress)
    seconds = time.perf_counter() - began
    setup.design, checks = design, checks or checked(design)
    safe = all(check.passed for check in checks)
    # Only the uncapped form can be unsafe here. It is for study, and every loop refuses it.
    save_design(design, path)
    if arguments.json:
        facts: dict[str, object] = {"file": str(path), "seconds": seconds}
        print(json.dumps(facts | design_facts(setup, checks)))
    else:
        print(describe_design(setup), f"Designed in {seconds:.1f} s.", sep="\n")
        print_checks(design, checks)
        if safe:
            print(f"Wrote {path}. Use it with design:={path}")
        else:
            print(f"Wrote {path}, which no loop will accept.")
    return 0 if safe else 1


def _check_output(path: Path, force: bool) -> None:
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if not path.exists():
        return
    with path.open("rb") as file:
        is_design = FORMAT.encode() in file.read(100)
    if not (force and is_design):
        fix = "Add --force to replace it" if is_design else "It is no design file, so it stays"
        raise InputError(f"{path} exists already. {fix}, or name another with --output.")

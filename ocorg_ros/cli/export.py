"""Write the whole loop as C99, with an example, a Makefile and a self-test.

The self-test replays the run that `ocorg simulate` makes with the same settings.
"""

from __future__ import annotations

import argparse
import os
import shlex
from collections.abc import Iterable
from pathlib import Path

from ocorg_ros.cache import write_atomically
from ocorg_ros.cli.output import prints_diverted
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.export import c_files, ros2_control
from ocorg_ros.export.text import DEFAULT_PREFIX, MARK, check_prefix
from ocorg_ros.loop.setup import Setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument(
        "--prefix",
        default=DEFAULT_PREFIX,
        metavar="NAME",
        help="in place of ocorg in all names, so that two exports fit in one program",
    )
    parser.add_argument(
        "--ros2-control", action="store_true", help="make it a ros2_control controller package"
    )
    parser.add_argument("--force", action="store_true", help="replace an earlier export's files")


def run(arguments: argparse.Namespace) -> int:
    setup, prefix = Setup(Settings.from_arguments(arguments.settings)), arguments.prefix
    check_prefix(prefix)
    if not arguments.output:
        raise InputError("--output is empty. Name a folder.")
    folder = Path(os.path.expanduser(arguments.output))
    names = [*c_files.FILES, *(ros2_control.FILES if arguments.ros2_control else ())]
    names = [name.replace(DEFAULT_PREFIX, prefix) for name in names]
    _check_folder(folder, names, arguments.force)
    with prints_diverted():
        files = c_files.c_files(setup, prefix)
        if arguments.ros2_control:
            files |= ros2_control.package_files(setup, prefix)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            write_atomically(folder / name, text)
    except OSError as error:
        raise _unwritable(folder, error.strerror) from error
    place = shlex.quote(str(folder))
    print(f"Wrote {', '.join(files)} to {folder}.")
    for title, signals in (
        ("y", setup.sensors.names),
        ("u", setup.plant.input_names),
        ("p", setup.plant.cost_names),
    ):
        print(f"  {title}: {', '.join(signals) or '(none)'}")
    print(f"Call it every {setup.plant.sample_time:g} s. Check it with: make -C {place} test")
    if arguments.ros2_control:
        print(f"Build the package {prefix}_controller with: colcon build --paths {place}")
    return 0


def _check_folder(folder: Path, names: Iterable[str], force: bool) -> None:
    """Before any work. Even --force replaces only what an export wrote."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        raise _unwritable(folder, f"{nearest} is no folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise _unwritable(folder, f"{nearest} is read-only")
    present = [name for name in names if os.path.lexists(folder / name)]
    if foreign := [name for name in present if not _is_exported(folder / name)]:
        raise InputError(
            f"{folder} has {', '.join(foreign)}, which no export wrote. Move that away, or name "
            "another folder with --output."
        )
    if present and not force:
        raise InputError(
            f"{folder} has {', '.join(present)} already. Add --force to replace them, with any "
            "edits of yours, or name another folder with --output."
        )


def _is_exported(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return MARK.encode() in file.read(200)


def _unwritable(folder: Path, cause: str | None) -> InputError:
    return InputError(f"Cannot write to {folder}: {cause}. Name another folder with --output.")

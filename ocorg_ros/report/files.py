"""Writes results so that a failure never leaves half a file."""

from __future__ import annotations

import contextlib
import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ocorg_ros.errors import InputError

FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
REPORT_SUFFIXES = (".html", ".htm", *FIGURE_SUFFIXES)


def check_writable(path: Path, suffixes: Sequence[str] = ()) -> None:
    """Refuse a path that cannot be written, or that has none of these extensions."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of {path}. End it in {', '.join(suffixes)}.")
    try:
        folder = Path(os.path.realpath(path)).parent
        if path.is_dir():
            cause = "it is a folder. Name a file"
        elif path.exists() and not os.access(path, os.W_OK):
            cause = "it is read-only. Name another file"
        elif _is_stream(path):
            return
        elif not folder.is_dir():
            cause = f"there is no folder {folder}. Create it, or name another"
        else:
            _partial(path).touch()
            _partial(path).unlink()
            return
    except OSError as error:
        cause = f"{error.strerror}. Name another file"
    raise InputError(f"Cannot write {path}: {cause}.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` once it is complete."""
    try:
        if _is_stream(path):
            yield path
            return
        partial = _partial(path)
        try:
            yield partial
            partial.replace(os.path.realpath(path))
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from error


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A CSV file. Cells of text must have passed through `as_text`."""
    with replacing(path) as partial, open(partial, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(rows)


def as_text(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout or a pipe, which cannot be replaced."""
    return path.parent == Path("/dev") and path.exists() or path.is_fifo() or path.is_char_device()


def _partial(path: Path) -> Path:
    return Path(os.path.realpath(path)).with_name(f".ocorg-{os.getpid()}.partial")

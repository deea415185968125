"""Finds a bag's files and reads them as one, without ever writing to them.

The files are the truth: metadata.yaml may be absent, stale, or disagree with them. No message
definition is read, so a topic of an unknown type does no harm.
"""

from __future__ import annotations

import contextlib
import logging
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from ocorg_ros.bags import mcap_file, sqlite_file, zstd
from ocorg_ros.bags.mcap_file import McapFile
from ocorg_ros.bags.sqlite_file import SqliteFile
from ocorg_ros.config.text_file import read_text
from ocorg_ros.errors import InputError

_SUFFIXES = (".db3", ".mcap")
_LARGEST_METADATA = 2**22
_WRONG_SHAPE = (AttributeError, LookupError, TypeError, ValueError, RecursionError)
_log = logging.getLogger("ocorg")


class Bag:
    """`counts` is the number of messages by (topic, type)."""

    def __init__(self, path: Path, files: list[SqliteFile | McapFile]) -> None:
        self.path, self._files = path, files
        self.counts: Counter[tuple[str, str]] = Counter()
        for file in files:
            self.counts.update(file.counts)

    def messages(self, wanted: Collection[tuple[str, str]]) -> Iterator[tuple[str, int, bytes]]:
        """(topic, receive time, data) in the order stored. Data that is damaged comes empty."""
        for file in self._files:
            for message in file.messages(wanted):
                if message[2].startswith(zstd.MAGIC):  # CDR begins with a zero byte
                    yield message[0], message[1], zstd.unpack_message(message[2])
                else:
                    yield message

    def listing(self) -> str:
        """Its topics, for a message."""
        lines = (f"\n  {name} ({kind}): {n}" for (name, kind), n in sorted(self.counts.items()))
        return "Its topics, with their message counts:" + ("".join(lines) or " none.")


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A folder, its metadata.yaml, or one of its files."""
    try:
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ocorg_")))
            files, failures = [], []
            for index, source in enumerate(_storage_files(path)):
                try:
                    file = _open(source, scratch / str(index))
                except _Unreadable as error:
                    failures.append(f"{source} {error}.")
                    continue
                files.append(stack.enter_context(contextlib.closing(file)))
                if file.damage:
                    _log.warning("%s %s. Using what can be read.", source, file.damage)
            if not files:
                raise InputError(f"{' '.join(failures)} Give a ROS 2 bag in sqlite3 or mcap.")
            for failure in failures:
                _log.warning("%s Going on without it.", failure)
            yield Bag(path, files)
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check the path, and "
            "that the temporary folder has room for a compressed or unfinished bag."
        ) from error


class _Unreadable(Exception):
    """One file is no bag; the others may be."""


def _open(path: Path, copy: Path) -> SqliteFile | McapFile:
    start = _start(path)
    if start.startswith(zstd.MAGIC):
        if not zstd.unpack_file(path, copy):
            _log.warning("%s is cut off or damaged. Using what can be unpacked.", path)
        path, start = copy, _start(copy)
    if start.startswith(sqlite_file.MAGIC):
        return SqliteFile(path, copy.with_suffix(".db3"))
    if start.startswith(mcap_file.MAGIC):
        return McapFile(path)
    if start.startswith(b"#ROSBAG"):
        raise _Unreadable("is a ROS 1 bag, which rosbags-convert can convert")
    raise _Unreadable("is neither sqlite3 nor mcap" if start else "is empty")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _storage_files(path: Path) -> list[Path]:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"There is no bag {path}. Give a rosbag2 folder, or a .db3 or .mcap file.")
    found: dict[str, Path] = {}
    for file in sorted(path.iterdir()):
        # A kill during compression leaves both forms; the plain one is whole, and sorts first.
        name = _plain_name(file.name)
        if name.endswith(_SUFFIXES) and not name.startswith("._") and file.is_file():
            found.setdefault(name, file)
    if not found:
        inside = {str(file.parent) for kind in _SUFFIXES for file in path.glob(f"*/*{kind}*")}
        fix = (
            f"Choose one of: {', '.join(sorted(inside)[:20])}" if inside else "Give a bag's folder"
        )
        raise InputError(f"{path} holds no .db3 or .mcap file. {fix}.")
    if listed := _listed_files(path / "metadata.yaml"):
        if absent := [name for name in listed if name not in found]:
            _log.warning(
                "metadata.yaml lists files that are not in %s: %s.", path, ", ".join(absent)
            )
        # A stray copy must not count twice, but a later part of a split bag must count.
        series = {_series(name) for name in listed}
        found = {name: file for name, file in found.items() if _series(name) in series} or found
    if len({_series(name) for name in found}) > 1 and not listed:
        raise InputError(
            f"{path} has no metadata.yaml, and files of several bags: "
            f"{', '.join(list(found)[:20])}. Name one file, or give each bag its own folder."
        )
    return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]


def _plain_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _series(name: str) -> str:
    return re.sub(r"_?\d*\.\w+$", "", name)


def _listed_files(path: Path) -> list[str]:
    """Nothing if the metadata is of no use."""
    if not path.is_file():
        return []
    try:
        text = read_text(path, "bag's metadata", _LARGEST_METADATA)
        item: Any = yaml.compose(text, yaml.SafeLoader)
        for key in ("rosbag2_bagfile_information", "relative_file_paths"):
            item = {name.value: value for name, value in item.value}[key]
        return [_plain_name(re.split(r"[/\\]", entry.value)[-1]) for entry in item.value]
    except (InputError, yaml.YAMLError, *_WRONG_SHAPE):
        return []

"""Reads a bag's files as one, without ever writing to them.

Topics and counts come from the files, since metadata.yaml may be absent or stale. No message
definition is read, so a topic of an unknown type does no harm.
"""

from __future__ import annotations

import contextlib
import logging
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from ocorg_ros.bags import mcap_file, sqlite_file, zstd
from ocorg_ros.bags.folder import storage_files
from ocorg_ros.bags.mcap_file import McapFile
from ocorg_ros.bags.sqlite_file import SqliteFile
from ocorg_ros.errors import InputError

Topic = tuple[str, str]  # name and type
Message = tuple[str, int, bytes]  # topic's name, receive time and data
#: The offset and the magic bytes of each kind of archive.
_ARCHIVES = {
    "zip": (0, b"PK"),
    "gzip": (0, b"\x1f\x8b"),
    "bzip2": (0, b"BZh"),
    "xz": (0, b"\xfd7zXZ"),
    "7z": (0, b"7z\xbc\xaf"),
    "rar": (0, b"Rar!"),
    "tar": (257, b"ustar"),
}
_log = logging.getLogger("ocorg")


class Bag:
    """`counts` is the number of messages by (topic, type)."""

    def __init__(self, path: Path, files: list[SqliteFile | McapFile]) -> None:
        self.path, self._files = path, files
        self.counts: Counter[Topic] = Counter()
        for file in files:
            self.counts.update(file.counts)

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        """In the order stored. Data that is damaged comes empty."""
        for file in self._files:
            for message in file.messages(wanted):
                if message[2].startswith(zstd.MAGIC):  # CDR begins with a zero byte
                    yield message[0], message[1], zstd.unpack_message(message[2])
                else:
                    yield message

    def listing(self) -> str:
        """Its topics, for an error message."""
        lines = (f"\n  {name} ({kind}): {n}" for (name, kind), n in sorted(self.counts.items()))
        return "Its topics, with their message counts:" + ("".join(lines) or " none.")


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A folder, its metadata.yaml, or one of its files."""
    try:
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ocorg_")))
            files, failures = [], []
            for index, source in enumerate(storage_files(path)):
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
    for kind, (at, mark) in _ARCHIVES.items():
        if start.startswith(mark, at):
            raise _Unreadable(f"is a {kind} archive. Unpack it, and name the folder that it holds")
    raise _Unreadable("is neither sqlite3 nor mcap" if start else "is empty")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)

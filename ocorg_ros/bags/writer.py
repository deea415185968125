"""Starts a rosbag2 with the `rosbags` library."""

from __future__ import annotations

import importlib.metadata
import re
import sqlite3
from pathlib import Path
from typing import Any

from ocorg_ros.errors import InputError

INSTALL = "pip install 'rosbags>=0.11,<0.12'"
_OLDEST = (0, 10, 11)  # the oldest that was tried; 0.9 has no `storage` to commit


def can_write() -> bool:
    """Whether `rosbags` is installed, and new enough. It is not imported, which is slow."""
    try:
        version = importlib.metadata.version("rosbags")
    except importlib.metadata.PackageNotFoundError:
        return False
    return tuple(map(int, re.findall(r"\d+", version)[:3])) >= _OLDEST


def open_writer(folder: Path) -> Any:
    """An open `rosbags.rosbag2.Writer` of a new folder; `storage.conn.commit()` saves.

    Its file is NAME_0.db3, the only form in which `ros2 bag reindex` finds it after a kill.
    The result is untyped, since the library's types do not show the SQLite storage's fields.
    """
    if not can_write():
        raise InputError(f"record:= needs a recent 'rosbags'. Install it with: {INSTALL}")
    from rosbags import rosbag2

    try:
        writer: Any = rosbag2.Writer(folder, version=8)
        writer.open()
        storage = writer.storage
        storage.conn.close()  # SQLite refuses to write to a file that was renamed under it
        storage.path = storage.path.rename(folder / f"{folder.name}_0.db3")
        storage.conn = sqlite3.connect(storage.path)
        storage.cursor = storage.conn.cursor()
    except (rosbag2.WriterError, OSError, sqlite3.Error) as error:
        raise InputError(f"Cannot record to {folder}: {error} Choose another folder.") from error
    return writer

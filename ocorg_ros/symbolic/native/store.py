"""The disk cache of machine code and bytecode.

A file that is damaged, misplaced or not the user's own is a miss.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
from pathlib import Path

from ocorg_ros.cache import cache_folder, is_ours, write_atomically

_CHECKSUM_BYTES = 32


def fetch(key: str, kind: str = "kernels") -> bytes | None:
    """The checks are on the open file and on the bytes read, so no later swap gets past them."""
    try:
        with open(
            os.open(_path(key, kind), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb"
        ) as file:
            status = os.fstat(file.fileno())
            stored = file.read() if is_ours(status) and stat.S_ISREG(status.st_mode) else b""
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(key, content) else None


def keep(key: str, content: bytes, kind: str = "kernels") -> None:
    """A full disk only means that the next run compiles again."""
    with contextlib.suppress(OSError):
        write_atomically(_path(key, kind), _checksum(key, content) + content, mode=0o600)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str, kind: str) -> Path:
    return cache_folder(kind) / f"{key[:32]}.bin"

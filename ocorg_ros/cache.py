"""A per-user folder for what is slow to make and safe to delete."""

from __future__ import annotations

import atexit
import functools
import os
import shutil
import stat
import tempfile
from pathlib import Path


def cache_folder(kind: str) -> Path:
    """$OCORG_CACHE/kind, or else as `home_cache_folder`."""
    chosen = os.environ.get("OCORG_CACHE")
    return _private(Path(chosen, kind)) if chosen else home_cache_folder(kind)


def home_cache_folder(kind: str) -> Path:
    """~/.cache/ocorg/kind; a temporary folder if that is read-only, or others may write to it."""
    return _private(Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "ocorg", kind))


def _private(folder: Path) -> Path:
    folder = Path(os.path.expanduser(folder))
    # A '~' is left for a user with no home at all, as in some containers.
    if not str(folder).startswith("~") and is_writable(folder) and is_ours(folder.stat()):
        return folder
    folder = _temporary_folder() / folder.name
    folder.mkdir(exist_ok=True, mode=0o700)
    return folder


def is_ours(status: os.stat_result) -> bool:
    """Whether a file or folder is this user's, and nobody else may write to it."""
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def is_writable(folder: Path) -> bool:
    """Makes the folder if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def write_atomically(path: Path, content: str | bytes, mode: int = 0o666) -> None:
    """Write a file so that a reader, or a crash, never leaves half of it."""
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    try:
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def _temporary_folder() -> Path:
    """One for all of a user's processes, so that nodes need not compile at each start."""
    shared = Path(tempfile.gettempdir(), f"ocorg-cache-{os.getuid()}")
    if is_writable(shared):
        status = shared.lstat()  # compiled code is run from here, so it must be ours alone
        if (
            stat.S_ISDIR(status.st_mode)
            and status.st_uid == os.getuid()
            and not status.st_mode & 0o077
        ):
            return shared
    folder = tempfile.mkdtemp(prefix="ocorg-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

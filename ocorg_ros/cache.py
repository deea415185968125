"""A per-user folder for what is slow to make and safe to delete."""

from __future__ import annotations

import atexit
import functools
import os
import shutil
import tempfile
from pathlib import Path


def cache_folder(kind: str) -> Path:
    """$OCORG_CACHE/kind or ~/.cache/ocorg/kind; a temporary folder if that is read-only."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("OCORG_CACHE") or Path(base, "ocorg"), kind)
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return _temporary_folder()
    return folder if os.access(folder, os.W_OK) else _temporary_folder()


def write_atomically(path: Path, text: str) -> None:
    """Write a file so that a reader, or a crash, never leaves half of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="ocorg-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

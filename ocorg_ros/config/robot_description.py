"""Stores a URDF that came as text, from the running robot or from a bag, in the cache."""

from __future__ import annotations

import hashlib
from pathlib import Path

from ocorg_ros.cache import cache_folder, write_atomically

_STEM = "robot_description-"


def saved_description(text: str) -> str:
    """The path of a file with this text. Its suffix has it read as data, and never as xacro."""
    content = text.encode(errors="replace")
    path = cache_folder("robots") / f"{_STEM}{hashlib.sha256(content).hexdigest()[:16]}.urdf"
    write_atomically(path, content)
    return str(path)


def description_of(model: str) -> str:
    """The text, if this value of `model` is from `saved_description`; otherwise empty."""
    path = Path(model)
    is_saved = path.name.startswith(_STEM) and path.is_file()
    return path.read_text(encoding="utf-8", errors="replace") if is_saved else ""

"""Expands a xacro file with the xacro package. That evaluates Python, so the file is code."""

from __future__ import annotations

import re
from pathlib import Path

from ocorg_ros.errors import ModelError, require


def expanded(path: Path) -> str:
    """The URDF that the file gives with its arguments' defaults."""
    xacro = require("xacro", f"{path}, a xacro file,")
    try:
        return str(xacro.process_file(str(path.absolute())).toxml())
    except Exception as error:  # the file's expressions may raise anything
        within = [name for name in xacro.filestack or () if name != str(path.absolute())]
        place = f" in {within[-1]}" if within else ""
        raise ModelError(f"xacro failed{place}: {_explained(error, path)}") from None


def _explained(error: Exception, path: Path) -> str:
    text = " ".join(str(error).split())[:400].rstrip(".") or type(error).__name__
    if found := re.search(r"Undefined substitution argument (\S+)", text):
        return (
            f"the argument '{found[1]}' has no value. Give its <xacro:arg> a default, or expand "
            f"the file first: xacro {path} {found[1]}:=VALUE > robot.urdf"
        )
    if found := re.search(r"package '(.*?)' not found", text):
        return (
            f"$(find {found[1]}) finds no such package. Install it, and source the workspace "
            "that holds it."
        )
    if "ament_index_python" in text or "AMENT_PREFIX_PATH" in text:
        return "$(find ...) needs ROS. Source the workspace that holds the description's package."
    return (
        f"{text}. Correct that, or if the file needs arguments, expand it first: "
        f"xacro {path} name:=value > robot.urdf"
    )

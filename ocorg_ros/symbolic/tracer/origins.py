"""Tells the user's code from that of libraries and of this package."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from types import CodeType
from typing import Any

#: A value of the traced code that the tracer calls, indexes or computes with, as that code would.
#: What the tracer only inspects or passes on is an `object`.
Dynamic = Any

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba"}


def module_of(scope: Mapping[str, object]) -> str:
    """The name of the module that has these globals."""
    # Before version 1.25, numpy generates its functions' wrappers in a scope without a name.
    is_wrapper = "implementation" in scope and "dispatcher" in scope
    return "numpy" if is_wrapper else str(scope.get("__name__") or "")


def is_library(module: str) -> bool:
    """Whether a trace calls this module's functions as they are."""
    return module.partition(".")[0] in _LIBRARIES or module.startswith("ocorg_ros.symbolic.")


def is_users(module: str) -> bool:
    return not (is_library(module) or module.startswith("ocorg_ros."))


def place_of(code: CodeType, line: int, name: str = "") -> str:
    """A function's name, file and line, for a message."""
    return f"{name or code.co_name} in {code.co_filename}, line {line}"

"""The errors that reach users. Each message names the cause and the fix."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class OcorgError(Exception):
    """A run failed."""

    exit_status = 1


class InputError(OcorgError):
    """A setting, file or model cannot be used."""

    exit_status = 2


class ModelError(InputError):
    """A plant model is wrong."""


class DesignError(InputError):
    """No safe design exists for this model and these settings."""


def choices_hint(wrong: str, valid: Iterable[str]) -> str:
    """List the valid choices, led by the closest one if it looks like a typo."""
    valid = list(valid)
    close = difflib.get_close_matches(wrong, valid, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(valid) or '(none)'}."


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.split(".")[0]
        raise InputError(
            f"{purpose} needs '{package}' ({error}). Install it with: pip install {package}"
        ) from error

"""Loads the factories that settings name. Only settings from the user ever reach this module."""

from __future__ import annotations

import functools
import hashlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from ocorg_ros.errors import InputError, OcorgError, choices_hint
from ocorg_ros.plant.model_checks import describe_failure


def call_factory(setting: str, specification: str, wanted: type, *arguments: object) -> Any:
    """Call `file.py:factory` or `package.module:factory`, and check the type of what it makes.

    The result is a `wanted`. That may be a protocol, which mypy does not take as a `type[T]`.
    """
    where = f"{setting}:={specification}"
    try:
        made = _factory(where, specification)(*arguments)
    except OcorgError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} failed: {describe_failure(error)}") from error
    if not isinstance(made, wanted):
        raise InputError(
            f"{where} returned {type(made).__name__}, which is no ocorg_ros.{wanted.__name__}."
        )
    return made


def _factory(where: str, specification: str) -> Callable[..., object]:
    source, _, name = specification.rpartition(":")
    module = _load_file(where, source) if source.endswith(".py") else _import(where, source)
    if not callable(getattr(module, name, None)):
        own = [
            key
            for key, item in vars(module).items()
            if getattr(item, "__module__", "") == module.__name__
        ]
        raise InputError(f"{where}: {source} has no function '{name}'. {choices_hint(name, own)}")
    return getattr(module, name)


def _import(where: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"{where}: there is no module '{name}'. Install its package, source its workspace, or "
            "name the file: path/to/file.py:factory."
        ) from error


def _load_file(where: str, source: str) -> ModuleType:
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"{where}: there is no file {path}.")
    return _execute(path, path.read_bytes())


@functools.cache
def _execute(path: Path, content: bytes) -> ModuleType:
    """Run a file once for each content; its neighbours can be imported, as for a script."""
    name = f"ocorg_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(content, str(path), "exec", dont_inherit=True), vars(module))
    return module

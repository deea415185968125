"""Compiles assembled kernels with numba, and keeps the machine code between runs."""

from __future__ import annotations

import hashlib
import importlib.util
import inspect
import logging
import sys
from collections.abc import Sequence
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ocorg_ros.cache import cache_folder, write_atomically
from ocorg_ros.control.kernels.assembly import Compiler
from ocorg_ros.control.tracing import SCALAR_NAMESPACE

_log = logging.getLogger("ocorg")


def available_compiler() -> Compiler | None:
    """The numba compiler, or None where numba is missing or does not fit numpy."""
    try:
        import numba  # noqa: F401
    except (ImportError, SystemError) as error:
        _log.info("Running without compilation (%s). For speed: pip install numba", error)
        return None
    return _compile


def _compile(source: str, entry_points: Sequence[str]) -> Any:
    # numba finds its cache through the source file, so the source has to be one.
    name = f"ocorg_kernel_{hashlib.sha256(source.encode()).hexdigest()[:24]}"
    module = sys.modules.get(name) or _load(name, source)
    return SimpleNamespace(**{entry: getattr(module, entry) for entry in entry_points})


def _load(name: str, source: str) -> ModuleType:
    import numba

    path = cache_folder("kernels") / f"{name}.py"
    if not path.exists() or path.read_text(encoding="utf-8") != source:
        _log.info("Compiling an inner loop for this model; later runs reuse it.")
        write_atomically(path, source)
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    vars(module).update(SCALAR_NAMESPACE, np=np, unpack=numba.njit(_same))
    specification.loader.exec_module(module)
    for key, item in list(vars(module).items()):
        if inspect.isfunction(item) and item.__module__ == name:
            setattr(module, key, numba.njit(item, cache=True, error_model="numpy"))
    return module


def _same(values: Any) -> Any:
    return values

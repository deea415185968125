"""Compiles kernels with numba, and keeps the machine code between runs."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import importlib.util
import inspect
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from tqdm import TMonitor

from ocorg_ros.cache import cache_folder, write_atomically
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.machine_code import intrinsic_of

#: Pairs of the function that kernels name and the one to compile for it.
UNREGISTERED: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
# Kernels allocate nothing, so they need no reference counts; and only entry points need wrappers.
_INNER = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_log = logging.getLogger("ocorg")


@functools.cache
def is_installed() -> bool:
    """Whether numba is there, without the wait for its import. If not, this says so once."""
    return importlib.util.find_spec("numba") is not None or _warn("numba is missing")


@functools.cache
def is_available() -> bool:
    try:
        return is_installed() and bool(importlib.import_module("numba"))
    except (ImportError, SystemError) as error:  # the latter if it does not fit numpy
        return _warn(f"numba does not work ({error})")


def _warn(cause: str) -> bool:
    _log.warning(
        "%s, so steps are many times slower. Install it with: sudo apt install python3-numba, or "
        "pip install numba. compile:=never hides this.",
        cause,
    )
    return False


@functools.cache
def kernel_code() -> str:
    """A digest of the code that goes into machine code. numba would watch only the entry point."""
    package = Path(__file__).parents[1]
    files = sorted({*package.glob("*/*kernels.py"), *package.glob("symbolic/**/*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """For the time of compiling, a sixth of which goes to searching for cycles in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def compiling_meanwhile(call: Callable[[], Any]) -> Iterator[None]:
    """Make this first call of a kernel in another process, which leaves its code in the cache."""
    others = [item for item in threading.enumerate() if not isinstance(item, TMonitor)]
    if len(others) > 1 or len(os.sched_getaffinity(0)) < 2:  # a thread may hold a lock
        yield
        return
    if not (child := os.fork()):
        try:
            call()
        finally:
            os._exit(0)  # if it failed, this process will compile it and report that
    try:
        yield
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        os.waitpid(child, 0)


def _namespace(digest: str, members: Mapping[str, Any]) -> ModuleType:
    """The members as a module: numba resolves a module's attributes while it compiles."""
    name = f"ocorg_model_{digest}"
    if name not in sys.modules:
        module = ModuleType(name)
        for key, item in members.items():
            setattr(module, key, intrinsic_of(item.program) if isinstance(item, Formula) else item)
        sys.modules[name] = module
    return sys.modules[name]


def is_cached(function: Callable[..., Any], digest: str, blocks: Sequence[np.ndarray]) -> bool:
    pattern = f"{_entry_name(function, digest, blocks)}.*.nbi"
    return any((cache_folder("kernels") / "__pycache__").glob(pattern))


def entry_point(
    function: Callable[..., Any],
    digest: str,
    members: Mapping[str, Any],
    blocks: Sequence[np.ndarray],
) -> Callable[..., Any]:
    """`function(model, *records, ...)`, compiled at its first call."""
    _register_kernels()
    name = _entry_name(function, digest, blocks)
    module = sys.modules.get(name) or _load(name, function, _namespace(digest, members), blocks)
    bound = functools.partial(module.entry, *(block.ctypes.data for block in blocks))
    vars(bound)["blocks"] = blocks  # an address does not keep its memory alive
    return bound


def _entry_name(function: Callable[..., Any], digest: str, blocks: Sequence[np.ndarray]) -> str:
    key = repr((digest, function.__module__, [block.dtype for block in blocks]))
    return f"ocorg_{function.__name__}_{hashlib.sha256(key.encode()).hexdigest()[:20]}"


def _register_kernels() -> None:
    from numba.extending import overload

    from ocorg_ros.symbolic.inner_pipeline import inner_options

    while UNREGISTERED:
        named, compiled = UNREGISTERED.pop()
        overload(named, jit_options=_INNER | inner_options(), strict=False)(_always(compiled))


def _always(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *types: function


def _load(
    name: str, function: Callable[..., Any], model: ModuleType, blocks: Sequence[np.ndarray]
) -> ModuleType:
    """numba finds its cache through a source file, so each entry point gets one, of two lines."""
    import numba

    names = list(inspect.signature(function).parameters)[1:]
    passed = [f"as_{item}({item})" for item in names[: len(blocks)]] + names[len(blocks) :]
    source = f"def entry({', '.join(names)}):\n    return function(model, {', '.join(passed)})\n"
    path = cache_folder("kernels") / f"{name}.py"
    if not path.exists() or path.read_text(encoding="utf-8") != source:
        _log.info("Compiling %s, once for this model. It takes some seconds.", function.__name__)
        write_atomically(path, source)
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    casts = {f"as_{item}": _record_at(block) for item, block in zip(names, blocks, strict=False)}
    entry = numba.njit(module.entry, cache=True, error_model="numpy", no_cfunc_wrapper=True)
    vars(module).update(casts, function=function, model=model, entry=entry)
    return module


def _record_at(block: np.ndarray) -> Any:
    """Turns an address into a record of this layout, which is far quicker than passing arrays."""
    import numba
    from numba.extending import intrinsic

    record = numba.from_dtype(block.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(record))

    return intrinsic(lambda typing, address: (record(address), generate))

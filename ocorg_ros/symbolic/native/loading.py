"""Loads machine code into this process, and gives its functions Python's calling convention."""

from __future__ import annotations

import contextlib
import ctypes
import os
import tempfile
from collections.abc import Callable

from ocorg_ros.symbolic.c.translation import Export
from ocorg_ros.symbolic.native.compiler import BuildError

#: Takes an array of the records' addresses, and then the kernel's numbers.
NativeFunction = Callable[..., object]

_CTYPES = (ctypes.c_bool, ctypes.c_int64, ctypes.c_double)


def load(code: bytes) -> ctypes.PyDLL:
    """From memory if possible: then no folder has to permit running programs.

    Calls hold the global interpreter lock. To release it would take longer than most of them do.
    """
    with contextlib.suppress(AttributeError, OSError):  # some Pythons and sandboxes lack this
        return _load_from_memory(code)
    try:
        with tempfile.NamedTemporaryFile(prefix="ocorg-", suffix=".so") as file:
            file.write(code)
            file.flush()
            return ctypes.PyDLL(file.name)
    except OSError as error:
        raise BuildError(
            f"compiled code does not load: {error}. If that folder is mounted noexec, set TMPDIR "
            "to another"
        ) from error


def _load_from_memory(code: bytes) -> ctypes.PyDLL:
    # The descriptor stays open: the loader would take a new file of the same number for this one.
    descriptor = os.memfd_create("ocorg-kernels")
    try:
        with open(descriptor, "wb", closefd=False) as file:
            file.write(code)
        return ctypes.PyDLL(f"/proc/self/fd/{descriptor}")
    except OSError:
        os.close(descriptor)
        raise


def function_of(library: ctypes.PyDLL, export: Export) -> NativeFunction:
    """An exported function with its argument and result types declared."""
    function, numbers = library[export.name], [_CTYPES[kind] for kind in export.numbers]
    if not export.returns_tuple:
        function.restype = _CTYPES[export.result[0]] if export.result else None
        if numbers:  # without declared types, a call is quicker
            function.argtypes = [ctypes.c_void_p, *numbers]
        return function
    fields = [(f"item{at}", _CTYPES[kind]) for at, kind in enumerate(export.result)]
    layout = type("Result", (ctypes.Structure,), {"_fields_": fields or [("", ctypes.c_double)]})
    function.restype, function.argtypes = None, [ctypes.c_void_p, *numbers, ctypes.POINTER(layout)]

    def call(*arguments: object) -> tuple[float, ...]:
        function(*arguments, result := layout())
        return tuple([getattr(result, name) for name, _ in fields])

    return call

"""Call dispatch during a trace.

The user's functions are replaced by rewritten copies, and those of numpy, scipy, `math` and the
built-ins by their symbolic forms.
"""

from __future__ import annotations

import builtins
import contextlib
import dis
import functools
from collections.abc import Callable
from types import CellType, FunctionType, MethodType, ModuleType
from typing import TypeVar

import numpy as np

from ocorg_ros.symbolic.graph import Untraceable
from ocorg_ros.symbolic.tracer import builtin, exceptions, hooks, library
from ocorg_ros.symbolic.tracer.origins import Dynamic, is_library, is_users, module_of
from ocorg_ros.symbolic.tracer.paths import ACTIVE, Paths
from ocorg_ros.symbolic.tracer.rewriting import rewritten

Function = TypeVar("Function", bound=Callable[..., object])


def as_written(function: Function) -> Function:
    """Mark a function that knows about symbols, so that a trace calls it unchanged."""
    vars(function)["as_written"] = True
    return function


def traceable(function: Dynamic) -> Callable[..., object]:
    """What a traced function calls in place of this one."""
    paths = ACTIVE.get()
    if paths is None:
        return function
    if isinstance(function, MethodType) and _is_followed(function.__func__):
        return MethodType(traceable(function.__func__), function.__self__)
    if isinstance(function, FunctionType) and _is_followed(function):
        return _followed(function, paths)
    if isinstance(function, functools.partial):
        return functools.partial(traceable(function.func), *function.args, **function.keywords)
    owner = getattr(function, "__self__", None)
    module = getattr(function, "__module__", None) or type(function).__module__
    package = module.partition(".")[0]
    if function is map or function is functools.reduce:
        return lambda applied, *others: function(traceable(applied), *others)
    if isinstance(function, np.vectorize):
        return functools.partial(library.mapped, traceable(function.pyfunc))
    if package in ("numpy", "scipy") or isinstance(owner, (np.ndarray, np.ufunc)):
        return functools.partial(library.call_numpy, function)
    if package == "math":
        return functools.partial(builtin.call_math, function)
    if package == "builtins":
        name = getattr(function, "__name__", "")
        is_replaced = name in builtin.BUILTINS and vars(builtins)[name] is function
        return builtin.BUILTINS[name] if is_replaced else function
    return _traceable_object(function)


def _traceable_object(function: Dynamic) -> Callable[..., object]:
    if isinstance(function, (FunctionType, MethodType)):
        return function
    if hasattr(function, "py_func") or hasattr(function, "cache_info"):  # numba's, or functools'
        return traceable(function.__wrapped__)
    if type(function) is type and function.__new__ is object.__new__:

        def construct(*arguments: object, **options: object) -> object:
            made: Dynamic = object.__new__(function)
            traceable(made.__init__)(*arguments, **options)
            return made

        return construct
    method = getattr(type(function), "__call__", None)  # noqa: B004
    return MethodType(traceable(method), function) if _is_followed(method) else function


def _is_followed(function: object) -> bool:
    """Whether the tracer rewrites this function, and does not just call it."""
    if not isinstance(function, FunctionType) or "as_written" in vars(function):
        return False
    return not is_library(module_of(function.__globals__))


def _followed(function: FunctionType, paths: Paths) -> Callable[..., object]:
    code = function.__code__
    if paths.first_user is None and is_users(module_of(function.__globals__)):
        paths.first_user = code, function.__qualname__
    changed = rewritten(code, code.co_filename, _Hooks)
    handlers: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext
    if changed is None:
        steps = {step.opname for step in dis.get_instructions(code)}
        if "STORE_GLOBAL" in steps:
            raise Untraceable("it assigns a global and has no source file", "Put it in a file.")
        handlers = exceptions.catching if "POP_EXCEPT" in steps else handlers
        copy = _with_replaced_names(function)
    else:
        copy = FunctionType(changed, function.__globals__, None, None, function.__closure__)
    copy.__defaults__, copy.__kwdefaults__ = function.__defaults__, function.__kwdefaults__

    @as_written
    def call(*arguments: object, **options: object) -> object:
        def run() -> object:
            with handlers():
                return copy(*arguments, **options)

        return paths.call(code, run, (function, arguments, options))

    return call


def _with_replaced_names(function: FunctionType) -> FunctionType:
    """For code without a source file, as typed at a prompt: replace what its names refer to."""
    importing = {"__import__": lambda *arguments: _Module(builtins.__import__(*arguments))}
    scope = {**builtin.BUILTINS, **function.__globals__, "__builtins__": vars(builtins) | importing}
    cells = tuple(map(_replaced_cell, function.__closure__ or ()))
    return FunctionType(function.__code__, _Replacing(scope), None, None, cells)


def _replaced_cell(cell: CellType) -> CellType:
    """A cell that holds data stays, so that `nonlocal` reaches it."""
    value = _replaced(cell.cell_contents)
    return cell if value is cell.cell_contents else CellType(value)


def _replaced(value: object) -> object:
    if isinstance(value, ModuleType):
        return _Module(value)
    if not callable(value) or isinstance(value, (type, np.ufunc)):
        return value
    is_function = hasattr(value, "__name__")
    return (lambda *a, **options: traceable(value)(*a, **options)) if is_function else value


class _Replacing(dict[str, object]):
    def __getitem__(self, name: str) -> object:
        value = super().__getitem__(name)
        return value if builtin.BUILTINS.get(name) is value else _replaced(value)


class _Module:
    def __init__(self, module: ModuleType) -> None:
        self.__module = module

    def __getattr__(self, name: str) -> object:
        return _replaced(getattr(self.__module, name))


class _Hooks(hooks.Hooks):
    traceable = traceable

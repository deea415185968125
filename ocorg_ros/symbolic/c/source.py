"""The registry of kernels with their source, and the hash that keys their machine code."""

from __future__ import annotations

import ast
import builtins
import functools
import hashlib
import inspect
import linecache
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.symbolic.c.kinds import Unsupported
from ocorg_ros.symbolic.formula import Formula

# Files are read on import, so that editing them cannot mislead a process that is running.
_TRANSLATOR = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()


@dataclass(frozen=True, eq=False)
class Kernel:
    """`function` is what gets translated, and `text` its file."""

    function: FunctionType
    text: str
    #: Whether Python runs a numpy form instead, which reads all its arguments before it writes.
    has_numpy_form: bool

    @functools.cached_property
    def definition(self) -> ast.FunctionDef:
        code = self.function.__code__
        if code.co_firstlineno not in (found := _definitions(self.text)):
            error = Unsupported("A kernel must be a `def` in a source file.")
            error.place = self.place(code.co_firstlineno)
            raise error
        return found[code.co_firstlineno]

    @functools.cached_property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    def place(self, line: int) -> str:
        return f"{self.function.__code__.co_filename}:{line}"

    def lookup(self, name: str) -> object:
        """What a name means that the kernel does not assign to."""
        if name in self.function.__code__.co_freevars:
            raise Unsupported(f"'{name}' belongs to an enclosing function. Pass it as an argument.")
        for scope in (self.function.__globals__, vars(builtins)):
            if name in scope:
                return scope[name]
        raise Unsupported(f"'{name}' is not defined.")


#: By the function that other kernels call.
KERNELS: dict[object, Kernel] = {}


def register(called: Callable[..., object], translated: Callable[..., object]) -> None:
    assert isinstance(translated, FunctionType)
    path = translated.__code__.co_filename
    linecache.checkcache(path)
    text = "".join(linecache.getlines(path, translated.__globals__))
    KERNELS[called] = Kernel(translated, sys.intern(text), called is not translated)


def floats(array: Array | Indices | Mask) -> Sequence[float]:
    """An array's present entries, as a formula's argument. Python is much faster on a list."""
    return array.tolist()


def digest(things: Iterable[object]) -> str:
    """A hash of these kernels, formulas and constants, of all they name, and of the translator.

    It needs no translation, so a start with a warm cache makes none.
    """
    parts = [_TRANSLATOR]
    seen: dict[Kernel, int] = {}

    def visit(thing: object, names: Sequence[str] = ()) -> None:
        if isinstance(thing, Formula):
            parts.append(repr(thing.program))
        elif isinstance(thing, ModuleType):
            for name in names:
                if name in vars(thing):
                    visit(vars(thing)[name], [other for other in names if other != name])
        elif not callable(thing):
            parts.append(repr(thing))
        elif (kernel := KERNELS.get(thing)) is None:
            parts.append(f"{getattr(thing, '__module__', '')} {getattr(thing, '__name__', '')}")
        elif kernel in seen:
            parts.append(f"kernel {seen[kernel]}")
        else:
            seen[kernel] = len(seen)
            code, scope = kernel.function.__code__, kernel.function.__globals__
            parts.append(f"{_hashed(kernel.text)} {code.co_firstlineno} {kernel.has_numpy_form}")
            for name in code.co_names:
                if name in scope:
                    parts.append(name)
                    visit(scope[name], code.co_names)

    for thing in things:
        visit(thing)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def _definitions(text: str) -> dict[int, ast.FunctionDef]:
    """By their first line, which is that of a decorator if there is one."""
    found, waiting = {}, ast.parse(text).body
    for node in waiting:
        if isinstance(node, ast.FunctionDef):
            found[(node.decorator_list[0] if node.decorator_list else node).lineno] = node
        waiting += getattr(node, "body", [])
    return found

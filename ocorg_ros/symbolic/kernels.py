"""Inner loops that are written once, and run either as Python or compiled by numba.

A kernel is a plain function marked `@kernel`. It allocates nothing: its tables and its working
memory are the fields of a `Record`. It reaches a model's traced formulas and sizes through its
first argument, `model`. `Library.bind` supplies that and the records:

    @kernel
    def advance(model: Formulas, memory: Memory, u: Array) -> None:
        put(memory.x, model.dynamics(floats(memory.x), floats(u), floats(memory.w)))

    step = library.bind(advance, memory)
    step(u)
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from ocorg_ros.symbolic import compiler
from ocorg_ros.symbolic.formula import Formula

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Let compiled code call this function."""
    compiler.UNREGISTERED.append((function, function))
    return function


def plainly(in_python: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a kernel whose loops Python should leave to numpy, by this function."""

    def mark(loops: Function) -> Function:
        compiler.UNREGISTERED.append((in_python, loops))
        return in_python  # type: ignore[return-value]

    return mark


class Record:
    """Base of a dataclass of arrays, numbers and other records, which lie in one block of memory.

    Compiled code gets only that block's address. Python and the kernels share the arrays, so write
    into them and never replace them. The numbers are the kernels' own once the record is made.
    """

    block: np.ndarray

    def __post_init__(self) -> None:
        layout = [
            (name, item.block.dtype)
            if isinstance(item, Record)
            else (name, np.asarray(item).dtype, np.shape(item))
            for name, item in vars(self).items()
        ]
        self._move_to(np.zeros(1, np.dtype(layout, align=True)))

    def _move_to(self, block: np.ndarray) -> None:
        for name in block.dtype.names or ():
            item = getattr(self, name)
            if isinstance(item, Record):
                item._move_to(block[name])
                continue
            block[name] = item
            if isinstance(item, np.ndarray):
                setattr(self, name, block[name][0])
        self.block = block


class Library:
    """What kernels see as `model`, and the way to call them.

    Args:
        members: Formulas, integers, and kernels that stand for a choice between methods.
        compiled: Whether to compile. It has no effect without numba, or on an untraced formula.
    """

    def __init__(self, members: Mapping[str, Any], compiled: bool) -> None:
        self.members = dict(members)
        formulas = [item for item in members.values() if isinstance(item, Formula)]
        self._is_traced = all(item.source for item in formulas)
        self.compiled = compiled and self._is_traced and compiler.is_available()

    def bind(self, function: Callable[..., Any], *records: Record) -> Callable[..., Any]:
        """`function` with `model` and these records as its first arguments."""
        if self.compiled:
            blocks = [record.block for record in records]
            return compiler.entry_point(function, self._digest, self.members, blocks)
        model = self._in_python

        def call(*arguments: Any) -> Any:
            with np.errstate(all="ignore"):
                return function(model, *records, *arguments)

        return call

    def build(self) -> None:
        """Compile all that has been bound, so that no later call has to wait for the compiler."""

    @cached_property
    def _in_python(self) -> Any:
        return SimpleNamespace(
            **{
                name: item.scalar if isinstance(item, Formula) else item
                for name, item in self.members.items()
            }
        )

    @cached_property
    def _digest(self) -> str:
        texts = [
            (name, getattr(item, "source", None) or getattr(item, "__qualname__", item))
            for name, item in self.members.items()
        ]
        return hashlib.sha256(repr((texts, compiler.kernel_code())).encode()).hexdigest()[:20]

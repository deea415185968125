"""Inner loops that are written once, and run either as Python or compiled as C.

A kernel is a plain function marked `@kernel`. It allocates nothing: its tables and its working
memory are the fields of a `Record`. It reaches a model's traced formulas and sizes through its
first argument, `model`. `Library.bind` supplies that and the records:

    @kernel
    def advance(model: Formulas, memory: Memory, u: Array) -> None:
        put(memory.x, model.dynamics(floats(memory.x), floats(u), floats(memory.w)))

    step = library.bind(advance, memory)
    step(u)

docs/compiling.md lists what a kernel may do.
"""

from __future__ import annotations

import ctypes
import functools
import weakref
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import TypeVar

import numpy as np

from ocorg_ros.symbolic.c import source
from ocorg_ros.symbolic.c.translation import Entry, translate
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.native import building
from ocorg_ros.symbolic.native.compiler import BuildError
from ocorg_ros.symbolic.native.loading import NativeFunction
from ocorg_ros.symbolic.records import Record as Record
from ocorg_ros.symbolic.records import kind_of

Function = TypeVar("Function", bound=Callable[..., object])
Result = TypeVar("Result")
#: What a kernel finds on `model`: a formula, a number, a table of numbers, or another kernel.
Member = Formula | float | tuple[float, ...] | tuple[tuple[float, ...], ...] | Callable[..., object]


def kernel(function: Function) -> Function:
    """Let compiled code call this function."""
    source.register(function, function)
    return function


def with_numpy_form(in_python: Callable[..., object]) -> Callable[[Function], Function]:
    """Mark a kernel whose loops are compiled, while Python calls this numpy form in its place."""

    def mark(loops: Function) -> Function:
        source.register(in_python, loops)
        return in_python  # type: ignore[return-value]

    return mark


class _Binding(functools.partial[Result]):
    """A kernel with its records. As a `partial` it adds no Python frame to a call."""

    entry: Entry
    records: tuple[Record, ...]

    def redirect(self, function: Callable[..., object], *arguments: object) -> None:
        self._former = self.func, self.args  # a call under way holds no reference of its own
        self.__setstate__((function, arguments, None, vars(self)))  # type: ignore[attr-defined]


class Library:
    """The `model` that kernels get, and the binding of kernels to it. It compiles lazily.

    Args:
        members: Formulas, constants, and kernels that select a method.
        compiled: Whether to compile. That needs a compiler, and a trace of every formula.
    """

    def __init__(self, members: Mapping[str, Member], compiled: bool) -> None:
        self.members = dict(members)
        is_traced = all(item.program for item in members.values() if isinstance(item, Formula))
        self._compiler = building.working_compiler() if compiled and is_traced else None
        self._built: dict[Entry, NativeFunction] = {}
        self._waiting: dict[Entry, None] = {}
        self._bindings: weakref.WeakSet[_Binding] = weakref.WeakSet()

    @property
    def compiled(self) -> bool:
        return self._compiler is not None

    def formula(self, name: str) -> Formula:
        """The member of this name, which must be a formula."""
        member = self.members[name]
        assert isinstance(member, Formula)
        return member

    def bind(self, function: Callable[..., Result], *records: Record) -> Callable[..., Result]:
        """`function` with `model` and these records as its first arguments."""
        if not self.compiled:
            return self._as_python(function, records)
        binding = _Binding(function)
        binding.entry, binding.records = Entry(function, tuple(map(kind_of, records))), records
        self._bindings.add(binding)
        if binding.entry in self._built:
            self._connect(binding)
        else:
            self._waiting[binding.entry] = None
            binding.redirect(self._build_and_call, weakref.ref(binding))
        return binding

    def build(self) -> None:
        """Compile all that has been bound, so that no later call has to wait for the compiler."""
        if self._compiler is None or not (entries := list(self._waiting)):
            return
        try:
            functions = building.build(self._compiler, self.members, entries)
        except BuildError as error:
            building.warn_of_python(str(error))
            self._fall_back_to_python()
            return
        self._built.update(zip(entries, functions, strict=True))
        for binding in self._bindings:
            if binding.entry in self._waiting:
                self._connect(binding)
        self._waiting.clear()

    def source(self) -> str:
        """The C for all that has been bound for compiling."""
        return translate(self.members, [*self._built, *self._waiting])[0]

    def _connect(self, binding: _Binding[Result]) -> None:
        addresses = [record.block.ctypes.data for record in binding.records]
        table = (ctypes.c_void_p * len(addresses))(*addresses)
        binding.redirect(self._built[binding.entry], ctypes.byref(table))

    def _build_and_call(
        self, reference: Callable[[], _Binding[Result]], *arguments: object
    ) -> Result:
        binding = reference()
        self.build()
        return binding(*arguments)

    def _fall_back_to_python(self) -> None:
        self._compiler = None
        for binding in self._bindings:
            for record in binding.records:
                record.take_numbers_from_block()
            binding.redirect(self._as_python(binding.entry.function, binding.records))

    def _as_python(
        self, function: Callable[..., Result], records: tuple[Record, ...]
    ) -> Callable[..., Result]:
        model = self._in_python

        def call(*arguments: object) -> Result:
            with np.errstate(all="ignore"):
                return function(model, *records, *arguments)

        return call

    @functools.cached_property
    def _in_python(self) -> SimpleNamespace:
        return SimpleNamespace(
            **{
                name: item.scalar if isinstance(item, Formula) else item
                for name, item in self.members.items()
            }
        )

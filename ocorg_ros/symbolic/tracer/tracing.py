"""Tracing by operator overloading: runs a numpy function on symbols, which gives a `Program`.

Unlike a computer algebra system, this takes `np.exp` and `if` as written and keeps the order of
the operations. Every call in the function goes through `traceable`.
"""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import CodeType
from typing import NamedTuple

import numpy as np

from ocorg_ros.symbolic.elementwise import where
from ocorg_ros.symbolic.graph import Program, Tape, Untraceable, Value
from ocorg_ros.symbolic.tracer.contents import Contents
from ocorg_ros.symbolic.tracer.dispatch import traceable
from ocorg_ros.symbolic.tracer.exceptions import HANDLERS, Handlers, Restart
from ocorg_ros.symbolic.tracer.origins import is_users, module_of, place_of
from ocorg_ros.symbolic.tracer.paths import ACTIVE, Paths
from ocorg_ros.symbolic.tracer.scalars import Symbol
from ocorg_ros.symbolic.tracer.symbol import USE_NUMPY, symbols


class Trace(NamedTuple):
    """A program, the path condition of each side of a branch, and where the user's function is.

    `place` is empty if all the code that ran is the package's own.
    """

    program: Program
    sides: list[tuple[Value, ...]]
    place: str


@contextlib.contextmanager
def left_unchanged(function: Callable[..., object]) -> Iterator[None]:
    """At the end, roll back whatever calls of this function have mutated."""
    contents = Contents([function])
    saved = contents.saved()
    try:
        yield
    finally:
        contents.restore(saved)


def trace(function: Callable[..., object], sizes: Sequence[int], merges_locally: bool) -> Trace:
    """Trace a function of vectors.

    Branches are merged as soon as they end, which is quick, or else only in the result, which also
    works where they yield more than numbers. Raises `Untraceable`.
    """
    branching: set[CodeType | None] = set()
    while True:
        paths = Paths(merges_locally, branching)
        tokens = ACTIVE.set(paths), HANDLERS.set(Handlers())
        try:
            with left_unchanged(function):
                return Trace(_run(function, sizes, paths), paths.sides, _start_of(paths))
        except Restart:
            continue
        except Exception as error:  # users' code can fail on symbols in any way
            raise _explained(error, paths) from None
        finally:
            ACTIVE.reset(tokens[0])
            HANDLERS.reset(tokens[1])


def _run(function: Callable[..., object], sizes: Sequence[int], paths: Paths) -> Program:
    tape = Tape(Symbol, paths.decide)
    arguments = [tape.inputs(size) for size in sizes]

    def outputs() -> Iterable[Value]:
        try:
            result = traceable(function)(*map(symbols, arguments))
        finally:
            if (handlers := HANDLERS.get()) and handlers.intercepted:
                raise handlers.intercepted
        paths.copies.check()
        return symbols(result).flatten()

    with np.errstate(all="ignore"):
        values = paths.call(None, outputs, [function])
        return Program(arguments, [where(paths.undefined, np.nan, item) for item in values])


def _start_of(paths: Paths) -> str:
    if paths.first_user is None:
        return ""
    code, name = paths.first_user
    return place_of(code, code.co_firstlineno, name)


def _explained(error: Exception, paths: Paths) -> Untraceable:
    """The failure, with the last line of the user's that was running."""
    if isinstance(error, Untraceable) and error.place:
        return error
    place = _start_of(paths)
    for frame, line in traceback.walk_tb(error.__traceback__):
        if is_users(module_of(frame.f_globals)):
            place = place_of(frame.f_code, line)
    if isinstance(error, Untraceable):
        return Untraceable(error.reason, error.fix, place)
    return Untraceable(f"on symbols it raises {type(error).__name__}: {error}", USE_NUMPY, place)

"""Keeps a trace true to code that catches exceptions, though symbols raise none by themselves.

Within a `try`, an operation that can fail becomes a branch, one side of which raises. Where it is
not known when an operation fails, the function is not traced.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from ocorg_ros.symbolic.graph import Untraceable, Value

_LARGEST_EXPONENT = float(np.log(np.finfo(float).max))
_PASS_EXCEPTIONS_ON = (np.errstate, warnings.catch_warnings, contextlib.nullcontext)
#: When the functions of `math` raise for a finite argument, and what.
_FAILURES: dict[str, tuple[Callable[[Value], Value], type[Exception]]] = {
    "sqrt": (lambda a: a < 0, ValueError),
    **dict.fromkeys(("log", "log2", "log10"), (lambda a: a <= 0, ValueError)),
    "log1p": (lambda a: a <= -1, ValueError),
    **dict.fromkeys(("asin", "acos"), (lambda a: abs(a) > 1, ValueError)),
    "acosh": (lambda a: a < 1, ValueError),
    "atanh": (lambda a: abs(a) >= 1, ValueError),
    **dict.fromkeys(("exp", "expm1"), (lambda a: a > _LARGEST_EXPONENT, OverflowError)),
}
_ALSO_FAIL = frozenset({"pow", "fmod", "remainder", "sinh", "cosh", "exp2", *_FAILURES})


class Restart(BaseException):
    """A function has turned out to branch, so the trace must begin again."""


@dataclass
class Handlers:
    """How many of the user's `try` blocks are open, and a tracer's error that one intercepted."""

    waiting: int = 0
    intercepted: BaseException | None = None


HANDLERS: ContextVar[Handlers | None] = ContextVar("handlers", default=None)


def is_caught() -> bool:
    """Whether an exception raised now could be caught by the traced function."""
    handlers = HANDLERS.get()
    return handlers is not None and handlers.waiting > 0


@contextlib.contextmanager
def catching(manager: object = None) -> Iterator[None]:
    """Surrounds the body of a `try`, or that of a `with` on this manager."""
    handlers = HANDLERS.get()
    if handlers is None:
        yield
        return
    catches = not isinstance(manager, _PASS_EXCEPTIONS_ON)
    handlers.waiting += catches
    try:
        yield
    except (Restart, Untraceable, TypeError) as error:  # numbers would not have raised these
        handlers.intercepted = handlers.intercepted or error
        raise
    finally:
        handlers.waiting -= catches


@contextlib.contextmanager
def managed(manager: contextlib.AbstractContextManager[object]) -> Iterator[object]:
    """Takes the place of the manager of a `with`."""
    with manager as entered, catching(manager):
        yield entered


def refuse_if_caught(errors: str) -> None:
    if is_caught():
        raise Untraceable(
            f"a try/except may catch {errors}", "Test for that case with `if` instead."
        )


def refuse_if_numpy_raises() -> None:
    if is_caught() and set(np.geterr().values()) != {"ignore"}:
        refuse_if_caught("numpy's floating-point errors")


def raise_as_math(name: str, arguments: tuple[Value, ...]) -> None:
    """Take the path on which this function of `math` raises, if that could be caught."""
    if name in _FAILURES and len(arguments) == 1 and is_caught():
        fails, error = _FAILURES[name]
        if fails(arguments[0]):
            raise error("math domain error" if error is ValueError else "math range error")
    elif name in _ALSO_FAIL:
        refuse_if_caught(f"an error of math.{name}")


def raise_as_python(name: str, right: Value, is_certain: bool) -> None:
    """The same for an operator whose operands are, or may be, Python's own numbers."""
    if name == "power" and not (isinstance(right, (int, float)) and 0 <= right <= 4):
        refuse_if_caught("an error of **")
    elif name in ("divide", "floor_divide", "remainder") and right == 0:
        if not is_certain:
            refuse_if_caught("a division by zero")
        raise ZeroDivisionError("float division by zero")

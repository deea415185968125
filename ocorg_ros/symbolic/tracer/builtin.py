"""The symbolic forms of Python's built-in functions, and of those of `math`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np

from ocorg_ros.symbolic.elementwise import ELEMENTWISE, both, either, is_nan, where
from ocorg_ros.symbolic.graph import Node, Untraceable, Value, apply, truth
from ocorg_ros.symbolic.operations import C_NAMES
from ocorg_ros.symbolic.tracer.exceptions import raise_as_math
from ocorg_ros.symbolic.tracer.number_types import typed, types_of
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.symbol import USE_NUMPY, has_symbols, mapped, symbols


def call_math(function: Callable[..., object], *arguments: Dynamic, **options: object) -> object:
    """Call a function of `math`."""
    name = function.__name__
    if name in ("fsum", "prod"):
        arguments = (list(arguments[0]),)
    if not has_symbols(arguments):
        return function(*arguments, **options)
    if name not in _MATH:
        raise Untraceable(f"math.{name} needs plain numbers", USE_NUMPY)
    raise_as_math(name, arguments)
    is_test, is_whole = name.startswith("is"), name in ("floor", "ceil", "trunc")
    return typed(_MATH[name](*arguments, **options), types_of(is_test or (0 if is_whole else 0.0)))


def _scalar(
    plain: Callable[..., float], on_symbol: Callable[[Value], Value]
) -> Callable[..., Value]:
    def convert(*arguments: object) -> Value:
        if has_symbols(arguments):
            return typed(on_symbol(symbols(arguments[0]).item()), types_of(plain(1)))
        return plain(*arguments)

    return convert


to_float = _scalar(float, lambda value: value)


def _extreme(plain: Callable[..., object], op: str) -> Callable[..., object]:
    def pick(first: Value, second: Value) -> Value:
        # Unlike numpy's, it passes over a later NaN.
        picked = where(is_nan(second), first, apply(op, first, second))
        return typed(picked, types_of(first) | types_of(second))

    def extreme(*arguments: Dynamic, **options: object) -> object:
        values = list(arguments if len(arguments) > 1 else arguments[0])
        if "key" in options or not has_symbols(values):
            return plain(values, **options)
        return functools.reduce(functools.partial(mapped, pick), values)

    return extreme


def _quantifier(join: Callable[[Value, Value], Value], neutral: bool) -> Callable[..., Value]:
    def quantified(values: Iterable[object]) -> Value:
        result: Value = neutral
        for value in values:
            if isinstance(value, Node):
                result = join(result, value)
            elif bool(value) != neutral:
                return not neutral
        return typed(result, types_of(neutral))

    return quantified


def in_order(given: Iterable[Dynamic], **options: Dynamic) -> list[Value]:
    """`sorted`. On symbols it is a sorting network of minima and maxima."""
    values = list(given)
    if "key" in options or not any(isinstance(item, Node) for item in values):
        return sorted(values, **options)
    for end in range(1, len(values)):
        for at in range(end, 0, -1):
            pair = values[at - 1 : at + 1]
            values[at - 1 : at + 1] = apply("minimum", *pair), apply("maximum", *pair)
    return values[::-1] if options.get("reverse") else values


def _sample(value: Node) -> object:
    """A number of a symbol's type; a float if it can have several."""
    first, *others = types_of(value)
    return np.float64(0) if others else first(0)


def _log(value: Value, base: Value | None = None) -> Value:
    return apply("log", value) if base is None else apply("log", value) / apply("log", base)


def _hypot(*values: Value) -> Value:
    return functools.reduce(ELEMENTWISE["hypot"], values[1:], abs(values[0]))


_MATH: dict[str, Callable[..., Value]] = {
    **{in_c: ELEMENTWISE[name] for name, in_c in C_NAMES.items()},
    **{name: ELEMENTWISE[name] for name in "exp2 radians degrees isnan isinf isfinite".split()},
    "log": _log,
    "hypot": _hypot,
    "fsum": sum,
    "prod": math.prod,
    "dist": lambda a, b: _hypot(*(symbols(a) - symbols(b))),
    "remainder": lambda a, b: a - b * apply("rint", a / b),
    "isclose": lambda a, b, rel_tol=1e-9, abs_tol=0.0: (
        abs(a - b) <= apply("maximum", rel_tol * apply("maximum", abs(a), abs(b)), abs_tol)
    ),
}
BUILTINS: dict[str, Callable[..., object]] = {
    "float": to_float,
    "int": _scalar(int, ELEMENTWISE["trunc"]),
    "bool": _scalar(bool, truth),
    "max": _extreme(max, "maximum"),
    "min": _extreme(min, "minimum"),
    "any": _quantifier(either, False),
    "all": _quantifier(both, True),
    "sorted": in_order,
    "isinstance": lambda value, kind: isinstance(
        _sample(value) if isinstance(value, Node) else value, kind
    ),
}

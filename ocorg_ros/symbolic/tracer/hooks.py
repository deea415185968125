"""What rewritten code calls in place of Python's own syntax."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np

from ocorg_ros.symbolic.elementwise import negation
from ocorg_ros.symbolic.graph import Node, Untraceable, Value
from ocorg_ros.symbolic.tracer import exceptions, tables
from ocorg_ros.symbolic.tracer.branches import Fork, choose, condition_of
from ocorg_ros.symbolic.tracer.number_types import typed, types_of
from ocorg_ros.symbolic.tracer.paths import ACTIVE
from ocorg_ros.symbolic.tracer.symbol import SymbolArray, has_symbols, lifted


class Hooks:
    item, choose, Fork = tables.item, choose, Fork
    catching, managed = exceptions.catching, exceptions.managed
    key, frame = np.s_, sys._getframe

    @staticmethod
    def fresh(value: object) -> object:
        return lifted(value) if type(value) is np.ndarray and ACTIVE.get() else value

    @staticmethod
    def dense(value: object) -> object:
        return value.toarray() if hasattr(value, "toarray") else value

    @staticmethod
    def is_mask(key: object) -> bool:
        paths = ACTIVE.get()
        return bool(paths and paths.local) and isinstance(key, SymbolArray) and has_symbols(key)

    @staticmethod
    def negate(value: object) -> Value:
        condition = condition_of(value)
        if isinstance(condition, Node):
            return typed(negation(condition), types_of(True))
        return not condition

    @staticmethod
    def identical(a: object, b: object) -> Value:
        """`a is b`, which for one of Python's booleans is a test of its value."""
        for flag, other in ((a, b), (b, a)):
            if isinstance(flag, Node) and isinstance(other, bool) and bool in types_of(flag):
                if len(types_of(flag)) > 1:
                    raise Untraceable("it tests a signal with `is`", "Use == instead.")
                return flag == other
        return a is b

    @staticmethod
    def conjoin(first: object, second: Callable[[], object]) -> object:
        return choose(first, second, lambda: first)

    @staticmethod
    def disjoin(first: object, second: Callable[[], object]) -> object:
        return choose(first, lambda: first, second)

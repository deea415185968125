"""State merging after a branch: each value becomes where(condition, one side's, the other's).

That covers results, and all that was mutated in place. What cannot be merged exactly raises
`Untraceable`, and the function then runs once for each path.
"""

from __future__ import annotations

import copy
from collections import Counter

import numpy as np

from ocorg_ros.symbolic.graph import Node, Untraceable, Value
from ocorg_ros.symbolic.tracer.contents import (
    UNSET,
    Content,
    Contents,
    content_of,
    is_same,
    memory_of,
    parts_of,
    put,
)
from ocorg_ros.symbolic.tracer.number_types import selected
from ocorg_ros.symbolic.tracer.origins import Dynamic
from ocorg_ros.symbolic.tracer.symbol import is_scalar, mapped, promoted, symbols

#: An object, and what its containers held at some time.
State = tuple[object, list[Content]]

_SEQUENCES = (list, tuple, np.ndarray)


def _unmergeable() -> Untraceable:
    return Untraceable(
        "the two sides of a branch give results of different kinds or lengths",
        "Let both give numbers, and equally many.",
    )


class Copies:
    """The containers that merges have made, each a copy of one of two originals.

    A copy loses its aliases. That is exact unless a mutation would have to reach both.
    """

    def __init__(self) -> None:
        self._made: list[tuple[State, list[object], bool]] = []
        self._watched: list[State] = []

    def add(self, made: object, originals: list[object], are_shared: bool) -> None:
        self._made.append((_state(made), originals, are_shared))
        self._watched += map(_state, originals)

    def check(self) -> None:
        """Raise if one of them was changed in a way that its aliases have missed."""
        uses = Counter(id(memory_of(item)) for _, originals, _ in self._made for item in originals)
        watched = self._watched + [
            state
            for state, originals, are_shared in self._made
            if are_shared or any(uses[id(memory_of(item))] > 1 for item in originals)
        ]
        self._made, self._watched = [], []
        for value, then in watched:
            if not all(map(is_same, _state(value)[1], then)):
                raise Untraceable(
                    "a branch chooses which array or object is changed",
                    "Choose between the values, and then assign them.",
                )


def _state(value: object) -> State:
    parts = [value] if isinstance(value, np.ndarray) else parts_of(value)
    return value, list(map(content_of, parts))


class Merge:
    """The end of one branch. `earlier` is what existed before it and was within its reach."""

    def __init__(self, condition: Node, earlier: Contents, copies: Copies) -> None:
        if earlier.has_iterator:
            raise _unmergeable()
        self._condition, self._earlier, self._copies = condition, earlier, copies

    def contents(self, first: list[Content], second: list[Content]) -> None:
        """Leave in each earlier container what either side has left there."""
        for container, a, b in zip(self._earlier.containers, first, second, strict=True):
            put(container, self._content(container, a, b))

    def values(self, a: Dynamic, b: Dynamic) -> object:
        """a where the condition holds and b elsewhere, through lists, arrays, dicts and objects."""
        if a is b or b is UNSET:
            return a
        if a is UNSET:
            return b
        if is_scalar(a) and is_scalar(b):
            return selected(self._condition, a, b)
        originals = [item for item in (a, b) if not (is_scalar(item) or isinstance(item, tuple))]
        are_shared = any(map(self._earlier.holds, originals))
        made = self._joined(a, b, are_shared)
        self._copies.add(made, originals, are_shared)
        return made

    def _joined(self, a: object, b: object, are_shared: bool) -> object:
        if isinstance(a, (list, tuple)) and isinstance(b, (list, tuple)):
            return getattr(a, "_make", type(a))(self._content(a, list(a), list(b)))
        if all(is_scalar(item) or isinstance(item, _SEQUENCES) for item in (a, b)):
            shapes = [symbols(item).shape for item in (a, b)]
            if shapes[0] == shapes[1] or () in shapes:
                return promoted(mapped(self._entry, a, b))
        # An object that existed before may be told from its copy, by `is` or as a key.
        elif type(a) is type(b) and parts_of(a) and (type(a) is dict or not are_shared):
            made = copy.copy(a)
            for part, *sides in zip(*map(parts_of, (made, a, b)), strict=True):
                put(part, self._content(part, *map(content_of, sides)))
            return made
        raise _unmergeable()

    def _content(self, container: object, a: Content, b: Content) -> Content:
        if is_same(a, b):
            return a
        if isinstance(a, dict) and list(a) == list(b):
            return {key: self.values(a[key], b[key]) for key in a}
        if isinstance(a, np.ndarray) and a.dtype == object:
            return promoted(mapped(self._entry, a, b))
        if isinstance(a, list) and len(a) == len(b) and not isinstance(container, (set, bytearray)):
            return list(map(self.values, a, b))
        raise _unmergeable()

    def _entry(self, a: Value | None, b: Value | None) -> Value | None:
        """None is what np.empty_like leaves in an entry that has not been filled yet."""
        return b if a is None or a is b else a if b is None else selected(self._condition, a, b)

"""Snapshots and rollback of all mutable state that some code can reach.

It is found by a breadth-first search through containers, attributes, closures and globals.
"""

from __future__ import annotations

import functools
import gc
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import TypeAlias

import numpy as np

from ocorg_ros.symbolic.graph import Node
from ocorg_ros.symbolic.tracer.origins import Dynamic, is_library, is_users, module_of

#: The value of a variable or an attribute that has not been assigned.
UNSET = object()
#: The search ends here, nearest objects first, or it might cover all of a large package.
_MOST_OBJECTS = 3000
_IMMUTABLE = (Node, float, int, str, np.generic, type(None))
_COLLECTIONS = (list, dict, set, deque, bytearray)
_DECORATORS = (property, staticmethod, classmethod, type(functools.cache(len)))
_WRAPPERS = (*_DECORATORS, tuple, MethodType, BuiltinMethodType, MethodWrapperType, partial)


class Fields:
    """Named values of one owner: a module's globals, a class, a closure's cell, or slots."""

    def __init__(self, owner: object, names: Iterable[str] | None = None) -> None:
        self._owner, self._names = owner, names

    def copy(self) -> dict[str, object]:
        if self._names is None:  # a class; Python adds dunder names to it as caches
            return {key: item for key, item in vars(self._owner).items() if key[-2:] != "__"}
        found = {name: self._read(name) for name in self._names}
        # A module that is imported meanwhile stays imported.
        return {k: v for k, v in found.items() if v is not UNSET and type(v) is not ModuleType}

    def restore(self, saved: dict[str, object]) -> None:
        owner, now = self._owner, self.copy()
        # The base class's methods, since the owner may be frozen or watch its attributes.
        base: Dynamic = dict if type(owner) is dict else type if isinstance(owner, type) else object
        delete: Callable[..., None] = base.__delitem__ if base is dict else base.__delattr__
        assign: Callable[..., None] = base.__setitem__ if base is dict else base.__setattr__
        for name in now.keys() - saved.keys():
            delete(owner, name)
        for name, value in saved.items():
            if now.get(name, UNSET) is not value:
                assign(owner, name, value)

    def _read(self, name: str) -> object:
        try:
            if type(self._owner) is dict:
                return self._owner[name]
            return object.__getattribute__(self._owner, name)
        except (KeyError, AttributeError, ValueError):
            return UNSET


#: What can be mutated in place, whatever its entries are; and a shallow copy of one.
Container: TypeAlias = "np.ndarray | list | dict | set | deque | bytearray | Fields"
Content: TypeAlias = "np.ndarray | list[object] | dict[Dynamic, object]"


class Contents:
    """The containers that can be reached from some values, also through functions and classes.

    Args:
        values: Where to begin.
        code: The code that uses them, which tells what it may take from a module.
    """

    def __init__(self, values: Iterable[object], code: CodeType | None = None) -> None:
        self.containers: list[Container] = []
        #: Whether there is an iterator among them, whose position cannot be put back.
        self.has_iterator = False
        self._reached: dict[int, object] = {}
        names = _names_in(code) if code else ()
        waiting = deque((value, names) for value in values)
        modules = set()
        while waiting and len(self._reached) < _MOST_OBJECTS:
            value, names = waiting.popleft()
            if isinstance(value, ModuleType):
                if is_users(module_of(vars(value))) and (value, names) not in modules:
                    modules.add((value, names))
                    waiting += ((item, names) for item in self._globals(vars(value), names))
            elif not isinstance(value, _IMMUTABLE) and id(value) not in self._reached:
                self._reached[id(value)] = value
                names = _names_in(value.__code__) if isinstance(value, FunctionType) else names
                inner = self._inside(value, names)
                waiting += ((item, names) for item in inner if not isinstance(item, _IMMUTABLE))
        self.containers.sort(key=lambda item: not isinstance(item, np.ndarray))

    def holds(self, value: object) -> bool:
        """Whether this object was reached, or is a view of an array that was."""
        return id(memory_of(value)) in self._reached

    def saved(self) -> list[Content]:
        return list(map(content_of, self.containers))

    def restore(self, saved: list[Content]) -> None:
        for container, content in zip(self.containers, saved, strict=True):
            put(container, content)

    def _inside(self, value: object, names: tuple[str, ...]) -> Iterable[object]:
        if isinstance(value, np.ndarray):
            self.containers += [value] * value.flags.writeable
            self._reached[id(memory_of(value))] = memory_of(value)
            return value.flat if type(value) is np.ndarray and value.dtype == object else ()
        if isinstance(value, FunctionType):
            own = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
            if is_library(module_of(value.__globals__)):
                return [vars(value).get("__wrapped__")]
            return [*own, *self._globals(value.__globals__, names)]
        if isinstance(value, type):
            if not is_users(str(value.__module__)):
                return ()
            self.containers.append(Fields(value))
            return [*vars(value).values(), *value.__bases__]
        if isinstance(value, (np.vectorize, functools.cached_property)):
            return vars(value).values()
        parts = parts_of(value)
        self.containers += parts
        self.has_iterator |= isinstance(value, Iterator) and not parts
        found: list[object] = [type(value)]
        for content in map(content_of, parts):
            found += content.values() if isinstance(content, dict) else content
        return found + gc.get_referents(value) if isinstance(value, _WRAPPERS) else found

    def _globals(self, scope: dict[str, object], names: tuple[str, ...]) -> list[object]:
        self.containers.append(Fields(scope, names))
        return [scope[name] for name in names if name in scope]


def parts_of(value: object) -> list[Container]:
    """The containers that hold one object's own entries and attributes."""
    if isinstance(value, CellType):
        return [Fields(value, ("cell_contents",))]
    parts: list[Container] = [value] if isinstance(value, _COLLECTIONS) else []
    module = str(type(value).__module__)
    if isinstance(value, SimpleNamespace) or is_users(module) or module == "collections":
        members = [item for kind in type(value).__mro__ for item in vars(kind).items()]
        slots = [k for k, v in members if type(v) is MemberDescriptorType and k[-2:] != "__"]
        parts += [Fields(value, slots)] if slots else []
        parts += [vars(value)] if type(value).__dictoffset__ else []
    return parts


def content_of(container: Container) -> Content:
    """A shallow copy: an array, a dict or a list."""
    if isinstance(container, (np.ndarray, Fields)):
        return container.copy()
    return dict(container) if isinstance(container, dict) else list(container)


def is_same(a: Content, b: Dynamic) -> bool:
    """Whether two results of `content_of` hold the very same values."""
    if isinstance(a, np.ndarray):
        return a.tobytes() == b.tobytes()
    if isinstance(a, dict):
        return is_same([*a, *a.values()], [*b, *b.values()])
    return list(map(id, a)) == list(map(id, b))


def put(container: Dynamic, content: Dynamic) -> None:
    """Give a container the content that `content_of` has saved."""
    if is_same(content_of(container), content):
        return
    if isinstance(container, np.ndarray):
        np.asarray(container)[...] = content
    elif isinstance(container, Fields):
        container.restore(content)
    else:
        container.clear()
        (container.update if isinstance(container, (dict, set)) else container.extend)(content)


def memory_of(value: object) -> object:
    """The object itself, or the array that it is a view of."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    return value


@functools.lru_cache(maxsize=4096)
def _names_in(code: CodeType) -> tuple[str, ...]:
    inner = [_names_in(item) for item in code.co_consts if isinstance(item, CodeType)]
    return tuple(sorted(set(code.co_names).union(*inner)))

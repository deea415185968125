"""Reads and writes one number in a message of any type, by its path."""

from __future__ import annotations

import importlib
import importlib.util
import math
import operator
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from ocorg_ros.errors import InputError
from ocorg_ros.nodes.wiring import Message
from ocorg_ros.wires import EULER_ANGLES, Wire

_INTEGER = re.compile(r"(u?)int(\d+)")
_ANGLE = "angle of a quaternion"
_NUMBER = re.compile(rf"double|float|boolean|u?int\d+|{_ANGLE}")
_ARRAY = re.compile(r"sequence<(.+?)(?:, (\d+))?>|(.+)\[(\d+)\]")
_MOST_LISTED = 40


class _Step(NamedTuple):
    """`labels` is the depth of the message, and its field, that names this array's elements."""

    name: str
    key: int | str | None
    element: str
    labels: tuple[int, str]


def message_class(kind: str) -> type[Message]:
    """The installed type `package/msg/Name`. Only a package with messages is ever imported."""
    package, name = kind.split("/")[0], kind.split("/")[-1]
    try:
        spec = importlib.util.find_spec(package) if package.isidentifier() else None
        folders = (spec and spec.submodule_search_locations) or ()
        if any(Path(folder, "msg", "__init__.py").exists() for folder in folders):
            found = getattr(importlib.import_module(f"{package}.msg"), name, None)
            if isinstance(found, type) and hasattr(found, "get_fields_and_field_types"):
                return found
    except (ImportError, ValueError):
        pass
    raise InputError(
        f"The message type {kind} is not installed. Check its spelling, or install {package} and "
        "source its workspace."
    )


class Field:
    """A wire's path, checked against a type.

    An array's element may go by a name, which is looked up in the nearest list of strings: that
    is `name` in a JointState.
    """

    def __init__(self, kind: str, wire: Wire) -> None:
        self.wire = wire
        try:
            self._steps = list(_walk(message_class(kind), wire))
        except LookupError as error:
            fields = list(_numeric_fields(message_class(kind)))
            more = ", ..." if len(fields) > _MOST_LISTED else ""
            raise InputError(
                f"{kind} on {wire.topic} has no number at '{wire.field}': {error.args[0]}. Its "
                f"numeric fields are: {', '.join(fields[:_MOST_LISTED]) or '(none)'}{more}."
            ) from None
        #: The message's own list of names, if the path goes by it.
        self.labels = next((s.labels[1] for s in self._steps if s.labels[0] == 0), "")
        #: "roll", "pitch" or "yaw", if the path ends in that angle of a quaternion.
        self.angle = self._steps.pop().name if self._steps[-1].element == _ANGLE else ""

    def read(self, message: Message) -> float | None:
        """None if the message does not name it. Raises IndexError if an array is too short."""
        parents = [message]
        for name, key, _, (depth, labels) in self._steps:
            item = getattr(parents[-1], name)
            if isinstance(key, str):
                names = getattr(parents[depth], labels)
                if key not in names:
                    return None
                item = item[names.index(key)]
            elif key is not None:
                item = item[key]
            parents.append(item)
        value = _euler_angle(parents[-1], self.angle) if self.angle else float(parents[-1])
        return value * self.wire.scale + self.wire.offset

    def writer(self, message: Message) -> Callable[[float], None]:
        """Make room in this message, and return what sets the number there."""
        parents, holder = [message], message
        for name, key, element, (depth, labels) in self._steps:
            item = getattr(parents[-1], name)
            holder, place = (parents[-1], name) if key is None else (item, key)
            if key is not None:
                index, size = (key, key + 1) if isinstance(key, int) else (0, 0)
                if isinstance(key, str):
                    names = getattr(parents[depth], labels)
                    if key not in names:
                        names.append(key)
                    index, size = names.index(key), len(names)
                while len(item) < size:
                    item.append(_blank(element, by_name=isinstance(key, str)))
                item, place = item[index], index
            parents.append(item)
        convert, scale, offset = _converter(element), self.wire.scale, self.wire.offset
        if isinstance(place, str):
            return lambda value: setattr(holder, place, convert(value * scale + offset))
        return lambda value: operator.setitem(holder, place, convert(value * scale + offset))


def _euler_angle(q: Message, name: str) -> float:
    """Of R = Rz(yaw) Ry(pitch) Rx(roll), as in REP 103. NaN for a quaternion of zeros."""
    if not 0 < (norm := math.hypot(q.x, q.y, q.z, q.w)) < math.inf:
        return math.nan
    x, y, z, w = q.x / norm, q.y / norm, q.z / norm, q.w / norm
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    if name == "pitch":
        return math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def _fields_of(kind: type[Message]) -> dict[str, str]:
    fields = kind.get_fields_and_field_types()
    return fields | dict.fromkeys(EULER_ANGLES if fields.keys() == set("xyzw") else (), _ANGLE)


def _walk(kind: type[Message] | None, wire: Wire) -> Iterator[_Step]:
    labels = (-1, "")
    for depth, (name, key) in enumerate(wire.path):
        fields = {} if kind is None else _fields_of(kind)
        labels = (depth, own) if (own := _labels_in(fields)) else labels
        if name not in fields:
            raise LookupError(f"there is no '{name}'")
        element, size = _element_of(fields[name])
        if (size is None) != (key is None):
            raise LookupError(f"'{name}' is {'no' if size is None else 'an'} array")
        if isinstance(key, str) and not labels[1]:
            raise LookupError(f"the elements of '{name}' have numbers, not names")
        if isinstance(key, int) and size and key >= size:
            raise LookupError(f"'{name}' has {size} elements, counted from 0")
        yield _Step(name, key, element, labels if isinstance(key, str) else (-1, ""))
        kind = message_class(element) if "/" in element else None
    if not _NUMBER.fullmatch(element):
        raise LookupError(f"it is a {element}")


def _labels_in(fields: dict[str, str]) -> str:
    return next((name for name, kind in fields.items() if kind.startswith("sequence<string")), "")


def _element_of(kind: str) -> tuple[str, int | None]:
    """The type of an array's elements and its greatest length, 0 if unbounded; None if no array."""
    if found := _ARRAY.fullmatch(kind):
        return found[1] or found[3], int(found[2] or found[4] or 0)
    return kind, None


def _numeric_fields(kind: type[Message]) -> Iterator[str]:
    fields = _fields_of(kind)
    for name, text in fields.items():
        element, size = _element_of(text)
        if size is not None:
            name += f"[0..{size - 1}]" if size else "[NAME]" if _labels_in(fields) else "[INDEX]"
        if _NUMBER.fullmatch(element):
            yield name
        elif "/" in element and name != "header":
            yield from (f"{name}.{rest}" for rest in _numeric_fields(message_class(element)))


def _blank(element: str, by_name: bool) -> object:
    """What fills an element that no input goes to. In a JointState, NaN says 'no value'."""
    if "/" in element:
        return message_class(element)()
    return math.nan if by_name and element in ("double", "float") else _converter(element)(0.0)


def _converter(element: str) -> Callable[[float], float]:
    if found := _INTEGER.fullmatch(element):
        count = 2 ** int(found[2])
        low = 0 if found[1] else -count // 2
        return lambda value: min(max(round(value), low), low + count - 1)
    return (lambda value: value >= 0.5) if element == "boolean" else float

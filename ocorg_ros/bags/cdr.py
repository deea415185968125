"""CDR serialisation of the loop's three message types, the same in every ROS 2 release.

A general decoder would build five objects and every name again for each message, and a long bag
has millions. Each decoder raises one of `MALFORMED` on bytes that are no such message.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

JOINT_STATE = "sensor_msgs/msg/JointState"
MULTI_ARRAY = "std_msgs/msg/Float64MultiArray"
STRING = "std_msgs/msg/String"
MALFORMED = (struct.error, LookupError)

#: Stamp in nanoseconds, frame_id, names and values.
Vector = tuple[int, bytes, tuple[str, ...], tuple[float, ...]]

_START = 4  # after the encapsulation header, from which alignment counts
_REMEMBERED_NAME_LISTS = 8


class Joints(NamedTuple):
    """The fields of a JointState, with the stamp in nanoseconds."""

    stamp: int
    name: tuple[str, ...]
    position: tuple[float, ...]
    velocity: tuple[float, ...]
    effort: tuple[float, ...]


class _Encoding:
    def __init__(self, order: str, alignment: int) -> None:
        self.count = struct.Struct(f"{order}I").unpack_from
        self.header = struct.Struct(f"{order}iII").unpack_from
        self._order, self._alignment = order, alignment

    def text(self, data: bytes, at: int) -> tuple[str, int]:
        """A string, and where the next 4-byte field begins."""
        end = at + 4 + self.count(data, at)[0]
        if end > len(data):
            raise IndexError
        return data[at + 4 : end].rstrip(b"\0").decode(errors="replace"), (end + 3) & ~3

    def doubles(self, data: bytes, at: int) -> tuple[tuple[float, ...], int]:
        """A sequence, and where the next field begins."""
        if not (count := self.count(data, at)[0]):
            return (), at + 4
        at += 4 + -(at + 4 - _START) % self._alignment
        return struct.unpack_from(f"{self._order}{count}d", data, at), at + 8 * count


_ENCODINGS = {
    b"\0\0": _Encoding(">", 8),
    b"\0\1": _Encoding("<", 8),
    b"\0\6": _Encoding(">", 4),  # XCDR2
    b"\0\7": _Encoding("<", 4),
}


def string(data: bytes) -> str:
    return _ENCODINGS[data[:2]].text(data, _START)[0]


def frame(data: bytes) -> bytes:
    """A header's frame_id; empty if there is none."""
    try:
        return data[16 : 15 + _ENCODINGS[data[:2]].header(data, _START)[2]]
    except MALFORMED:
        return b""


def multi_array(data: bytes) -> tuple[float, ...]:
    encoding, at = _ENCODINGS[data[:2]], _START + 4
    for _ in range(encoding.count(data, _START)[0]):
        at = encoding.text(data, at)[1] + 8  # a dimension's label, size and stride
    return encoding.doubles(data, at + 4)[0][encoding.count(data, at)[0] :]


class JointStates:
    """Decodes one topic's messages, whose names seldom change."""

    def __init__(self) -> None:
        self._known: list[tuple[bytes, tuple[str, ...]]] = []

    def __call__(self, data: bytes) -> Vector:
        encoding, stamp, names, at = self._head(data)
        return stamp, frame(data), names, encoding.doubles(data, at)[0]

    def whole(self, data: bytes) -> Joints:
        encoding, stamp, names, at = self._head(data)
        position, at = encoding.doubles(data, at)
        velocity, at = encoding.doubles(data, at)
        return Joints(stamp, names, position, velocity, encoding.doubles(data, at)[0])

    def _head(self, data: bytes) -> tuple[_Encoding, int, tuple[str, ...], int]:
        """With the stamp, the names, and where the values begin."""
        encoding = _ENCODINGS[data[:2]]
        seconds, nanoseconds, length = encoding.header(data, _START)
        stamp, at = seconds * 1_000_000_000 + nanoseconds, (16 + length + 3) & ~3
        for encoded, names in self._known:
            if data.startswith(encoded, at):
                return encoding, stamp, names, at + len(encoded)
        found, end = [], at + 4
        for _ in range(encoding.count(data, at)[0]):
            name, end = encoding.text(data, end)
            found.append(name)
        self._known = [(data[at:end], tuple(found)), *self._known[: _REMEMBERED_NAME_LISTS - 1]]
        return encoding, stamp, tuple(found), end


def vector_bytes(stamp: int, frame: str, names: tuple[str, ...], values: Iterable[float]) -> bytes:
    """Encodes a JointState with positions alone, which rclpy would take much longer for."""
    text = frame.encode()
    layout, labels = _layout(len(text), names)
    seconds, rest = divmod(stamp, 1_000_000_000)
    return layout.pack(b"\0\1", seconds, rest, len(text) + 1, text, labels, *values)


@lru_cache(maxsize=64)
def _layout(frame_length: int, names: tuple[str, ...]) -> tuple[struct.Struct, bytes]:
    """The struct of that message, and its encoded names with the counts around them."""
    labels = count = struct.pack("<I", len(names))
    for text in (name.encode() for name in names):
        labels += struct.pack(f"<I{(len(text) + 4) & ~3}s", len(text) + 1, text)
    labels, frame_size = labels + count, (frame_length + 4) & ~3
    padding = -(12 + frame_size + len(labels)) % 8 if names else 0
    return struct.Struct(f"<4siII{frame_size}s{len(labels) + padding}s{len(names)}d8x"), labels

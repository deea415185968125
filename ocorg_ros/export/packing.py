"""Compresses a loop's initial memory without loss. `unpack` in ocorg.c.in reverses it.

Most of it is tables of smooth functions of the reference. Each column's 64-bit patterns are
therefore differenced as integers, as often as that shortens them, and are then written in an
exponential Golomb code. A column that repeats an earlier one only names it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ocorg_ros.export.memory import WORD, Field

Words = NDArray[np.int64]

_HIGHEST_ORDER = 10  # of the differences
_FEWEST_ROWS = 16  # for a table's columns to be coded apart


def pack(fields: Sequence[Field]) -> bytes:
    """The columns that are not all zero, then the flags that are true. Each list ends with 0."""
    bits: list[str] = []
    earlier: dict[bytes, tuple[int, int]] = {}
    for first, stride, words in _columns(fields):
        numbers = [len(words), first, stride]
        source = earlier.setdefault(words.tobytes(), (first, stride))
        if source != (first, stride):
            bits += map(_golomb, [*numbers, source[1], source[0]])
        else:
            order, differences = _shortest_differences(words)
            bits += [*map(_golomb, [*numbers, 0, order]), *_coded(differences)]
    flags = [
        offset + at
        for offset, values in fields
        if values.dtype == bool
        for at in np.flatnonzero(values).tolist()
    ]
    text = "".join([*bits, *map(_golomb, [0, *(offset + 1 for offset in flags), 0])])
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8, "big")


def _columns(fields: Sequence[Field]) -> Iterator[tuple[int, int, Words]]:
    """Of each column that is not all zero: its first word, its stride, and its bit patterns."""
    for offset, values in fields:
        if values.dtype != bool and values.size:
            rows = len(values) if len(values) >= _FEWEST_ROWS else values.size
            columns = values.reshape(rows, -1).view(np.int64).T
            for at in np.flatnonzero(columns.any(axis=1)).tolist():
                yield offset // WORD + at, len(columns), columns[at]


def _shortest_differences(words: Words) -> tuple[int, Words]:
    """The order that codes shortest, and its differences. They wrap at 64 bits, as in C."""
    orders = [words]
    for _ in range(min(_HIGHEST_ORDER, len(words) - 1)):
        orders.append(np.diff(orders[-1], prepend=np.int64(0)))
    lengths = np.frexp(np.array(orders, dtype=float))[1]
    changes = np.abs(np.diff(lengths, prepend=0))
    order = int((lengths + 2 * np.log2(1 + 2 * changes)).sum(axis=1).argmin())
    return order, orders[order]


def _coded(differences: Words) -> Iterator[str]:
    """Per number: the change of its length in bits, and its bits below the highest."""
    length = 0
    for number in map(_unsigned, differences.tolist()):
        yield _golomb(_unsigned(number.bit_length() - length)) + f"{number:b}"[1:]
        length = number.bit_length()


def _unsigned(number: int) -> int:
    """0, -1, 1, -2, ... become 0, 1, 2, 3, ..."""
    return 2 * number if number >= 0 else -2 * number - 1


def _golomb(number: int) -> str:
    """0, 1, 2, 3, ... become 1, 010, 011, 00100, ..."""
    digits = f"{number + 1:b}"
    return "0" * (len(digits) - 1) + digits

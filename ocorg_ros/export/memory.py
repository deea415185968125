"""The records of one loop as a single block of memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocorg_ros.symbolic.c.kinds import RecordKind
from ocorg_ros.symbolic.records import Record, kind_of

WORD = 8


class Field(NamedTuple):
    """Its offset in bytes, and a copy of its values."""

    offset: int
    values: NDArray[np.generic]


class Memory:
    """A snapshot of the records, with the offset in bytes of each record and field.

    Each has its small fields first, since a processor reaches those with shorter instructions.

    Args:
        records: A record may be named more than once.
        are_compiled: Whether their numbers are in their blocks, and not in their attributes.
    """

    def __init__(self, records: Iterable[Record], are_compiled: bool) -> None:
        self.fields: list[Field] = []
        self.kinds: dict[Record, RecordKind] = {}
        self.offsets: dict[Record, int] = {}
        self.size, self._are_compiled = 0, are_compiled
        self._arrays: dict[int, int] = {}
        for record in dict.fromkeys(records):
            self.offsets[record], self.kinds[record] = self.size, self._add(record)

    def offset_of(self, array: NDArray[np.generic]) -> int:
        """Of an array that is a field of one of the records."""
        return self._arrays[id(array)]

    def _add(self, record: Record) -> RecordKind:
        start, own, fields = self.size, kind_of(record), []
        for name, kind, _ in sorted(own.fields, key=lambda field: record.block[field[0]].nbytes):
            item, stored = getattr(record, name), record.block[name]
            self.size += 0 if stored.dtype == bool else -self.size % WORD
            offset = self.size
            if isinstance(item, Record):
                kind = self._add(item)
            else:
                values = np.array(stored[0] if self._are_compiled else item, stored.dtype, ndmin=1)
                self.fields.append(Field(offset, values))
                self._arrays[id(item)] = offset
                self.size += values.nbytes
            fields.append((name, kind, offset - start))
        self.size += -self.size % WORD
        return RecordKind(own.name, tuple(fields), self.size - start)

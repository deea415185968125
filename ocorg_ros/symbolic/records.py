"""The memory that kernels work on: a numpy structured array with the layout of a C struct."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ocorg_ros.symbolic.c.kinds import BOOL, FLOAT, INT, ArrayKind, RecordKind, Scalar

_SCALARS = {np.dtype(bool): BOOL, np.dtype(np.int64): INT, np.dtype(float): FLOAT}
_KINDS: dict[tuple[type[Record], np.dtype[np.void]], RecordKind] = {}


class Record:
    """Base of a dataclass of arrays, numbers and other records, which lie in one block of memory.

    Compiled code gets only that block's address. Python and the kernels share the arrays, so write
    into them and never replace them. The numbers are the kernels' own once the record is made.
    """

    block: NDArray[np.void]

    def __post_init__(self) -> None:
        layout = [
            (name, item.block.dtype)
            if isinstance(item, Record)
            else (name, np.asarray(item).dtype, np.shape(item))
            for name, item in vars(self).items()
        ]
        self._move_to(np.zeros(1, np.dtype(layout, align=True)))

    def _move_to(self, block: NDArray[np.void]) -> None:
        for name in block.dtype.names or ():
            item = getattr(self, name)
            if isinstance(item, Record):
                item._move_to(block[name])
                continue
            block[name] = item
            if isinstance(item, np.ndarray):
                setattr(self, name, block[name][0])
        self.block = block

    def take_numbers_from_block(self) -> None:
        """Compiled kernels keep their numbers in the block, and Python's in the attributes."""
        for name in self.block.dtype.names or ():
            item = getattr(self, name)
            if isinstance(item, Record):
                item.take_numbers_from_block()
            elif not isinstance(item, np.ndarray):
                setattr(self, name, self.block[name].item())


def kind_of(record: Record) -> RecordKind:
    """Its layout, as the translator needs it."""
    key = (type(record), record.block.dtype)
    if key not in _KINDS:
        fields: list[tuple[str, Scalar | ArrayKind | RecordKind, int]] = []
        for name, (dtype, offset, *_) in (record.block.dtype.fields or {}).items():
            if isinstance(item := getattr(record, name), Record):
                fields.append((name, kind_of(item), offset))
            elif (kind := _SCALARS.get(dtype.base)) is not None:
                shaped = ArrayKind.dense(kind, dtype.shape) if dtype.shape else kind
                fields.append((name, shaped, offset))
            else:
                raise TypeError(f"{type(record).__name__}.{name} must be float64, int64 or bool.")
        _KINDS[key] = RecordKind(type(record).__name__, tuple(fields), record.block.itemsize)
    return _KINDS[key]

"""Unpacks rosbag2's two modes of zstd compression: by file and by message."""

from __future__ import annotations

import functools
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ocorg_ros.errors import require

if TYPE_CHECKING:
    from zstandard import ZstdDecompressor

MAGIC = b"\x28\xb5\x2f\xfd"
_LARGEST_MESSAGE = 2**22  # bytes
_PIECE = 2**12  # bytes; zstd expands at most 32,768 times, so this bounds the memory


def unpack_file(source: Path, target: Path) -> bool:
    """Write as much as can be unpacked, and say whether that was all."""
    zstandard, decompressor = _library()
    frame = decompressor.decompressobj()
    with source.open("rb") as packed, target.open("wb") as plain:
        try:
            while piece := (frame.eof and frame.unused_data) or packed.read(_PIECE):
                if frame.eof:
                    frame = decompressor.decompressobj()
                plain.write(frame.decompress(piece))
        except zstandard.ZstdError:
            return False
    return frame.eof


def unpack_message(data: bytes) -> bytes:
    """Empty if it is damaged, or far too large to be one of ours."""
    zstandard, decompressor = _library()
    try:
        if zstandard.frame_content_size(data) > _LARGEST_MESSAGE:
            return b""
        return decompressor.decompress(data, max_output_size=_LARGEST_MESSAGE)
    except zstandard.ZstdError:
        return b""


@functools.cache
def _library() -> tuple[ModuleType, ZstdDecompressor]:
    zstandard = require("zstandard", "A compressed bag")
    return zstandard, zstandard.ZstdDecompressor()

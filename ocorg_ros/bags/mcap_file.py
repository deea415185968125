"""One .mcap file of a bag, read from the front because a cut-off file has no index."""

from __future__ import annotations

import io
import struct
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ocorg_ros.errors import require

if TYPE_CHECKING:
    from mcap.data_stream import ReadDataStream

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<H4xq8x")  # channel, log time
_LARGEST_RECORD = 2**29  # bytes
_Record = TypeVar("_Record")


class McapFile:
    """`counts` is the number of messages by (topic, type); `damage` is empty for a whole file.

    The mcap library parses records and unpacks chunks. The walk over them is ours, to pass over
    other topics' messages unparsed and to go on after a damaged chunk.
    """

    def __init__(self, path: Path) -> None:
        self._mcap = require("mcap.stream_reader", "An mcap bag")
        self.counts: Counter[tuple[str, str]] = Counter()
        self.damage = ""
        self._path = path
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[str, int]] = {}
        self._chunk_channels: dict[int, set[int]] = {}
        by_channel: Counter[int] = Counter()
        for offset, opcode, body in self._file_records():
            channels = [*self._survey(opcode, body)]
            by_channel.update(channels)
            if opcode == _CHUNK:
                self._chunk_channels[offset] = set(channels)
        self._topics = {
            number: (name, self._types.get(schema, "unknown type"))
            for number, (name, schema) in self._channels.items()
        }
        for number, topic in self._topics.items():
            self.counts[topic] += by_channel[number]

    def messages(self, wanted: Collection[tuple[str, str]]) -> Iterator[tuple[str, int, bytes]]:
        """(topic, receive time, data) in the order written."""
        names = {number: topic[0] for number, topic in self._topics.items() if topic in wanted}
        others = {at for at, channels in self._chunk_channels.items() if channels.isdisjoint(names)}
        for _, outer_opcode, outer in self._file_records(skipped=others):
            for opcode, body in self._inner_records(outer_opcode, outer):
                if opcode == _MESSAGE and len(body) >= _MESSAGE_START.size:
                    channel, received = _MESSAGE_START.unpack_from(body)
                    if channel in names:
                        yield names[channel], received, body[_MESSAGE_START.size :]

    def close(self) -> None:
        """The file is open only during a pass."""

    def _survey(self, outer_opcode: int, outer: bytes) -> Iterator[int]:
        """Note the schemas and channels in a record, and yield each message's channel."""
        for opcode, body in self._inner_records(outer_opcode, outer):
            if opcode == _MESSAGE:
                yield int.from_bytes(body[:2], "little")
            elif opcode == _SCHEMA and (schema := self._parse(self._mcap.Schema.read, body)):
                self._types[schema.id] = schema.name
            elif opcode == _CHANNEL and (channel := self._parse(self._mcap.Channel.read, body)):
                self._channels[channel.id] = (channel.topic, channel.schema_id)

    def _file_records(self, skipped: Collection[int] = ()) -> Iterator[tuple[int, int, bytes]]:
        """(offset, opcode, body); the body of a last chunk may be short."""
        size, offset = self._path.stat().st_size, len(MAGIC)
        with self._path.open("rb") as file:
            while offset + _RECORD.size <= size:
                file.seek(offset)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                if opcode == _FOOTER:
                    return
                if not opcode:  # zeros, as a power cut leaves them
                    break
                end = offset + _RECORD.size + length
                if length > _LARGEST_RECORD and opcode in (_MESSAGE, _CHUNK):
                    self.damage = "has a record that is too large"
                elif (
                    opcode <= _CHUNK and offset not in skipped and (end <= size or opcode == _CHUNK)
                ):
                    yield offset, opcode, file.read(min(length, _LARGEST_RECORD))
                offset = end
        self.damage = "is cut off"

    def _inner_records(self, opcode: int, body: bytes) -> Iterator[tuple[int, bytes]]:
        if opcode != _CHUNK:
            yield opcode, body
            return
        content, start = self._unpack(body), _RECORD.size
        size = len(content)
        while start <= size:
            opcode, length = _RECORD.unpack_from(content, start - _RECORD.size)
            if start + length > size or not opcode:
                return
            yield opcode, content[start : start + length]
            start += length + _RECORD.size

    def _unpack(self, body: bytes) -> bytes:
        chunk = self._parse(self._mcap.Chunk.read, body)
        if chunk is None or chunk.uncompressed_size > _LARGEST_RECORD:
            self.damage = "is damaged"
            return b""
        if chunk.compression:
            require("zstandard" if chunk.compression != "lz4" else "lz4", "A compressed bag")
        elif len(chunk.data) < chunk.uncompressed_size:
            return chunk.data  # cut off, but its first messages are whole
        try:
            stream, size = self._mcap.get_chunk_data_stream(chunk, validate_crc=True)
            return stream.read(size)
        except Exception:  # each decompressor has its own errors
            self.damage = "has a damaged chunk"
            return b""

    def _parse(self, read: Callable[[ReadDataStream], _Record], body: bytes) -> _Record | None:
        try:
            return read(self._mcap.ReadDataStream(io.BytesIO(body)))
        except Exception:  # the library raises whatever the bad bytes cause
            self.damage = "is damaged"
            return None

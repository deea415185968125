"""Reads one .db3 file of a bag, also one that is cut off or whose writer was killed."""

from __future__ import annotations

import contextlib
import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    """`counts` is the number of messages by (topic, type); `damage` is empty for a whole file.

    Args:
        path: The file.
        copy: Where to recover it if its writer was killed, since recovery writes.
    """

    def __init__(self, path: Path, copy: Path) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        self.damage = ""
        self._topics: dict[int, tuple[str, str]] = {}
        self._database = _connect(path.resolve(), copy)
        self._database.text_factory = lambda text: text.decode(errors="replace")
        by_id: Counter[tuple[int]] = Counter()
        try:
            self._database.execute("PRAGMA writable_schema = ON")  # lets a short file open
            self._read_topics()
            by_id.update(self._database.execute("SELECT topic_id FROM messages NOT INDEXED"))
        except sqlite3.Error as error:
            self.damage = f"is cut off, damaged or no bag ({error})"
        for number, topic in self._topics.items():
            self.counts[topic] += by_id[number,]

    def messages(self, wanted: Collection[tuple[str, str]]) -> Iterator[tuple[str, int, bytes]]:
        """(topic, receive time, data) in the order written."""
        names = {number: topic[0] for number, topic in self._topics.items() if topic in wanted}
        # The limit stops the search short of any damage, which would cost the row before it.
        query = (
            "SELECT topic_id, CAST(timestamp AS INTEGER), CAST(data AS BLOB) FROM messages "
            f"NOT INDEXED WHERE topic_id IN ({','.join(map(str, names))}) ORDER BY rowid "
            f"LIMIT {sum(self.counts[topic] for topic in wanted)}"
        )
        with contextlib.suppress(sqlite3.Error):  # `damage` has said so
            for number, received, data in self._database.execute(query):
                yield names[number], received or 0, data or b""

    def close(self) -> None:
        self._database.close()

    def _read_topics(self) -> None:
        tables = "SELECT name FROM sqlite_master WHERE sql LIKE 'CREATE TABLE%'"
        # A view of that name could run a query that never ends.
        if not {"topics", "messages"} <= {name for (name,) in self._database.execute(tables)}:
            raise sqlite3.DatabaseError("it has no tables of topics and messages")
        for number, name, kind in self._database.execute("SELECT id, name, type FROM topics"):
            if isinstance(number, int):
                self._topics[number] = (str(name), str(kind))


def _page_size(path: Path) -> int:
    with path.open("rb") as file:
        size = int.from_bytes(file.read(len(MAGIC) + 2)[len(MAGIC) :], "big")
    return size if size > 1 else 2**16


def _connect(path: Path, copy: Path) -> sqlite3.Connection:
    endings = [ending for ending in ("-journal", "-wal") if Path(f"{path}{ending}").is_file()]
    size = path.stat().st_size
    whole = size - size % _page_size(path)
    if not endings and whole == size:
        # Immutable: even a read-only connection would create files beside a WAL bag
        return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)
    shutil.copyfile(path, copy)
    if whole != size:
        os.truncate(copy, whole)  # SQLite would fill the last page with zeros, and read those
    for ending in endings:
        with contextlib.suppress(FileNotFoundError):  # a live recorder has just committed
            shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
    return sqlite3.connect(copy)

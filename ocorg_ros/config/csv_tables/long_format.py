"""Pivots a table in long format, with rows of (time, signal, value), to a column per signal."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ocorg_ros.config.csv_tables.header import VALUE_TITLES, Header, find_columns, key_of

_NAME_TITLE = re.compile(
    r"(signal|tag|var|variable|channel|sensor|parameter|point|item|metric|field|)(name|id|)"
)
_QUALITY_TITLES = ("quality", "status", "qualität")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


@dataclass(frozen=True)
class SignalColumns:
    """Where a row has its signal's name, its value, and perhaps the value's quality."""

    name: int
    value: int
    quality: int | None

    def pivot(
        self, header: Header, rows: Mapping[int, list[str]], names: Sequence[str]
    ) -> tuple[Header, dict[int, str], dict[str, list[str]]]:
        """A header of all signals, the signal on each line that is wanted, and a column for each.

        A column is empty in the other signals' rows.
        """
        owners = {line: row[self.name] for line, row in rows.items()}
        if len({name.casefold() for name in names}) == len(names):  # unlike q and Q
            first: dict[str, str] = {}
            owners = {line: first.setdefault(own.casefold(), own) for line, own in owners.items()}
        header = replace(header, cells=[*dict.fromkeys(owners.values())])
        titles = {name: header.cells[at] for name, at in find_columns(header, names, ()).items()}
        wanted = {*titles.values()} or {*header.cells}
        signals = {line: own for line, own in owners.items() if own in wanted}
        columns = {
            name: [self._cell(rows[line]) if own == title else "" for line, own in signals.items()]
            for name, title in titles.items()
        }
        return header, signals, columns

    def _cell(self, row: list[str]) -> str:
        """The value, or the quality if that is bad, as OPC spells it."""
        quality = "" if self.quality is None else row[self.quality]
        return "Bad" if quality.lower().startswith("bad") else row[self.value]


def signal_columns(
    header: Header, rows: list[list[str]], names: Sequence[str], time: Sequence[int]
) -> SignalColumns | None:
    """None if the table is not of this form."""
    keys = {at: key_of(cell) for at, cell in enumerate(header.cells) if at not in time}
    wanted = {key_of(name) for name in names}
    found = {at: len(wanted & {*map(key_of, {row[at] for row in rows})}) for at in keys}
    titled = [at for at, key in keys.items() if key in VALUE_TITLES]
    holders = sorted(filter(found.get, keys), key=lambda at: -found[at])
    holders += [at for at, key in keys.items() if titled and key and _NAME_TITLE.fullmatch(key)]
    if not holders:
        return None
    sample = rows[len(rows) // 2]
    values = titled or [at for at in keys if at != holders[0] and _NUMBER.fullmatch(sample[at])]
    quality = next((at for at, key in keys.items() if key in _QUALITY_TITLES), None)
    return SignalColumns(holders[0], values[0], quality) if len(values) == 1 else None

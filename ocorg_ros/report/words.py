"""How figures, rows and tables are spelled."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

#: An object of `--json`, whose keys docs/analysis.md lists.
Summary = Mapping[str, Any]
Row = tuple[str, str]  # a label and its words
MOST_LISTED = 6


def number(value: float | None, layout: str = ".6g") -> str:
    """A figure of a summary, where None stands for one that is not finite."""
    return "undefined" if value is None else format(value, layout)


def duration(seconds: float) -> str:
    """Three digits, in the unit that fits."""
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} us"


def listed(heading: str, rows: Iterable[Row]) -> str:
    """Rows under a heading."""
    return "\n".join([heading, *(f"  {label:<17} {words}" for label, words in rows)])


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first column is text and whose others are figures."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def wrapped(lines: str, width: int) -> list[str]:
    """Break long lines, indenting what follows to the summary's second column."""
    return [
        part
        for line in lines.splitlines()
        for part in textwrap.wrap(line, width, subsequent_indent=" " * 20) or [""]
    ]

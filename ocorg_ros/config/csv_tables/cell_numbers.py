"""Reads the numbers in a table's cells, with a decimal point or a decimal comma."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ocorg_ros.arrays import Array

#: 1,234 and 1.234: a fraction, or a whole number with a thousands separator.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_OTHER_MARK = {".": ",", ",": "."}
GAPS = ("", "-", "na", "n/a", "#n/a", "#nv", "null", "none", "nan")
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
#: A logger's word in place of a reading, such as Bad or I/O Timeout.
_STATUS = re.compile(r"\D*|#DIV/0!|(?i:err(or)?)\W*\d+|\[-?\d+\] \D+")


class CellError(ValueError):
    """The cause and the fix for the cell in this row of a column."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that the cells agree on; empty if they leave it open or use both."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and not _AMBIGUOUS.fullmatch(cell):
            if grouped := _GROUPED.fullmatch(cell):
                marks.add(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
            else:
                marks.add("," if "," in cell else ".")
        elif "," in cell and delimiter == ",":
            delimiter = ""  # quoted commas: so a comma delimiter does not imply decimal points
    marks.discard("")
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else ""


def read_numbers(cells: Sequence[str], mark: str, gaps: bool = False) -> Array:
    """A column. With `gaps`, an empty cell or a status is NaN, and on and off are 1 and 0."""
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            is_word = gaps and _STATUS.fullmatch(cell)
            values[row] = _SWITCH.get(cell.lower(), np.nan) if is_word else read_number(cell, mark)
        except ValueError as error:
            raise CellError(row, str(error)) from None
    return values


def read_number(cell: str, mark: str) -> float:
    """Raises ValueError with the cause and the fix."""
    text = cell.replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(text):
        ambiguous = _AMBIGUOUS.fullmatch(text)
        if ambiguous and not mark:
            whole = text.replace(ambiguous[1], "")
            raise ValueError(
                f"'{cell}' may be a fraction or {whole}. Write {whole}, or {cell}0 for the fraction"
            )
        if not ambiguous or ambiguous[1] != mark:
            text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(
            f"'{cell[:40]}' is not a number. Write a plain number, without a unit"
            if cell
            else "the cell is empty. Give every value in every row"
        ) from None

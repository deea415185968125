"""Reads a user's text file: detects its encoding, and normalises line ends and spaces."""

from __future__ import annotations

import codecs
from pathlib import Path

from ocorg_ros.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: By the bytes with which such a file begins.
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "a rich text document",
}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def read_text(path: Path, what: str, largest: int) -> str:
    """The file's text, with plain spaces and with lines that end in a line feed.

    Args:
        path: The file.
        what: Its kind, for messages: "cost file".
        largest: The most bytes to accept.
    """
    try:
        with path.open("rb") as file:
            content = file.read(largest + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} {path}: {error.strerror}. Check the path."
        ) from error
    if len(content) > largest:
        raise InputError(
            f"{path} is larger than {largest / 2**20:g} MiB, the limit for a {what}. Shorten it, "
            "or check that it is the right file."
        )
    kind = next((kind for start, kind in _NOT_TEXT.items() if content.startswith(start)), "")
    text = "" if kind else _decode(content)
    if kind or "\0" in text:
        raise InputError(f"{path} is {kind or 'binary data'}. Save the {what} as plain text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.translate(str.maketrans(_WIDE_SPACES, " " * len(_WIDE_SPACES), _INVISIBLE))


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    even, odd = content[0:4096:2], content[1:4096:2]
    for high_bytes, encoding in ((odd, "utf-16-le"), (even, "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Names and numbers are ASCII, on which all Windows code pages agree.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")

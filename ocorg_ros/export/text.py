"""Fills in the templates. A user's text reaches them only as escaped literals."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ocorg_ros import __version__
from ocorg_ros.errors import InputError
from ocorg_ros.symbolic.c.kinds import number
from ocorg_ros.symbolic.c.unit import bare

DEFAULT_PREFIX = "ocorg"
#: Near the top of every file, so that --force can tell an export from a user's file.
MARK = "Written by `ocorg export`"
_TEMPLATES = Path(__file__).with_name("templates")
_PLACE = re.compile(r"@([A-Z_]+)@|(?<![A-Za-z])(ocorg|OCORG)(?=_|\.[hco]\b)")
#: As file names these would hide a header of the C library, or replace another file of ours.
_TAKEN = (
    "example self_test controller alloca assert complex ctype endian errno features fenv float "
    "inttypes limits locale math pthread sched semaphore setjmp signal stdarg stdbool stddef "
    "stdint stdio stdlib string strings syscall time uchar unistd wchar wctype"
).split()
_PLAIN = re.compile(rb"[A-Za-z0-9 _.,:=+/()\[\]-]")
#: C99 promises strings of 4095 bytes.
_LONGEST_STRING = 4000


def check_prefix(prefix: str) -> None:
    """It has to suit C, C++ and a ROS package's name."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix) or len(prefix) > 40:
        raise InputError(
            f"--prefix cannot be '{prefix}'. Use up to 40 small letters, digits and single "
            "underscores, with a letter first, such as left_arm."
        )
    if prefix in _TAKEN:
        raise InputError(f"--prefix {prefix} would clash with another file's name. Choose another.")


def filled(names: Iterable[str], prefix: str, values: Mapping[str, object]) -> dict[str, str]:
    """Per file, its text: with each @NAME@ replaced, and with the prefix for `ocorg`."""
    known = {"MARK": f"{MARK} {__version__}.", "ocorg": prefix, "OCORG": prefix.upper(), **values}

    def fill(text: str) -> str:
        return _PLACE.sub(lambda found: str(known[found[1] or found[2]]), text)

    return {fill(name): fill((_TEMPLATES / f"{name}.in").read_text("ascii")) for name in names}


def c_string(text: str) -> str:
    data = text.encode(errors="replace")[:_LONGEST_STRING]
    parts = (chr(byte) if _PLAIN.match(bytes([byte])) else f"\\{byte:03o}" for byte in data)
    return f'"{"".join(parts)}"'


def c_strings(texts: Iterable[str]) -> str:
    """An array's initialiser. C has no empty one, so an empty list gets a dummy entry."""
    return f"{{{', '.join(map(c_string, list(texts) or ['']))}}}"


def c_numbers(values: Iterable[float]) -> str:
    """The same for numbers, which read back to the last bit."""
    return f"{{{', '.join(bare(number(float(value)).text) for value in list(values) or [0])}}}"

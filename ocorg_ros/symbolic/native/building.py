"""From kernels to callable machine code: by way of the cache, or else of a compiler."""

from __future__ import annotations

import ctypes
import dataclasses
import functools
import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ocorg_ros.symbolic.c import source
from ocorg_ros.symbolic.c.translation import Entry, Export, translate
from ocorg_ros.symbolic.native import loading, store
from ocorg_ros.symbolic.native.compiler import BuildError, Compiler, candidates

_PROBE = "#include <math.h>\n#include <stdint.h>\ndouble probe(double x) { return exp(x); }\n"
_log = logging.getLogger("ocorg")
_loaded: dict[str, tuple[ctypes.PyDLL, Any]] = {}


@functools.cache
def working_compiler() -> Compiler | None:
    """The first whose code loads. If there is none, this says so once."""
    problems: list[str] = []
    for compiler in candidates(problems):
        try:
            _library(compiler, _PROBE, lambda: (_PROBE, None))
        except (BuildError, OSError) as error:
            problems.append(str(error))
            continue
        if problems:
            _log.warning("Compiling with %s, since %s.", compiler.name, problems[0])
        return compiler
    warn_of_python(problems[0] if problems else "there is no C compiler")
    return None


@functools.cache
def warn_of_python(cause: str) -> None:
    _log.warning(
        "The loop runs in Python, where a step takes about 100 times as long, since %s. To mend "
        "it, install a compiler: sudo apt install gcc libc6-dev, or pip install ziglang. "
        "compile:=never hides this.",
        cause,
    )


def build(
    compiler: Compiler, members: Mapping[str, object], entries: Sequence[Entry]
) -> list[Callable[..., Any]]:
    """A function for each entry, from one run of the compiler at most."""

    def write() -> tuple[str, list[tuple]]:
        _log.info("Compiling with %s, once for this model.", compiler.name)
        text, exports = translate(members, entries)
        return text, list(map(dataclasses.astuple, exports))

    named = [part for member in members.items() for part in member]
    called = [part for entry in entries for part in (entry.function, entry.records)]
    library, exports = _library(compiler, source.digest([*named, *called]), write)
    return [loading.function_of(library, Export(*item)) for item in exports]


def _library(
    compiler: Compiler, digest: str, write: Callable[[], tuple[str, Any]]
) -> tuple[ctypes.PyDLL, Any]:
    """`write` gives the source that `digest` stands for, and notes to keep with its code."""
    key = hashlib.sha256(repr((compiler.identity, digest)).encode()).hexdigest()
    if key not in _loaded:
        if (content := store.fetch(key)) is None:
            text, notes = write()
            content = json.dumps(notes).encode() + b"\n" + compiler.compile(text)
            store.keep(key, content)
        head, _, code = content.partition(b"\n")
        _loaded[key] = loading.load(code), json.loads(head)
    return _loaded[key]

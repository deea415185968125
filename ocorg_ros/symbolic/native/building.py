"""From kernels to callable machine code: from the cache, or else translated and compiled."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import json
import logging
from collections.abc import Callable, Mapping, Sequence

from ocorg_ros.symbolic.c import source
from ocorg_ros.symbolic.c.translation import Entry, Export, translate
from ocorg_ros.symbolic.native import loading, store
from ocorg_ros.symbolic.native.compiler import BuildError, Compiler, candidates

_PROBE = "#include <math.h>\n#include <stdint.h>\ndouble probe(double x) { return exp(x); }\n"
_log = logging.getLogger("ocorg")
_loaded: dict[str, tuple[ctypes.PyDLL, list[Export]]] = {}
_layout = functools.lru_cache(maxsize=256)(repr)  # nested records have long descriptions


@functools.cache
def working_compiler() -> Compiler | None:
    """The first compiler whose code loads. If there is none, this says so once."""
    problems: list[str] = []
    for compiler in candidates(problems):
        try:
            _library(compiler, source.digest([_PROBE]), lambda: (_PROBE, []))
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
) -> list[loading.NativeFunction]:
    """A function for each entry, from one run of the compiler at most."""

    def write() -> tuple[str, list[Export]]:
        _log.info("Compiling with %s, once for this model.", compiler.name)
        return translate(members, entries)

    named = [part for member in members.items() for part in member]
    called = [part for entry in entries for part in (entry.function, _layout(entry.records))]
    library, exports = _library(compiler, source.digest([*named, *called]), write)
    return [loading.function_of(library, item) for item in exports]


def _library(
    compiler: Compiler, digest: str, write: Callable[[], tuple[str, list[Export]]]
) -> tuple[ctypes.PyDLL, list[Export]]:
    """The library for a source's digest. On a cache miss, `write` gives source and exports."""
    key = hashlib.sha256(repr((compiler.identity, digest)).encode()).hexdigest()
    if key not in _loaded:
        if (content := store.fetch(key)) is None:
            text, exports = write()
            content = json.dumps(exports).encode() + b"\n" + compiler.compile(text)
            store.keep(key, content)
        head, _, code = content.partition(b"\n")
        _loaded[key] = loading.load(code), [Export(*item) for item in json.loads(head)]
    return _loaded[key]

"""Recompiles a Python function so that its calls and branches pass through the tracer.

The user's module is left as it is; only the copy that is traced differs.
"""

from __future__ import annotations

import ast
import functools
import hashlib
import linecache
import marshal
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import CodeType

from ocorg_ros.symbolic.native import store
from ocorg_ros.symbolic.tracer.syntax import HOOKS, Rewriter

#: Lambdas get line numbers from here on, which tell apart those that share a line.
_LAMBDA_LINES = 10_000_000
_REWRITER = b"".join(
    Path(__file__).with_name(f).read_bytes() for f in ("rewriting.py", "syntax.py")
)

#: By name and line, a file's functions as written and as rewritten.
Versions = dict[tuple[str, int], list[tuple[CodeType, CodeType]]]


@functools.lru_cache(maxsize=4096)
def rewritten(code: CodeType, filename: str, hooks: type) -> CodeType | None:
    """None if the source is missing, or is not what this code was compiled from."""
    if any(item is hooks for item in code.co_consts):
        return code
    linecache.checkcache(filename)
    try:
        versions = _versions("".join(linecache.getlines(filename)), filename)
    except (SyntaxError, ValueError, RecursionError):
        return None
    for plain, changed in versions.get((code.co_name, code.co_firstlineno), []):
        if _fingerprint(plain) == _fingerprint(code) and changed.co_freevars == code.co_freevars:
            return _with_hooks(changed, hooks)
    return None


@functools.lru_cache(maxsize=64)
def _versions(source: str, filename: str) -> Versions:
    """From the cache if possible, since rewriting would take a fifth of a node's start."""
    facts = (source, filename, sys.version, sys.flags.optimize)
    key = hashlib.sha256(_REWRITER + ascii(facts).encode()).hexdigest()
    if (content := store.fetch(key, "traces")) is not None:
        return marshal.loads(content)
    versions = _rewrite(source, filename)
    store.keep(key, marshal.dumps(versions), "traces")
    return versions


def _rewrite(source: str, filename: str) -> Versions:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Python has given them when it loaded the file
        tree = ast.parse(source)
        lines: dict[int, int] = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.Lambda):
                marker = _LAMBDA_LINES + len(lines)
                lines[marker], node.lineno, node.end_lineno = node.lineno, marker, marker
                node.end_col_offset = node.col_offset
        plain = dict(_functions(compile(tree, filename, "exec", dont_inherit=True)))
        ast.fix_missing_locations(Rewriter().visit(tree))  # in place
        changed = dict(_functions(compile(tree, filename, "exec", dont_inherit=True)))
    versions: Versions = {}
    for name, line in plain.keys() & changed.keys():
        pair = plain[name, line], changed[name, line]
        versions.setdefault((name, lines.get(line, line)), []).append(pair)
    return versions


def _functions(code: CodeType) -> Iterator[tuple[tuple[str, int], CodeType]]:
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield (item.co_name, item.co_firstlineno), item
            yield from _functions(item)


def _fingerprint(code: CodeType) -> tuple[object, ...]:
    constants = [_fingerprint(x) if isinstance(x, CodeType) else x for x in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants


def _with_hooks(code: CodeType, hooks: type) -> CodeType:
    constants = [
        _with_hooks(item, hooks) if isinstance(item, CodeType) else hooks if item == HOOKS else item
        for item in code.co_consts
    ]
    return code.replace(co_consts=(*constants, hooks))

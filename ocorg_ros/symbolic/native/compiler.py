"""The machine's C compilers, and how to run them."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ocorg_ros.cache import home_cache_folder

#: Without contraction to fused multiply-adds, each operation rounds as it does in Python.
_FLAGS = "-std=c99 -O2 -ftree-vectorize -fno-math-errno -ffp-contract=off -fPIC -shared"
_PROCESSOR_FACTS = ("vendor_id", "model name", "flags", "CPU implementer", "CPU part", "Features")
_SEARCH_PATHS = ("CPATH", "C_INCLUDE_PATH", "LIBRARY_PATH", "COMPILER_PATH", "GCC_EXEC_PREFIX")


class BuildError(Exception):
    """A compiler failed, or its result cannot be loaded."""


@dataclass(frozen=True)
class Compiler:
    """`command` starts with the program's full path."""

    command: tuple[str, ...]

    @property
    def name(self) -> str:
        return Path(self.command[0]).name

    @property
    def flags(self) -> list[str]:
        # Not -march=native: where it may use fused instructions, gcc's vectoriser sometimes does.
        has_wide_vectors = any("avx2" in fact.split() for fact in _processor())
        return _FLAGS.split() + ["-mavx2"] * has_wide_vectors

    @functools.cached_property
    def identity(self) -> str:
        """All that the machine code depends on, beside the source."""
        status = os.stat(self.command[0])
        version = self._run(["--version"], None)  # the program may be a wrapper, such as ccache
        paths = [os.environ.get(name) for name in _SEARCH_PATHS]
        facts = (status.st_size, status.st_mtime_ns, version, paths, _processor())
        return repr((self.command, self.flags, facts))

    def compile(self, source: str) -> bytes:
        """A shared library."""
        try:
            with tempfile.TemporaryDirectory(prefix="ocorg-build-") as folder:
                Path(folder, "kernels.c").write_text(source, encoding="ascii")
                self._run([*self.flags, "-o", "kernels.so", "kernels.c", "-lm"], folder)
                return Path(folder, "kernels.so").read_bytes()
        except OSError as error:
            raise BuildError(f"{self.name} left no library: {error}") from error

    def _run(self, arguments: list[str], folder: str | None) -> str:
        environment = os.environ | {"LC_ALL": "C"}
        if self.name == "zig":  # it needs a cache of its own, even with a read-only home
            environment.setdefault("ZIG_GLOBAL_CACHE_DIR", str(home_cache_folder("zig")))
            environment["ZIG_LOCAL_CACHE_DIR"] = folder or environment["ZIG_GLOBAL_CACHE_DIR"]
        try:
            process = subprocess.Popen(
                [*self.command, *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                start_new_session=True,  # or Ctrl-C would look like a broken compiler
            )
        except OSError as error:
            raise BuildError(f"{self.name} does not start: {error.strerror}") from error
        with process:
            try:
                output, errors = process.communicate()
            except BaseException:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # a compiler has children of its own
                raise
        if process.returncode:
            lines = errors.strip().splitlines() or [f"exit status {process.returncode}"]
            first = next((line for line in lines if "error" in line), lines[-1])
            raise BuildError(f"{self.name} fails: {first.strip()[:200]}")
        return output


def candidates(problems: list[str]) -> Iterator[Compiler]:
    """$CC, cc, gcc, clang and PyPI's ziglang, as far as they exist. A wrong $CC is a problem."""
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError:
        chosen = [os.environ["CC"]]
    for program, *arguments in filter(None, [chosen, ["cc"], ["gcc"], ["clang"]]):
        if path := shutil.which(program):
            yield Compiler((os.path.abspath(path), *arguments))
        elif [program, *arguments] == chosen:
            problems.append(f"CC names {program}, which is not there")
    package = importlib.util.find_spec("ziglang")
    for folder in (package and package.submodule_search_locations) or ():
        yield Compiler((os.path.join(folder, "zig"), "cc"))


@functools.cache
def _processor() -> list[str]:
    lines: list[str] = []
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    facts = {line for line in lines if line.partition(":")[0].strip() in _PROCESSOR_FACTS}
    return [platform.machine(), *platform.libc_ver(), *sorted(facts)]

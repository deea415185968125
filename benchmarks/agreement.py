"""Runs each gallery plant as Python and as C, built by each compiler, and compares the runs.

python -m benchmarks.agreement [NAME ...] [--compilers gcc clang] [--steps 300]

A compiler is a value for CC. Each also has to take the C without a warning.
"""

from __future__ import annotations

import argparse
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.common import cpu_seconds, print_machine, print_table
from benchmarks.gallery import FOLDER, KNOWN_OPTIMA
from ocorg_ros import Setup
from ocorg_ros.symbolic.native.building import working_compiler

TOLERANCE = 1e-9  # of each signal's scale
_STRICT = "-std=c99 -pedantic -Wall -Wextra -O2 -c -x c -"


def _warnings(compiler: str, source: str) -> int:
    command = [*shlex.split(compiler), *_STRICT.split(), "-o", os.devnull]
    done = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
    return done.stderr.count("warning:")


def _rows(options: argparse.Namespace, failed: list[str]) -> Iterator[list[Any]]:
    for name in options.names or [name for name in KNOWN_OPTIMA if name != "unicycle"]:
        settings = {"model": f"{FOLDER / name}.py:model", "steps": options.steps}
        plain = Setup(settings | {"compile": "never"})
        expected, scales = plain.simulate(), plain.design.steady_states.scales
        for compiler in options.compilers:
            os.environ["CC"] = compiler
            working_compiler.cache_clear()
            setup = Setup(settings | {"compile": "always"})
            setup.design, began = plain.design, cpu_seconds()
            library = setup.controller().system.library
            seconds, found = cpu_seconds() - began, setup.simulate()
            gaps = np.hstack([found.x - expected.x, found.u - expected.u]) / scales
            modes = int((found.mode != expected.mode).sum())
            warnings = _warnings(compiler, library.source())
            if warnings or not (library.compiled and np.abs(gaps).max() <= TOLERANCE):
                failed.append(f"{name} with {compiler}")
            yield [name, compiler, f"{seconds:.1f}", f"{np.abs(gaps).max():.0e}", modes, warnings]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--compilers", nargs="+", default=["gcc", "clang"])
    parser.add_argument("--steps", type=int, default=300)
    print_machine()
    failures: list[str] = []
    header = ["plant", "compiler", "build s", "largest gap / scale", "other modes", "warnings"]
    print_table(header, _rows(parser.parse_args(), failures))
    sys.exit(f"Failed: {', '.join(failures)}" if failures else 0)

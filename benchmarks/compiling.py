"""What compiling costs: its time, a step's, the wait for the first command, and a node's memory.

python -m benchmarks.compiling [build] [start] [--urdf ROBOT.urdf] [--against CHECKOUT]

`build` compiles from an empty cache and replays a run, also with the package in another checkout.
`start` runs the reactor's nodes on a cache that is empty, has only the design, and has everything.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import print_machine, print_table
from benchmarks.processes import OCORG_RUN, keep_private, nodes_of, started

ROOT = Path(__file__).parents[1]
_LONGEST_START = 120


def _one_build(checkout: Path, setting: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"OCORG_CACHE": cache, "PYTHONPATH": str(checkout)}
        command = [sys.executable, str(ROOT / "benchmarks/one_build.py"), setting]
        return json.loads(subprocess.check_output(command, env=environment))


def _build_rows(options: argparse.Namespace) -> Iterator[list[Any]]:
    plants = {"reactor": "cost:=steps", "arm": "model:=arm"}
    for name, setting in (plants | {options.urdf.stem: f"model:={options.urdf}"}).items():
        ours = _one_build(ROOT, setting)
        yield [name, "this", *(f"{value:.1f}" for value in ours)]
        if options.against:
            theirs = _one_build(options.against, setting)
            yield [name, "other", *(f"{value:.1f}" for value in theirs)]
            yield [name, "ratio", *(f"{a / b:.2f}" for a, b in zip(ours, theirs, strict=True))]


def _start_rows() -> Iterator[list[Any]]:
    import psutil
    import rclpy

    from benchmarks.dds import Probe

    rclpy.init(args=[])
    probe, relay = Probe(), (sys.executable, "-m", "benchmarks.bare_relay", "governor")
    with tempfile.TemporaryDirectory() as cache, started(*relay) as bare:
        os.environ["OCORG_CACHE"] = cache
        for content in ("nothing", "the design", "everything"):
            if content == "the design":
                shutil.rmtree(Path(cache, "kernels"))
            began, probe.latencies["ocorg"] = time.monotonic(), []
            with started(*OCORG_RUN, "plant:=external", "steps:=0") as run:
                while not probe.latencies["ocorg"]:
                    if run.poll() is not None or time.monotonic() > began + _LONGEST_START:
                        raise SystemExit("The loop does not run. Set VERBOSE=1 to see its log.")
                    probe.sample()
                seconds = time.monotonic() - began
                for _ in range(60):
                    probe.sample()
                nodes, floor = nodes_of(run), psutil.Process(bare.pid).memory_info().rss
                sizes = [
                    nodes[role].memory_info().rss for role in ("feedback", "governor", "planner")
                ]
            shown = (f"{size >> 20} ({size / floor:.2f})" for size in sizes)
            yield [content, f"{seconds:.1f}", *shown, floor >> 20]
    rclpy.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--urdf", type=Path, default=ROOT / "examples/arm/desk_arm.urdf")
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    parts = set(options.parts) or {"build", "start"}
    if unknown := parts - {"build", "start"}:
        parser.error(f"there is no part {', '.join(unknown)}")
    keep_private()
    print_machine()
    if "build" in parts:
        header = ["plant", "checkout", "CPU s to compile", "median µs", "mean µs"]
        print_table(header, _build_rows(options))
    if "start" in parts:
        header = ["the cache holds", "s to first command", "feedback MB", "governor", "planner"]
        print_table([*header, "bare node"], _start_rows())


if __name__ == "__main__":
    main()

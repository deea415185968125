"""What the benchmarks share."""

from __future__ import annotations

import dataclasses
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ocorg_ros import Setup
from ocorg_ros.arrays import Array


def with_schedule(setup: Setup, rows: Array) -> Setup:
    """The same loop, with its design and compiled code, on another cost schedule."""
    model = dataclasses.replace(setup.plant.model, schedules={"given": rows})
    other = Setup(setup.settings | {"cost": "given"}, model)
    other.design, other.system = setup.design, setup.system
    return other


def cpu_seconds() -> float:
    """Of this process and of those that it has waited for, such as a compiler."""
    return sum(os.times()[:4])


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, a row at a time as they come."""
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), "")
    print(f"{os.cpu_count()} cores, {name}, Python {platform.python_version()}")

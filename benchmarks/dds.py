"""The loop over DDS, beside bare rclpy nodes that take turns with it.

python -m benchmarks.dds [latency] [rate] [clock] [--seconds 20] [--urdf FILE] [name:=value ...]

`latency` times a state's publication to its command's arrival, at 10 Hz. `rate` sends states as
fast as they are answered. `clock` counts what the reactor, and the arm, miss in real time.
"""

from __future__ import annotations

import argparse
import contextlib
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rclpy

from benchmarks.common import print_machine, print_table
from benchmarks.contenders import Contender, contest
from benchmarks.processes import OCORG_RUN, compile_nodes, keep_private, started
from ocorg_ros import Setup
from ocorg_ros.nodes.wiring import NANOSECONDS

#: Each of our loops, and the bare one with the same hops.
FLOORS = {"composed": "echo", "separate": "relays"}
CLOCK_RATES = {"separate": (50, 100, 200), "composed": (250, 500, 1000)}
ARM_RATE = 250
_SECONDS_PER_BURST, _SECONDS_TO_START = 0.1, 90
# The same discrete plant on another clock, with the paper's schedule over and over.
REACTOR = """
import dataclasses
import numpy as np
from ocorg_ros.models import cstr

def model():
    rows = np.tile(cstr.paper_schedule()[:-1], ({repeats}, 1))
    rows[:, 0] = np.arange(len(rows)) / {rate}
    return dataclasses.replace(
        cstr.model(),
        sample_time=1 / {rate},
        derivative=lambda x, u, par: [{rate} / 10 * d for d in cstr.derivative(x, u, par)],
        schedules={{"paper": rows}},
    )
"""


def reactor(folder: str, rate: float, repeats: int) -> str:
    path = Path(folder, f"reactor_{rate:g}_{repeats}.py".replace("0.", "0"))
    path.write_text(REACTOR.format(rate=rate, repeats=repeats))
    return f"{path}:model"


class Probe:
    """Plays the plant of the loop /ocorg at 10 Hz."""

    def __init__(self) -> None:
        self._loop = Contender("ocorg", [])
        self.latencies: dict[str, list[float]] = {"ocorg": []}

    def sample(self) -> None:
        self._loop.latencies = self.latencies["ocorg"]
        self._loop.take_turn(0.1)


def latency(seconds: float, words: list[str]) -> None:
    count = round(10 * seconds)
    with contest([name for pair in FLOORS.items() for name in pair], words) as loops:
        while min(len(loop.latencies) for loop in loops.values()) < 10:
            for loop in loops.values():
                loop.check()
                loop.take_turn(0.1 / len(loops))
        before = {name: loop.cpu_seconds() for name, loop in loops.items()}
        for loop in [*loops.values()] * count:
            loop.take_turn(0.1 / len(loops))
        times = {n: 1e3 * np.percentile(c.latencies[-count:], [50, 99]) for n, c in loops.items()}
        ratios = {name: times[name] / times[FLOORS.get(name, name)] for name in loops}
        rows = [
            [
                name,
                *(f"{value:.2f}" for value in (*times[name], *ratios[name])),
                f"{100 * (loop.cpu_seconds() - before[name]) / seconds:.1f}",
                sum(item.memory_info().rss for item in loop.nodes) >> 20,
            ]
            for name, loop in loops.items()
        ]
    header = ["median ms", "p99 ms", "median / bare", "p99 / bare", "% of a core", "MB"]
    print_table(["state to command", *header], rows)


def rate(seconds: float, words: list[str], folder: str) -> None:
    """With pace:=realtime, but a sample lasts 100 s, so that the loop misses none between turns."""
    period, model = 100 * NANOSECONDS, reactor(folder, 0.01, 2 * round(seconds) + 1)

    def burst(loop: Contender) -> tuple[float, float]:
        """Samples per second, and per second of the node's CPU time."""
        began, known, cpu = time.perf_counter(), len(loop.latencies), loop.cpu_seconds()
        while (passed := time.perf_counter() - began) < _SECONDS_PER_BURST:
            loop.exchange((loop.count + 1) * period, 1.0)
        count = len(loop.latencies) - known
        return count / passed, count / (loop.cpu_seconds() - cpu)

    with contest(["composed", "echo"], [f"model:={model}", "max_state_age:=0", *words]) as loops:
        for loop in loops.values():
            while len(loop.latencies) < 100:
                loop.check()
                loop.exchange((loop.count + 1) * period, 0.2)
        rounds = range(round(seconds / _SECONDS_PER_BURST / 2))
        rates = np.array([[burst(loop) for loop in loops.values()] for _ in rounds])
    rows = [[name, *np.median(rates[:, at], axis=0).astype(int)] for at, name in enumerate(loops)]
    shares = np.percentile(rates[:, 0] / rates[:, 1], [50, 25, 75], axis=0).T
    rows.append(["ratio (quartiles)", *("{:.2f} ({:.2f} to {:.2f})".format(*s) for s in shares)])
    print_table(["rate", "samples / s", "samples / s of the node's CPU"], rows)


def _clock_rows(seconds: float, words: list[str], folder: str, urdf: str) -> Iterator[list[Any]]:
    cases = [
        (f"reactor, {name}", hertz, [f"model:={reactor(folder, hertz, 1 + round(seconds))}"])
        for name, rates in CLOCK_RATES.items()
        for hertz in rates
    ]
    if urdf:
        arm = [f"model:={urdf}", f"sample_time:={1 / ARM_RATE}", f"cost:={_tour(folder, urdf)}"]
        cases += [
            (f"arm by {interface}, composed", ARM_RATE, [*arm, f"command_interface:={interface}"])
            for interface in ("effort", "position")
        ]
    for name, hertz, own in cases:
        steps = round(hertz * (seconds if "arm" in name else seconds / 4))
        with started(
            *OCORG_RUN, *own, f"steps:={steps}", f"composed:={'composed' in name}", *words
        ) as run:
            with contextlib.suppress(subprocess.TimeoutExpired):  # a loop that is blind never ends
                run.wait(_SECONDS_TO_START + steps / hertz)
            run.send_signal(signal.SIGINT)
            yield [name, hertz, *re.findall(r"\d+", run.communicate()[0].splitlines()[0])]


def _tour(folder: str, urdf: str) -> Path:
    """A cost file with a new target for every joint, each two seconds."""
    plant, path = Setup({"model": urdf}).plant, Path(folder, "tour.csv")
    targets = plant.start[: plant.o] + np.random.default_rng(0).uniform(-1.5, 1.5, (1000, plant.o))
    rows, header = np.c_[2 * np.arange(1000), targets], ",".join(["time", *plant.cost_names])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--urdf", default="", help=f"an arm for `clock`, at {ARM_RATE} Hz")
    arguments = parser.parse_intermixed_args()
    words = [word for word in arguments.words if ":=" in word]
    parts = set(arguments.words) - set(words) or {"latency", "rate", "clock"}
    keep_private()
    print_machine()
    compile_nodes()
    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as folder:
        if "latency" in parts:
            latency(arguments.seconds, words)
        if "rate" in parts:
            rate(arguments.seconds, words, folder)
        if "clock" in parts:
            header = ["clock", "Hz", "samples", "violations", "missed samples", "missed deadlines"]
            print_table(header, _clock_rows(arguments.seconds, words, folder, arguments.urdf))
    rclpy.shutdown()


if __name__ == "__main__":
    main()

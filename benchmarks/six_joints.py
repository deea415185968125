"""An arm from its URDF against MuJoCo at 1 kHz, on random targets. Needs the extra `mujoco`.

python -m benchmarks.six_joints ROBOT.urdf [start] [process] [dds] [--moves 50] [name:=value ...]

`start` times design and compilation from an empty cache. `process` runs the controller in this
process, with commands that act at once and half a sample late. `dds` runs its nodes in real time.
"""

from __future__ import annotations

import argparse
import gc
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_machine, print_table
from benchmarks.processes import OCORG_RUN, keep_private, started
from examples.arm.physics import TIME_STEP, Arm
from ocorg_ros import Setup
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import OcorgError
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.topics import Tag

TOLERANCE = 0.01  # rad; a move ends when every joint is this near its target, and stays there
_STAY_SECONDS, _SPARE_SECONDS = 0.5, 3.0
_LONGEST_START = 300
HEADER = [
    *("run", "payload kg", "settled", "move / least: median", "worst", "end error rad"),
    *("position / limit", "speed / limit", "effort / limit", "fallback or standby"),
    *("median ms", "p99 ms", "worst ms"),
]


class Course(Arm):
    """An arm that is given one target after another, and is judged at every step of MuJoCo."""

    def __init__(self, setup: Setup, moves: int, seed: int, payload: float) -> None:
        plant, path = setup.plant, Path(setup.settings["model"])
        robot = Robot(path, setup.settings["joints"])
        super().__init__(path, robot.joints, (robot.tip, payload) if payload else None)
        self.state, self._plant, self.payload = plant.start, plant, payload
        home, references = plant.start[: plant.o], plant.declared_references
        low = np.maximum(references.low, home - np.pi)
        high = np.minimum(references.high, home + np.pi)
        shares = np.random.default_rng(seed).uniform(0.05, 0.95, (moves, plant.o))
        self._targets = list(low + shares * (high - low))
        self.target, self.done = home, False
        self._began = self._last_away = 0.0
        self._least = 0.0
        self._signals: list[np.ndarray] = []
        self._ratios: list[float] = []
        self._errors: list[float] = []

    def step(self) -> None:
        super().step()
        state, now, count = self.state, self.data.time, len(self.joints)
        if now < self._began:  # MuJoCo starts again when its state diverges
            raise SystemExit(f"The arm ran away in move {len(self._ratios) + 1}.")
        if self.done or not (self._signals or not self.braked):
            self._began = self._last_away = now
            return
        self._signals.append(np.concatenate([state, self.efforts]))
        error = np.abs(state[:count] - self.target).max()
        if not error <= TOLERANCE:
            self._last_away = now
        settled = now > self._last_away + _STAY_SECONDS
        if not settled and now < self._began + 3 * self._least + _SPARE_SECONDS:
            return
        if self._least:
            self._ratios.append(
                (self._last_away - self._began) / self._least if settled else np.inf
            )
            self._errors.append(error)
        self.done = not self._targets
        if self._targets:
            self.target, self._began, self._last_away = self._targets.pop(0), now, now
            turns = np.round((self.target - state[:count]) / math.tau)
            self.target -= math.tau * turns * np.isin(self.joints, self._plant.model.endless)
            speeds = self._plant.state_high[count:]
            self._least = (np.abs(self.target - state[:count]) / speeds).max()

    def row(self, name: str, fallbacks: int, seconds: list[float]) -> list[Any]:
        """A signal over its limit is measured from the middle of its range: above 1 is broken."""
        plant, ratios = self._plant, np.array(self._ratios)
        low = np.concatenate([plant.state_low, plant.input_low])
        high = np.concatenate([plant.state_high, plant.input_high])
        bounded = np.isfinite(low)
        low, high = np.where(bounded, low, -1e9), np.where(bounded, high, 1e9)
        used = np.abs(2 * np.array(self._signals) - low - high).max(axis=0) / (high - low)
        return [
            *(name, f"{self.payload:g}", f"{np.isfinite(ratios).sum()} of {len(ratios)}"),
            *(f"{np.median(ratios):.2f}", f"{ratios.max():.2f}", f"{max(self._errors):.1e}"),
            *(f"{part.max():.3f}" for part in np.split(used, 3)),
            fallbacks,
            *(f"{1e3 * item:.2f}" for item in np.percentile(seconds, [50, 99, 100])),
        ]


def in_process(setup: Setup, course: Course, delay: float) -> list[Any]:
    """The times are the controller's CPU time per step."""
    controller, seconds, fallbacks = setup.controller(), [], 0
    while not course.done:
        began = time.thread_time()
        command = controller.command(course.state)
        controller.reveal(course.target)
        seconds.append(time.thread_time() - began)
        fallbacks += controller.mode in ("fallback", "standby")
        for tick in range(round(setup.plant.sample_time / TIME_STEP)):
            if tick == round(delay / TIME_STEP):
                course.drive(command)
            course.step()
    return course.row(f"{1e3 * delay:g} ms late", fallbacks, seconds[1:])


def over_dds(setup: Setup, course: Course, words: list[str]) -> list[Any]:
    """The times run from a state's arrival at the feedback node to its command."""
    import rclpy
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import JointState

    from examples.arm.driver import Driver

    gc.disable()  # collecting among all the kept messages would pause the plant for 0.1 s
    rclpy.init(args=[])
    driver, applied, sent = Driver(course), [], None
    targets = driver.create_publisher(JointState, "/ocorg/cost_parameters", 10)
    driver.create_subscription(
        JointState, "/ocorg/applied", applied.append, qos_profile_sensor_data
    )
    with started(
        *OCORG_RUN, *words, "plant:=external", "effort_controller:=effort_controller"
    ) as run:
        while not course.done:
            if run.poll() is not None or (not applied and course.data.time > _LONGEST_START):
                raise SystemExit("The loop does not run. Set VERBOSE=1 to see its log.")
            rclpy.spin_once(driver, timeout_sec=0.1)
            if applied and course.target is not sent:
                sent = course.target
                targets.publish(JointState(name=setup.plant.cost_names, position=sent.tolist()))
    driver.destroy_node()
    rclpy.shutdown()
    values = [dict(zip(item.name, item.position, strict=True)) for item in applied]
    fallbacks = sum(Tag.parse(m.header.frame_id).mode in ("fallback", "standby") for m in applied)
    return course.row("over DDS", fallbacks, [item["latency"] for item in values])


def cold_start(words: list[str]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "ocorg_ros", "simulate", *words, "compile:=always"]
        began, before = time.monotonic(), os.times().children_user
        environment = os.environ | {"OCORG_CACHE": cache}
        subprocess.run([*command, "steps:=2"], env=environment, check=True, capture_output=True)
    print(
        f"\nDesign and compilation from an empty cache: {time.monotonic() - began:.1f} s "
        f"({os.times().children_user - before:.1f} s of CPU)"
    )


def _rows(parts: set[str], words: list[str], arguments: argparse.Namespace) -> Iterator[list[Any]]:
    setup = Setup(Settings.from_arguments([*words, "compile:=always"]))
    setup.controller()

    for payload in dict.fromkeys((0.0, arguments.payload)):
        if "process" in parts:
            for delay in (0.0, setup.plant.sample_time / 2):
                course = Course(setup, arguments.moves, arguments.seed, payload)
                yield in_process(setup, course, delay)
        if "dds" in parts:
            yield over_dds(setup, Course(setup, arguments.moves, arguments.seed, payload), words)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("urdf")
    parser.add_argument("words", nargs="*")
    parser.add_argument("--moves", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--payload", type=float, default=1.0, help="kg that the model lacks")
    arguments = parser.parse_intermixed_args()
    settings = [word for word in arguments.words if ":=" in word]
    parts = set(arguments.words) - set(settings) or {"start", "process", "dds"}
    if unknown := parts - {"start", "process", "dds"}:
        parser.error(f"there is no part {', '.join(unknown)}")
    words = [f"model:={arguments.urdf}", *settings]
    keep_private()
    print_machine()
    try:
        if "start" in parts:
            cold_start(words)
        if parts - {"start"}:
            print_table(HEADER, _rows(parts, words, arguments))
    except OcorgError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()

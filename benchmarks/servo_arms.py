"""Arms on MuJoCo's servos at 1 kHz, beside Ruckig. Needs the extras `mujoco` and `benchmarks`.

python -m benchmarks.servo_arms ROBOT.urdf ... [--takes position] [--lag 0.06] [name:=value ...]

Each arm gets seeded random targets. Its commands are held for a sample, and act a sample late.
Ruckig gets the same speed limits, the accelerations that ocorg allows itself, and no jerk limit.
"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import ruckig

from benchmarks.common import print_machine, print_table
from examples.arm.physics import TIME_STEP, Arm
from ocorg_ros import Setup
from ocorg_ros.arrays import Array
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import OcorgError

TOLERANCE = 0.01  # rad; a move ends when every joint is this near its target, and stays there
_STAY_SECONDS = 0.6
HEADER = [
    *("arm", "joints", "settled", "(time - delay) / Ruckig's: median", "worst"),
    *("position / limit", "speed / limit", "samples at an effort limit", "standby or fallback"),
]


def least_time(distances: Array, speeds: Array, accelerations: Array) -> float:
    count = len(distances)
    move, trajectory = ruckig.InputParameter(count), ruckig.Trajectory(count)
    move.current_position, move.target_position = [0.0] * count, distances.tolist()
    move.max_velocity, move.max_acceleration = speeds.tolist(), accelerations.tolist()
    ruckig.Ruckig(count).calculate(move, trajectory)
    return trajectory.duration


def row(urdf: Path, words: list[str], arguments: argparse.Namespace) -> list[Any]:
    given = [f"model:={urdf}", f"command_interface:={arguments.takes}", "compile:=always", *words]
    setup = Setup(Settings.from_arguments(given))
    plant, model, controller = setup.plant, setup.model, setup.controller()
    arm, count = Arm(urdf, model.joints, takes=arguments.takes, lag=arguments.lag), plant.m
    arm.state, late = plant.start, plant.initial_input
    home, box = plant.start[:count], plant.declared_references
    low, high = np.maximum(box.low, home - np.pi), np.minimum(box.high, home + np.pi)
    shares = np.random.default_rng(arguments.seed).uniform(0.01, 0.99, (arguments.moves, count))
    wraps, delay = np.isin(model.joints, model.endless), arguments.lag + plant.sample_time
    efforts = np.array([*model.limits.efforts.values()])[:, 1]
    states, ratios, saturated, stopped = [], [], [], 0
    for target in low + shares * (high - low):
        target -= wraps * 2 * np.pi * np.round((target - arm.state[:count]) / (2 * np.pi))
        distances = target - arm.state[:count]
        least = least_time(distances, plant.state_high[count:], np.array(model.accelerations))
        controller.reveal(target)
        began = last_away = arm.data.time
        while arm.data.time < min(last_away + _STAY_SECONDS, began + 3 * least + 3):
            arm.drive(late)
            late = controller.command(arm.state)
            controller.reveal(target)
            stopped += controller.mode in ("fallback", "standby")
            for _ in range(round(plant.sample_time / TIME_STEP)):
                arm.step()
                states.append(arm.state)
                saturated.append((np.abs(arm.efforts) >= efforts).any())
                if not np.abs(states[-1][:count] - target).max() <= TOLERANCE:
                    last_away = arm.data.time
        has_settled = arm.data.time >= last_away + _STAY_SECONDS
        ratios.append((last_away - began - delay) / least if has_settled else np.inf)
    low, high = np.clip([plant.state_low, plant.state_high], -1e9, 1e9)
    used = np.abs(2 * np.array(states) - low - high).max(axis=0) / (high - low)
    return [
        *(urdf.stem, count, f"{np.isfinite(ratios).sum()} of {len(ratios)}"),
        *(f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"),
        *(f"{part.max():.3f}" for part in np.split(used, 2)),
        *(f"{np.mean(saturated):.0%}", stopped),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+")
    parser.add_argument("--takes", choices=("position", "velocity"), default="position")
    parser.add_argument("--lag", type=float, default=0.06)
    parser.add_argument("--moves", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_intermixed_args()
    settings = [word for word in arguments.words if ":=" in word]
    logging.getLogger("ocorg").setLevel(logging.ERROR)

    def row_or_refusal(urdf: Path) -> list[Any]:
        try:
            return row(urdf, settings, arguments)
        except OcorgError as error:
            return [urdf.stem, str(error).removeprefix(f"{urdf}: ")]

    print_machine()
    print_table(HEADER, (row_or_refusal(Path(w)) for w in arguments.words if w not in settings))


if __name__ == "__main__":
    main()

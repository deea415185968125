"""Top speeds of the tests' two-link arm under efforts, with what its URDF does not say.

python -m benchmarks.imperfect_arm [name:=value ...]
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table

sys.path.append(str(Path(__file__).parents[1] / "test"))
from two_link import play, tour

TOURS = 24
FLAWS: dict[str, dict[str, Any]] = {
    "dry friction of 2% of each effort limit": {"friction": (0.6, 0.2)},
    "of 5%": {"friction": (1.5, 0.5)},
    "of 10%": {"friction": (3, 1)},
    "a load of 0.5 kg": {"payload": 0.5},
    "of 1 kg": {"payload": 1},
    "the shoulder 10% weak, the elbow 10% strong": {"gain": (0.9, 1.1)},
}


def row(name: str, settings: dict[str, str]) -> list[Any]:
    runs = [play(tour(seed, **FLAWS[name]), **settings) for seed in range(TOURS)]
    speeds = np.array([run.top_speed for run in runs])
    standbys = sum("standby" in run.modes for run in runs)
    return [name, np.count_nonzero(speeds > 1), f"{speeds.max():.2f}", standbys]


if __name__ == "__main__":
    given = dict(word.split(":=") for word in sys.argv[1:])
    header = ["what the model lacks", "tours that were too fast", "top speed / limit", "standby"]
    print_table(header, (row(name, given) for name in FLAWS))

"""False standbys on imperfect plants, and what a real stop or manual input leads to.

python -m benchmarks.standby [NAME ...] [--seeds 40]

The imperfect runs have noise of 0.1% or 0.5% of each range, a random disturbance, a command one
sample late, or one of the first eight parameters 10% off. The other runs are those of the property
test: a stop or a manual input of 1 to 500 samples, told or not.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from ocorg_ros.models import BUNDLED_MODELS

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "test"))
from loop_runs import interrupted_run, setup_of  # noqa: E402

_MOST_STEPS = 2500
#: The first takes too long, and the second is refused.
_LEFT_OUT = ("column_a", "unicycle")


def _flaws(model: str) -> Iterator[dict[str, Any]]:
    plant = setup_of(model, True).plant
    ranges = np.nan_to_num((plant.state_high - plant.state_low)[: plant.declared], posinf=0)
    noise = {"sim_noise": (1e-3 * ranges).tolist()}
    yield from (noise, {"sim_noise": (5e-3 * ranges).tolist()})
    yield from ({"sim_disturbance": (3e-4 * ranges).tolist()}, {"sim_delay": 1})
    for name in [name for name in plant.model.parameters if name not in plant.disturbance_names][
        :8
    ]:
        for factor in (0.9, 1.1):
            yield noise | {f"sim_{name}": factor * plant.model.parameters[name]}


def _rows(names: list[str], seeds: int) -> Iterator[list[Any]]:
    for name in names:
        is_named = name in BUNDLED_MODELS or name.endswith(".urdf")
        model = name if is_named else f"{ROOT}/examples/gallery/{name}.py:model"
        steps = min(setup_of(model, True).steps, _MOST_STEPS)
        traces = (setup_of(model, True, steps=steps, **flaw).simulate() for flaw in _flaws(model))
        false = [trace.on_standby.any() for trace in traces]
        runs = [interrupted_run(model, seed) for seed in range(seeds)]
        unforced = [excess for excess, is_forced in runs if not is_forced]
        broken = [excess for excess in unforced if excess > 1e-9]
        worst = f"{max(broken):.2%}" if broken else ""
        yield [
            Path(name).stem,
            f"{sum(false)} of {len(false)}",
            f"{len(broken)} of {len(unforced)}",
            worst,
        ]


def main() -> None:
    gallery = sorted(path.stem for path in (ROOT / "examples/gallery").glob("*.py"))
    plants = [*BUNDLED_MODELS, str(ROOT / "examples/arm/desk_arm.urdf"), *gallery]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[k for k in plants if k not in _LEFT_OUT])
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    header = ["plant", "false standby", "releases that break a limit unforced", "by, of its range"]
    print_table(header, _rows(arguments.names, arguments.seeds))


if __name__ == "__main__":
    main()

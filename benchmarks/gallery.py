"""Designs, verifies and runs each published plant of examples/gallery, from an empty cache.

python -m benchmarks.gallery [NAME ...] [name:=value ...]
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_machine, print_table
from ocorg_ros import InputError, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.design.build import make_design
from ocorg_ros.design.options import design_options

FOLDER = Path(__file__).parents[1] / "examples" / "gallery"

#: Per plant, cost parameters and the references that are optimal for them.
KNOWN_OPTIMA = {
    "williams_otto": ((1143.38, 25.92, 76.23, 114.34), (4.78, 89.7)),
    "evaporator": ((600, 0.6), (25, 49.743)),
    "seborg": ((0.1,), (383.73,)),
    "building": ((23, 0.1), (22.99,)),
    "wood_berry": ((96, 1.5), (96, 1.5)),
    "quadtank": ((18, 6), (17.5, 7.2)),
    "pmsm": ((400,), (0, 400)),
    "cartpole": ((2,), (2,)),
    "planar_quad": ((1.5, 1.3), (1.5, 1.3)),
    "van_de_vusse": ((0.05, 0), (35, 0)),
    "column_a": ((0.05, 1), (0.02143, 0.95)),
    "cybership": ((-3, 0, 0.8, 2), (-3, 0, 0.581)),
    "fast_charge": ((0.9,), (0.9,)),
    "bioreactor": ((0,), (0.35534,)),
    "wind_turbine": ((), (1.267, 0.225)),
    "unicycle": ((1, 1), (1, 1)),
}


def _rows(names: list[str], settings: dict[str, str], failed: list[str]) -> Iterator[list[Any]]:
    for name in names:
        began = time.process_time()
        setup = Setup({"model": f"{FOLDER / name}.py:model", **settings})
        plant = setup.plant
        size = f"{plant.n}, {plant.m}"
        try:
            design = make_design(plant, design_options(plant, setup.settings))
        except InputError as refusal:
            print(f"{name}: {refusal}", file=sys.stderr)
            failed += [name] * (name != "unicycle")
            yield [name, size, "refused", *[""] * 5]
            continue
        seconds = time.process_time() - began
        if plant.model.derivative is not None:
            setup = Setup(setup.settings | {"sim.substeps": 20})
        setup.design = setup.unchecked_design = design
        summary = analyze(setup, setup.simulate()).summary()
        parameters, known = KNOWN_OPTIMA[name]
        found = setup.system.costs.at(np.array(parameters, dtype=float)).minimiser()
        faults = [summary["violations"], summary["fallback_steps"]]
        failed += [name] * any(faults)
        optima = (", ".join(f"{round(value, 4) + 0:.5g}" for value in v) for v in (found, known))
        yield [name, size, f"{seconds:.1f}", *optima, f"{summary['regret']:.4g}", *faults]


if __name__ == "__main__":
    print_machine()
    given = dict(word.split(":=") for word in sys.argv[1:] if ":=" in word)
    chosen = [word for word in sys.argv[1:] if ":=" not in word] or list(KNOWN_OPTIMA)
    header = ["plant", "states, inputs", "design s", "optimum found", "known", "regret"]
    failures: list[str] = []
    print_table([*header, "violations", "fallbacks"], _rows(chosen, given, failures))
    sys.exit(f"Failed: {', '.join(failures)}" if failures else 0)

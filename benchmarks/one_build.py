"""Compiles one loop and times its steps, for benchmarks/compiling.py. Any release can run this.

python benchmarks/one_build.py [name:=value ...]
"""

import json
import os
import sys
import time

import numpy as np

from ocorg_ros import Setup

REPLAYS = 15


def main() -> None:
    setup = Setup(dict(word.split(":=") for word in sys.argv[1:]) | {"compile": "always"})
    setup.new_system(compiled=False)  # the design, and the model's traces
    times = [sum(os.times()[:4])]
    setup.new_system(compiled=False)  # the loop's traces, which are no part of compiling
    times.append(sum(os.times()[:4]))
    controller = setup.controller()
    controller.command(setup.plant.start)
    controller.reveal(setup.plant.cost_defaults)
    tracing, building = np.diff([*times, sum(os.times()[:4])])
    trace = setup.simulate()
    steps = np.empty((REPLAYS, len(trace.x)))
    for row in steps:
        controller = setup.controller()
        for sample, (x, p) in enumerate(zip(trace.x, trace.p, strict=True)):
            began = time.perf_counter_ns()
            controller.command(x)
            controller.reveal(p)
            row[sample] = time.perf_counter_ns() - began
    best = steps.min(axis=0) / 1e3  # of each sample, which leaves out other processes' work
    print(json.dumps([building - tracing, np.median(best), best.mean()]))


if __name__ == "__main__":
    main()

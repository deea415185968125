"""Each node's memory over a long lock-step run, with recording.

python -m benchmarks.long_run [--steps 100000]
"""

from __future__ import annotations

import argparse
import contextlib
import json
import tempfile
import time

import numpy as np
import psutil

from benchmarks.common import print_table
from benchmarks.processes import OCORG_RUN, keep_private, nodes_of, started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    steps = parser.parse_args().steps
    keep_private()
    history: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        settings = ("pace:=lockstep", f"steps:={steps}", f"record:={folder}/bag", "sim.noise:=1e-4")
        with started(*OCORG_RUN, *settings, "--json") as run:
            while run.poll() is None:
                with contextlib.suppress(psutil.Error):
                    for role, node in nodes_of(run).items():
                        history.setdefault(role, []).append(node.memory_info().rss / 2**20)
                time.sleep(1)
            result = json.loads(run.communicate()[0])
    print(f"{result['steps']} samples, {result['violations']} violations")
    rows = []
    for role, sizes in history.items():
        early, late = (np.median(np.array_split(sizes, 10)[tenth]) for tenth in (2, 9))
        rows.append([role, f"{early:.1f}", f"{late:.1f}", f"{late / early:.3f}"])
    print_table(["node", "MB in the third tenth", "MB in the last tenth", "ratio"], rows)


if __name__ == "__main__":
    main()

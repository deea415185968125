"""`ocorg stress` on the bundled plants, the desk arm and the gallery, counted by kind of flaw.

python -m benchmarks.stress [--jobs N]
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import print_table
from ocorg_ros.analysis.stress import Stress, least_margin
from ocorg_ros.models import BUNDLED_MODELS

EXAMPLES = Path(__file__).parents[1] / "examples"
_KINDS = ("none", "noise", "a sample late", "finer integration", "a stop")


def _plants() -> Iterator[tuple[str, dict[str, str]]]:
    yield from ((name, {"model": name}) for name in BUNDLED_MODELS)
    yield "desk_arm", {"model": str(EXAMPLES / "arm/desk_arm.urdf")}
    for path in sorted(EXAMPLES.glob("gallery/[a-z]*.py")):
        if path.stem != "unicycle":  # it is refused
            shortened = {"steps": "100"} if path.stem == "column_a" else {}
            yield path.stem, {"model": f"{path}:model", **shortened}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=0)
    jobs = parser.parse_args().jobs
    runs: Counter[str] = Counter()
    failed: Counter[str] = Counter()

    def failures() -> Iterator[list[object]]:
        for name, settings in _plants():
            for row in Stress(settings, processes=jobs).rows:
                kind = row["flaw"] if row["flaw"] in _KINDS else "a parameter or a gain"
                runs[kind] += 1
                failed[kind] += row["status"]
                if row["status"]:
                    margin = least_margin(row["margins"].values())
                    yield [name, row["flaw"], row["violations"], f"{margin:.2%}"]

    print_table(["plant", "flaw", "violations", "least margin"], failures())
    print_table(["flaw", "runs that fail"], ([k, f"{failed[k]} of {runs[k]}"] for k in runs))


if __name__ == "__main__":
    main()

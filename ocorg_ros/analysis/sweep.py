"""A parameter sweep: the Cartesian product of lists of settings and of bags, as jobs."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import find_setting
from ocorg_ros.errors import InputError

MOST_RUNS = 10_000
PAPER_SWEEP = {"algorithm": ["ogd", "prev_opt"], "safe_set": ["fixed", "variable"]}


@dataclass(frozen=True)
class Job:
    """One run to make, or to read from `bag`. `varied` holds the settings that set it apart."""

    settings: Settings
    varied: dict[str, str]
    bag: Path | None = None

    @property
    def label(self) -> str:
        words = [
            value if name in ("algorithm", "safe_set", "model") else f"{name}:={value}"
            for name, value in self.varied.items()
        ]
        return ", ".join(([str(self.bag)] if self.bag else []) + words) or "run"


def split_list(text: str) -> list[str]:
    """The distinct values of `a,b`. A vector in brackets is one value, and so is a file's name."""
    if os.path.exists(os.path.expanduser(text)):
        return [text]
    values, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    values = [value.strip() for value in values]
    if depth or (len(values) > 1 and "" in values) or re.fullmatch(r"0,0\d+", text):
        raise InputError(
            f"Cannot read the list '{text}'. Write values such as 0.1,0.2 or [0,1],[0,2], with "
            "decimal points and no spaces."
        )
    return list(dict.fromkeys(values))


def _values(name: str, text: str) -> list[str]:
    """`joints:=a,b` is one value, as in every other command, and `[a],[a,b]` is two."""
    setting = find_setting(name)
    takes_names = setting is not None and setting.kind == "names"
    return [text] if takes_names and "[" not in text else split_list(text)


def plan_jobs(given: Mapping[str, str], bags: Sequence[Path] = ()) -> list[Job]:
    """Every combination of the lists and bags. With neither, the paper's combinations."""
    lists = {name: _values(name, text) for name, text in given.items()}
    if not bags and all(len(values) == 1 for values in lists.values()):
        fixed = Settings(given).given
        lists |= {name: values for name, values in PAPER_SWEEP.items() if name not in fixed}
    count = math.prod(map(len, lists.values())) * max(len(bags), 1)
    if count > MOST_RUNS:
        raise InputError(f"That makes {count} runs, and the most is {MOST_RUNS}. Shorten a list.")
    sources: Sequence[Path | None] = bags or (None,)
    jobs = []
    for bag, values in itertools.product(sources, itertools.product(*lists.values())):
        chosen = dict(zip(lists, values, strict=True))
        varied = {name: value for name, value in chosen.items() if len(lists[name]) > 1}
        try:
            jobs.append(Job(Settings(chosen), varied, bag))
        except InputError as error:
            hint = " Here a comma outside brackets separates runs." if varied else ""
            raise InputError(f"{error}{hint}") from None
    return jobs

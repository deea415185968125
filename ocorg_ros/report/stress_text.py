"""The result of `ocorg stress` as a table, for the terminal, the report and a CSV file."""

from __future__ import annotations

import textwrap
from pathlib import Path

from ocorg_ros.analysis.stress import Stress, least_margin
from ocorg_ros.report import files
from ocorg_ros.report.words import MOST_LISTED, aligned, number

CAPTION = (
    "Worst first. Under each limit is the least margin to it, as a share of its range; a negative "
    "one is beyond the limit. Each regret is against that plant's own optimum."
)


def verdict(stress: Stress) -> str:
    count, failures = len(stress.rows), stress.failures
    if failures:
        return f"{stress.model}: {failures} of {count} runs BROKE A LIMIT or failed."
    return f"{stress.model}: all limits held in all {count} runs."


def limits(stress: Stress) -> list[str]:
    """Their names, the nearest first."""
    names = dict.fromkeys(name for row in stress.rows for name in row["margins"])
    return sorted(
        names, key=lambda name: least_margin([row["margins"].get(name, 1) for row in stress.rows])
    )


def table(stress: Stress, shown: list[str]) -> list[list[str]]:
    """The header and a row per run, without the commands."""
    rows = [["flaw", "violations", *shown, "regret"]]
    for row in stress.rows:
        if row["violations"] is None:
            rows.append([row["flaw"], "failed", *["-"] * (len(shown) + 1)])
            continue
        margins = [_percent(row["margins"].get(name)) for name in shown]
        rows.append([row["flaw"], str(row["violations"]), *margins, number(row["regret"], ".5g")])
    return rows


def describe(stress: Stress) -> str:
    """The readable summary."""
    names, notes = limits(stress), [CAPTION, *stress.notes()]
    if len(names) > MOST_LISTED:
        notes[0] += f" --json and --report have the {len(names) - MOST_LISTED} farther limits."
    lines = aligned(table(stress, names[:MOST_LISTED])).splitlines()
    commands = ["to repeat it", *(row["command"] for row in stress.rows)]
    body = "\n".join(f"{line}  {command}" for line, command in zip(lines, commands, strict=True))
    wrapped = (textwrap.fill(note, 100, break_long_words=False) for note in notes)
    return "\n\n".join([verdict(stress), body, *wrapped])


def write_csv(stress: Stress, path: Path) -> None:
    """A row per run, with every digit."""
    names = limits(stress)
    keys = ["flaw", "status", "violations", "regret", "fallback_steps", "standby_steps", "command"]
    rows = (
        [*(files.as_text(dict(row)[key]) for key in keys), *map(row["margins"].get, names)]
        for row in stress.rows
    )
    files.write_table(path, [*keys, *(f"margin.{name}" for name in names)], rows)


def _percent(share: float | None) -> str:
    if share is None:
        return "undefined"
    return f"{100 * share:.2f}%" if abs(share) < 10 else f"{100 * share:.2g}%"

"""A comparison as a table, for the terminal, the report and a CSV file."""

from __future__ import annotations

import textwrap
from pathlib import Path

from ocorg_ros.analysis.comparison import Comparison
from ocorg_ros.report import files
from ocorg_ros.report.words import Summary, aligned, duration, number

_CSV_FIGURES = (
    "steps missing_steps regret regret_percent regret_oco regret_governor regret_tracking cost "
    "optimal_cost path_length governed_path_length optimal_path_length violations "
    "governor_active_steps fallback_steps"
).split()


def table(comparison: Comparison) -> list[list[str]]:
    """The header and a row per run, as text."""
    header = ["run", "regret", "relative", "paper", "planner", "governor", "tracking"]
    header += ["violations", "active", "samples", "step time", "paper's time"]
    rows = [header, *(_row(entry, len(header)) for entry in comparison.entries())]
    hidden = ("samples",) if comparison.is_paper else ("paper", "paper's time")
    return [[cell for i, cell in enumerate(row) if header[i] not in hidden] for row in rows]


def describe(comparison: Comparison) -> str:
    """The readable summary."""
    notes = [textwrap.fill(note, 100, break_long_words=False) for note in comparison.notes()]
    return "\n\n".join([comparison.title, aligned(table(comparison)), *notes])


def write_csv(comparison: Comparison, path: Path) -> None:
    """A row per run, with every digit."""
    varied = list(comparison.runs[0].job.varied)
    header = ["run", *(f"setting.{name}" for name in varied), *_CSV_FIGURES, "step_time"]
    rows = [
        [entry["label"], *(_setting_cell(entry["varied"][name]) for name in varied)]
        + [entry.get(name) for name in _CSV_FIGURES]
        + [(entry.get("step_time") or {}).get("mean")]
        + [(entry["published"] or {}).get("regret_percent"), entry["status"], entry["error"]]
        for entry in comparison.entries()
    ]
    header += ["published_regret_percent", "status", "error"]
    files.write_table(path, header, ([files.as_text(cell) for cell in row] for row in rows))


def _row(entry: Summary, columns: int) -> list[str]:
    if entry["error"]:
        return [entry["label"], "failed", *["-"] * (columns - 2)]
    paper, timing, percent = entry["published"], entry["step_time"], entry["regret_percent"]
    missing = f" ({entry['missing_steps']} missing)" if entry["missing_steps"] else ""
    return [
        entry["label"],
        number(entry["regret"]),
        "-" if percent is None else f"{percent:.2f}%",
        f"{paper['regret_percent']:.2f}%" if paper else "-",
        *(number(entry[f"regret_{term}"], ".5g") for term in ("oco", "governor", "tracking")),
        str(entry["violations"]),
        str(entry["governor_active_steps"]),
        f"{entry['steps']}{missing}",
        duration(timing["mean"]) if timing else "-",
        duration(paper["planner_time"] + paper["governor_time"]) if paper else "-",
    ]


def _setting_cell(value: str) -> float | str:
    """A negative number is no formula, so it must not be marked as text."""
    try:
        return float(value) if value.startswith("-") else value
    except ValueError:
        return value

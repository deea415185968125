"""The figure and the report of `ocorg stress`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ocorg_ros.analysis.stress import Stress, least_margin
from ocorg_ros.report import canvas, stress_text
from ocorg_ros.report.files import FIGURE_SUFFIXES
from ocorg_ros.report.page import Page

_MOST_BARS = 60


def stress_figure(stress: Stress) -> Figure:
    """Per run, a bar for the least margin to any limit and one for the regret."""
    rows = stress.rows[:_MOST_BARS]
    figure = canvas.new_figure(10, 1.2 + 0.24 * len(rows))
    figure.suptitle(canvas.literal(stress_text.verdict(stress)))
    margins = np.array([least_margin(row["margins"].values()) for row in rows])
    margins = np.where(margins < np.inf, 100 * margins.clip(-1), np.nan)
    regrets = np.array([row["regret"] for row in rows], dtype=float)
    usual = next(row["regret"] for row in stress.rows if row["flaw"] == "none") or 0.0
    colours = [canvas.RED if row["status"] else canvas.BLUE for row in rows]
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, values, line, label in (
        (left, margins, 0.0, "least margin to a limit, % of its range"),
        (right, regrets, usual, "regret; the line is that without a flaw"),
    ):
        axes.barh(range(len(rows)), np.nan_to_num(values), color=colours)
        axes.axvline(line, color=canvas.BLACK, linewidth=1)
        axes.set_xlabel(label)
        canvas.tidy(axes)
    if (regrets > 0).all() and regrets.max() > 30 * usual:
        right.set_xscale("log")
    left.set_yticks(range(len(rows)), [canvas.literal(row["flaw"]) for row in rows])
    left.set_ylim(len(rows) - 0.4, -0.6)
    return figure


def write_stress_report(stress: Stress, path: Path) -> None:
    """Write an HTML page, or the figure as PNG, PDF or SVG, by extension."""
    if path.suffix.lower() in FIGURE_SUFFIXES:
        canvas.save_figure(stress_figure(stress), path)
        return
    page = Page(f"What the loop survives on {stress.model}")
    header, *rows = stress_text.table(stress, stress_text.limits(stress))
    page.verdict(stress_text.verdict(stress), bool(stress.failures))
    page.table(rows, header)
    for note in (stress_text.CAPTION, *stress.notes()):
        page.paragraph(note)
    page.figure(stress_figure(stress), "Margins and regret", "Red runs broke a limit or failed.")
    page.heading("To repeat a run")
    page.table((row["flaw"], row["command"]) for row in stress.rows)
    page.settings(stress.given)
    page.save(path)

"""The report of one run."""

from __future__ import annotations

from pathlib import Path

from ocorg_ros.analysis.result import Analysis
from ocorg_ros.report import figures, text
from ocorg_ros.report.canvas import save_figure
from ocorg_ros.report.files import FIGURE_SUFFIXES, REPORT_SUFFIXES, check_writable
from ocorg_ros.report.page import Page
from ocorg_ros.report.verdict import is_troubled, next_steps, verdict
from ocorg_ros.report.words import number

_CAPTIONS = {
    "signals": (
        "States and inputs",
        "The optimum is the steady state of least cost for each sample's cost parameters.",
    ),
    "references": (
        "References and events",
        "The planner asks for r. The governor is active while it applies a v other than r.",
    ),
    "regret": (
        "Regret",
        "Planner: the steady cost of r over that of the optimum. Governor: of v over r. Tracking: "
        "the actual cost over the steady cost of v. The three add up to the total.",
    ),
    "planner": (
        "Path lengths and contraction",
        "The contraction is the largest ratio of the distance after a step to that before it.",
    ),
    "margins": ("Constraint margins", "Below zero, a constraint is broken."),
    "cost_parameters": ("Cost parameters", "The planner learns each value after its sample."),
    "estimates": (
        "Estimates and disturbances",
        "What the loop steered by. An offset is what the estimator adds to the model's prediction.",
    ),
    "model_error": (
        "Model error",
        "Each state against the model's prediction from the sample before.",
    ),
    "timing": (
        "Timing",
        "Computing time in a simulation; on nodes, the time from state to command.",
    ),
}
_SAFE_SETS = (
    "The level sets of all references are shaded, and a few are outlined. The predictive and the "
    "maximal safe set contain them, so a run that uses either may leave the shaded area safely."
)


def write_report(analysis: Analysis, path: str | Path) -> None:
    """Write an HTML page, or one PNG, PDF or SVG sheet, by extension."""
    path = Path(path)
    check_writable(path, REPORT_SUFFIXES)
    if path.suffix.lower() in FIGURE_SUFFIXES:
        save_figure(figures.overview(analysis), path)
    else:
        _page(analysis).save(path)


def _page(analysis: Analysis) -> Page:
    summary = analysis.summary()
    page = Page(text.title(summary))
    page.verdict(verdict(summary), is_troubled(summary))
    page.table(text.facts(summary))
    page.table(("" if row else "Next", step) for row, step in enumerate(next_steps(summary, True)))
    for name, figure in figures.time_figures(analysis).items():
        page.figure(figure, *_CAPTIONS[name])
    design, note = figures.design_or_note(analysis)
    if design is None:
        page.heading("Safe sets")
        page.paragraph(note)
    else:
        page.figure(figures.safe_set_figure(analysis), "Safe sets", _SAFE_SETS)
    page.heading("In the paper's terms")
    page.table(text.details(summary))
    page.heading("Constraints")
    rows = [
        [row["name"], number(row["margin"], ".2%"), str(row["step"]), str(row["violations"])]
        for row in summary["constraints"]
    ]
    page.table(rows, ["constraint", "least margin", "at step", "violations"])
    page.settings(summary["settings"])
    return page

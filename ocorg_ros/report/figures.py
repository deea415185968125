"""The figures of one run, as matplotlib figures."""

from __future__ import annotations

import logging

from matplotlib.figure import Figure

from ocorg_ros.analysis.result import Analysis
from ocorg_ros.design.design import Design
from ocorg_ros.errors import OcorgError
from ocorg_ros.report import canvas, text
from ocorg_ros.report.panels import Panels
from ocorg_ros.report.safe_set_plot import draw_safe_sets
from ocorg_ros.report.words import wrapped

_log = logging.getLogger("ocorg")


def time_figures(analysis: Analysis) -> dict[str, Figure]:
    """By name: signals, references, regret, planner, margins and cost_parameters.

    There are also estimates, model_error and timing, where the run has any.
    """
    return {name: canvas.time_figure(panels) for name, panels in Panels(analysis).groups().items()}


def safe_set_figure(analysis: Analysis) -> Figure:
    """The run over the level sets. It needs the design, so it may raise `OcorgError`."""
    figure = canvas.new_figure(10, 5.5)
    draw_safe_sets(figure.subplots(), analysis.setup.unchecked_design, analysis.trace)
    return figure


def overview(analysis: Analysis) -> Figure:
    """The summary and every plot on one sheet."""
    panels = [panel for group in Panels(analysis).groups().values() for panel in group]
    design, note = design_or_note(analysis)
    lines = wrapped(text.describe(analysis.summary(), verbose=True, has_report=True), 96) + wrapped(
        note, 96
    )
    columns = 1 + canvas.columns_for(len(panels) // 3)
    heights = [max(4.2, 0.17 * len(lines)), canvas.height_for(len(panels), columns)]
    figure = canvas.new_figure(max(16, 6 * columns), sum(heights))
    top, bottom = canvas.stacked(figure, heights)
    words, sets = top.subfigures(1, 2, squeeze=False)[0]
    canvas.draw_text(words, lines, size=9)
    if design is not None:
        draw_safe_sets(sets.subplots(), design, analysis.trace)
    canvas.draw_over_time(bottom, panels, columns)
    return figure


def design_or_note(analysis: Analysis) -> tuple[Design | None, str]:
    """The design, or else why the safe sets are left out."""
    try:
        return analysis.setup.unchecked_design, ""
    except OcorgError as error:
        note = f"The safe sets are not drawn. {error}"
        _log.warning("%s", note)
        return None, note

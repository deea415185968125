"""The plots of what a run or a log says about the model."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ocorg_ros.analysis.identification.findings import Findings
from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.analysis.result import Analysis
from ocorg_ros.analysis.thinning import thinned
from ocorg_ros.arrays import Array
from ocorg_ros.estimator.changes import relative_change
from ocorg_ros.report import canvas
from ocorg_ros.report.canvas import BLACK, BLUE, GREY, RED, Panel


def model_panels(analysis: Analysis) -> dict[str, list[Panel]]:
    """The groups `estimates` and `model_error`, where the run has any."""
    findings, time = analysis.findings, analysis.trace.time
    offsets = [item for name, item in analysis.corrections.items() if name.startswith("offset.")]
    named = {f"estimate.{name}" for name in findings.record.model.fitted}
    others = {k for k in analysis.corrections if k.startswith("estimate.")} - named
    estimates: list[Panel] = [
        partial(_draw_parameter, analysis, name)
        for name in analysis.corrections
        if not (name.startswith("offset.") or name in others)
    ]
    if shares := _changes(analysis, sorted(others)):
        estimates.append(partial(_draw_changes, analysis, shares))
    if np.any(offsets):
        estimates.append(partial(_draw_offsets, findings.record, time, np.column_stack(offsets)))
    errors: list[Panel] = [partial(draw_model_error, findings, time)]
    groups = {"estimates": estimates, "model_error": errors * findings.errors.largest.any().item()}
    return {name: panels for name, panels in groups.items() if panels}


def draw_model_error(findings: Findings, time: Array, axes: Axes) -> None:
    """As it is, or as a share of the declared bounds."""
    record, errors = findings.record, findings.errors
    sizes = np.full(record.guess.shape, np.nan)
    if findings.declared:
        sizes[errors.rows] = findings.shares
        _draw_largest(axes, record, time, sizes, np.ones(record.model.n))
        axes.axhline(1, color=RED, linewidth=1, linestyle=":", label="bound")
        canvas.finish(axes, "one-step error / declared bounds", columns=3)
    else:
        sizes[errors.rows] = errors.values
        _draw_largest(axes, record, time, sizes, record.scales)
        canvas.finish(axes, "one-step model error", columns=3)


def _draw_parameter(analysis: Analysis, column: str, axes: Axes) -> None:
    trace, (kind, _, name) = analysis.trace, column.partition(".")
    curve = thinned(trace.step, trace.time, analysis.corrections[column])
    canvas.draw_curve(axes, curve, BLUE, "online" if kind == "estimate" else "measured")
    if fitted := analysis.findings.estimates.get(name):
        axes.axhline(fitted.value, color=BLACK, linewidth=1, linestyle="--", label="fit to the run")
        axes.axhline(fitted.model, color=GREY, linewidth=1, linestyle=":", label="model")
    canvas.finish(axes, f"{kind}: {name}")


def _changes(analysis: Analysis, columns: list[str]) -> dict[str, Array]:
    """In percent of the model's values, for the few that ended furthest from those."""
    plant, shares = analysis.setup.plant, {}
    for column in columns:
        name = column.removeprefix("estimate.")
        change = 100 * relative_change(plant, name, analysis.corrections[column])
        if np.nan_to_num(change).any():
            shares[name] = change
    return dict(sorted(shares.items(), key=lambda item: -abs(item[1][-1]))[: canvas.MOST_LINES])


def _draw_changes(analysis: Analysis, shares: dict[str, Array], axes: Axes) -> None:
    for (name, values), colour in zip(shares.items(), canvas.COLOURS, strict=False):
        curve = thinned(analysis.trace.step, analysis.trace.time, values)
        canvas.draw_curve(axes, curve, colour, name, width=1.0)
    canvas.finish(axes, "estimates, % from the model", columns=3)


def _draw_offsets(record: Record, time: Array, offsets: Array, axes: Axes) -> None:
    _draw_largest(axes, record, time, offsets, record.scales)
    canvas.finish(axes, "offset per sample", columns=3)


def _draw_largest(axes: Axes, record: Record, time: Array, values: Array, scales: Array) -> None:
    """A line for each of the few states whose values are largest for their scale."""
    largest = np.nan_to_num(np.abs(values)).max(axis=0) / scales
    shown = np.sort(np.argsort(-largest)[: canvas.MOST_LINES])
    for index, colour in zip(shown, canvas.COLOURS, strict=False):
        curve, name = (
            thinned(record.step, time, values[:, index]),
            record.model.plant.state_names[index],
        )
        canvas.draw_curve(axes, curve, colour, name, width=0.8).set_alpha(0.75)

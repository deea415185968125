"""The plots of one run over time, each a function that fills one pair of axes."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ocorg_ros.analysis.result import Analysis
from ocorg_ros.analysis.thinning import BUCKETS, Curve, merged_spans, thinned
from ocorg_ros.arrays import Array
from ocorg_ros.report import canvas
from ocorg_ros.report.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    Panel,
    finish,
    label_axis,
)
from ocorg_ros.report.model_panels import model_panels


class Panels:
    """`groups()` gives the panels of a run by topic."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._trace = analysis, analysis.trace
        self._plant, self._regret = analysis.plant, analysis.regret

    def groups(self) -> dict[str, list[Panel]]:
        plant, analysis = self._plant, self._analysis
        groups: dict[str, list[Panel]] = {
            "signals": [
                *(partial(self._state, index) for index in range(plant.declared)),
                *(partial(self._output, name) for name in analysis.findings.record.model.outputs),
                *(partial(self._input, index) for index in range(plant.m)),
            ],
            "references": [*(partial(self._reference, i) for i in range(plant.o)), self._events],
            "regret": [self._cumulative_regret, self._cost],
            "planner": [self._path_lengths, self._distance],
            "margins": [self._margins],
            "cost_parameters": [partial(self._parameter, i) for i in range(len(plant.cost_names))],
        }
        groups |= model_panels(analysis)
        if (self._trace.step_time > 0).any():
            groups["timing"] = [self._timing]
        return {name: panels for name, panels in groups.items() if panels}

    def _curve(self, values: Array) -> Curve:
        return thinned(self._trace.step, self._trace.time, values)

    def _state(self, index: int, axes: Axes) -> None:
        plant, trace = self._plant, self._trace
        x, measured = trace.x[:, index], trace.measured[:, index]
        if np.isfinite(measured).any():
            label, other, look = "run", measured, (SKY, "measured", "-", 0.6)
        else:
            label = "estimated" if trace.x_is_estimated else "run"
            other = x if trace.estimated is None else trace.estimated[:, index]
            look = (ORANGE, "estimated", "-", 2.4)
        if not np.array_equal(other, x, equal_nan=True):
            canvas.draw_curve(axes, self._curve(other), *look)
        limits = plant.state_low[index], plant.state_high[index]
        self._signal(axes, x, label, self._regret.optimal_x[:, index], limits)
        finish(axes, plant.state_names[index])

    def _input(self, index: int, axes: Axes) -> None:
        plant = self._plant
        limits = plant.input_low[index], plant.input_high[index]
        self._signal(axes, self._trace.u[:, index], "run", self._regret.optimal_u[:, index], limits)
        finish(axes, plant.input_names[index])

    def _signal(
        self, axes: Axes, run: Array, label: str, best: Array, limits: tuple[float, float]
    ) -> None:
        canvas.draw_curve(axes, self._curve(run), BLUE, label)
        canvas.draw_curve(axes, self._curve(best), BLACK, "optimum", "--", 1)
        canvas.draw_limits(axes, *limits)

    def _output(self, name: str, axes: Axes) -> None:
        record = self._analysis.findings.record
        readings = record.readings[:, record.model.sensors.index(name)]
        canvas.draw_curve(axes, self._curve(readings), BLUE, "measured")
        finish(axes, name)

    def _reference(self, index: int, axes: Axes) -> None:
        trace, eta = self._trace, self._regret.eta
        canvas.draw_curve(axes, self._curve(trace.r[:, index]), ORANGE, "desired r", width=2.8)
        canvas.draw_curve(axes, self._curve(trace.v[:, index]), BLUE, "governed v")
        canvas.draw_curve(axes, self._curve(eta[:, index]), BLACK, "optimum η", "--", 1)
        finish(axes, f"reference: {self._plant.reference_names[index]}")

    def _events(self, axes: Axes) -> None:
        analysis, trace, period = self._analysis, self._trace, self._plant.sample_time
        flags = {
            "governor active": (analysis.governor_active, ORANGE),
            "violation": (analysis.broken.any(axis=1), RED),
            "recovering": (trace.mode == "recovering", SKY),
            "fallback": (analysis.on_fallback, PINK),
            "standby": (trace.on_standby, BLACK),
            "input saturated": (trace.clipped.astype(bool), GREEN),
            "outside bounds": (analysis.findings.left_bounds, BLUE),
        }
        events = {
            name: (trace.time[flag], trace.time[flag] + period, colour)
            for row, (name, (flag, colour)) in enumerate(flags.items())
            if row < 2 or flag.any()
        }
        if len(gaps := np.flatnonzero(np.diff(trace.step) > 1)):
            events["missing"] = (trace.time[gaps] + period, trace.time[gaps + 1], GREY)
        resolution = float(np.ptp(trace.time)) / BUCKETS
        for row, (starts, ends, colour) in enumerate(events.values()):
            if spans := merged_spans(starts, ends, resolution):
                axes.broken_barh(spans, (row - 0.3, 0.6), color=colour, linewidth=0)
            else:
                place = axes.get_yaxis_transform()
                axes.text(0.01, row, "never", color=GREY, va="center", transform=place)
        axes.set_yticks(range(len(events)), list(events), size="small")
        axes.set_ylim(len(events) - 0.5, -0.5)

    def _cumulative_regret(self, axes: Axes) -> None:
        canvas.draw_curve(axes, self._curve(self._regret.total.cumsum()), BLACK, "total", width=2.8)
        terms = self._regret.terms.items()
        for (name, term), colour in zip(terms, (GREEN, ORANGE, SKY), strict=True):
            canvas.draw_curve(axes, self._curve(term.cumsum()), colour, name)
        finish(axes, "cumulative regret")

    def _cost(self, axes: Axes) -> None:
        canvas.draw_curve(axes, self._curve(self._regret.cost), BLUE, "run")
        canvas.draw_curve(axes, self._curve(self._regret.optimal_cost), BLACK, "optimum", "--", 1)
        finish(axes, "cost per sample")

    def _path_lengths(self, axes: Axes) -> None:
        for points, *look in (
            (self._trace.r, ORANGE, "desired r", "-", 2.8),
            (self._trace.v, BLUE, "governed v", "-", 1.4),
            (self._regret.eta, BLACK, "optimum η", "--", 1),
        ):
            known, length = np.isfinite(points).all(axis=1), np.full(len(points), np.nan)
            moves = np.diff(points[known], axis=0, prepend=points[known][:1])
            length[known] = np.linalg.norm(moves, axis=1).cumsum()
            canvas.draw_curve(axes, self._curve(length), *look)  # type: ignore[arg-type]
        finish(axes, "path length")

    def _distance(self, axes: Axes) -> None:
        r, eta = self._trace.r, self._regret.eta
        lag = np.linalg.norm(r - eta, axis=1)
        left = np.append(np.nan, np.linalg.norm(r[1:] - eta[:-1], axis=1))
        left[1:][np.diff(self._trace.step) > 1] = np.nan
        canvas.draw_curve(axes, self._curve(lag), ORANGE, "before a step", width=2.8)
        canvas.draw_curve(axes, self._curve(left), GREEN, "after it, same cost")
        finish(axes, "distance from r to the optimum")

    def _margins(self, axes: Axes) -> None:
        margins, names = self._analysis.margins, self._plant.constraints.names
        least = np.nan_to_num(margins, nan=np.inf).min(axis=0)
        # An input at its limit is ordinary saturation, so such constraints come last.
        least = least + (self._plant.constraints.enforced & ~self._analysis.broken.any(axis=0))
        for index, colour in zip(
            least.argsort()[: canvas.MOST_LINES], canvas.COLOURS, strict=False
        ):
            canvas.draw_curve(
                axes, self._curve(100 * margins[:, index].clip(-1e200, 1e200)), colour, names[index]
            )
        axes.axhline(0, color=RED, linewidth=1, linestyle=":")
        finish(axes, "closest constraint margins (% of range)", columns=2)

    def _parameter(self, index: int, axes: Axes) -> None:
        canvas.draw_curve(axes, self._curve(self._trace.p[:, index]), BLUE)
        label_axis(axes, f"cost: {self._plant.cost_names[index]}")

    def _timing(self, axes: Axes) -> None:
        seconds = np.where(self._trace.step_time > 0, self._trace.step_time, np.nan)
        canvas.draw_curve(axes, self._curve(1e3 * seconds), BLUE, "step", width=0.7)
        axes.axhline(1e3 * self._plant.sample_time, color=RED, ls=":", lw=1, label="sample time")
        axes.set_yscale("log")
        finish(axes, "step time (ms)")

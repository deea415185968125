"""A run's summary in words, for the terminal and the report."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import chain

from ocorg_ros.estimator.changes import spelled
from ocorg_ros.report.findings_text import estimates, model_error
from ocorg_ros.report.verdict import next_steps, verdict
from ocorg_ros.report.words import MOST_LISTED, Row, Summary, duration, listed, number


def title(summary: Summary) -> str:
    """Names the plant and the length of the run."""
    return "{model}: {steps} samples of {sample_time:g} s".format(**summary)


def describe(summary: Summary, verbose: bool = False, has_report: bool = False) -> str:
    """The figures, then the verdict; `verbose` adds the loop's parts and the paper's terms."""
    figures = listed(title(summary), chain(facts(summary), details(summary) if verbose else ()))
    parts = [figures, textwrap.fill(verdict(summary), 96)]
    if steps := next_steps(summary, has_report):
        parts.append("\n".join(["Next:", *(f"  - {step}" for step in steps)]))
    return "\n\n".join(parts)


def facts(summary: Summary) -> Iterator[Row]:
    """What matters first: whether the limits held, and how close the cost came to the best."""
    yield from _limits(summary)
    yield from _cost(summary)
    yield from _standby(summary)
    yield from _hidden_cost(summary)
    yield from (("Stall", stall) for stall in summary["stalls"])
    yield from (("Problem", problem) for problem in summary["problems"])
    if unusual := _unusual_samples(summary):
        start = "; the run began outside the safe set" if summary["starts_outside_safe_set"] else ""
        yield "Recovery", unusual + start
    yield from _moved(summary)
    yield from estimates(summary)
    yield from model_error(summary)
    yield "Dynamic regret", f"{number(summary['regret'])}, the cost minus the best"
    if seconds := summary["forecast"]:
        yield "Forecast", f"{seconds:g} s; compare this regret only with runs that knew as much"
    span = "{steps} used, {missing_steps} missing (steps {first_step} to {last_step})"
    yield "Samples", span.format(**summary)
    if timing := summary["step_time"]:
        yield "Step time", _timing(timing)
    if summary["integration"]["method"] != "discrete":
        yield "Integration", summary["integration"]["description"]
    yield from (("Note", note) for note in summary["notes"])


def details(summary: Summary) -> Iterator[Row]:
    """The loop's parts, and the terms of the paper."""
    shown = {key: number(value) for key, value in summary.items() if not _is_nested(value)}
    yield "Loop", "{algorithm} planner, {safe_set} safe set, {governor} governor".format(**summary)
    terms = "planner {regret_oco}, governor {regret_governor}, tracking {regret_tracking}"
    yield "Regret's terms", terms.format(**shown)
    paths = "r {path_length}, v {governed_path_length}, optimum {optimal_path_length}"
    yield "Path length", paths.format(**shown)
    checked = "a second search reached it at {confirmed} of {samples} sample(s)"
    yield "Optimum", checked.format(**summary["optimum_check"])
    yield "Proposition 1", _contraction(summary["contraction"])
    for label, state, count in (
        ("Governor", "active", summary["governor_active_steps"]),
        ("Input", "saturated", summary["clipped_steps"]),
    ):
        yield label, f"{state} in {count} samples ({count / summary['steps']:.1%})"


def _is_nested(value: object) -> bool:
    return isinstance(value, (str, dict, list))


def _contraction(found: Summary) -> str:
    if found["reason"]:
        return f"does not apply: {found['reason']}"
    return (
        f"contraction {number(found['kappa'] or 0, '.4f')}, so planner regret <= "
        f"{number(found['regret_bound'], '.4g')} and path of r <= "
        f"{number(found['path_length_bound'], '.4g')}"
    )


def _limits(summary: Summary) -> Iterator[Row]:
    constraints = summary["constraints"]
    if summary["standby"]["steps"] == summary["steps"]:
        yield "Limits", "the loop was never in charge"
        return
    if not summary["violations"]:
        # An input at its limit is ordinary saturation, and no near miss.
        guarded = [item for item in constraints if not item["enforced"]] or constraints
        closest = min(guarded, key=lambda item: item["margin"] or 0)
        margin = f"{100 * max(closest['margin'] or 0, 0):.3g}% of its range away"
        yield (
            "Limits",
            f"all held; closest is {closest['name']}, {margin} at step {closest['step']}",
        )
        return
    yield "Limits", f"{summary['violations']} sample(s) BROKE A CONSTRAINT"
    broken = [item for item in constraints if item["violations"]]
    broken.sort(key=lambda item: item["first_violation"])
    for item in broken[:MOST_LISTED]:
        depth = "undefined" if item["margin"] is None else f"{-100 * item['margin']:.3g}%"
        when = f"{item['violations']} sample(s) from step {item['first_violation']}"
        yield "", f"{item['name']}: {when}; worst {depth} of its range"
    if len(broken) > MOST_LISTED:
        yield "", f"and {len(broken) - MOST_LISTED} more, which --json and --report list"


def _cost(summary: Summary) -> Iterator[Row]:
    regret, best = summary["regret"], summary["optimal_cost"]
    if regret is None or best is None:
        yield "Cost", "undefined"
        return
    shown = number(best if abs(best) > 1e-9 * abs(regret) else 0)
    sums = f"{number(summary['cost'])}, against {shown} at the best steady states"
    yield "Cost", f"{_gap(summary)} the best: {sums}" if _has_share(summary) else sums
    if summary["steps"] >= 10:
        yield "", f"{_gap(summary['last_tenth'])} the best in the last tenth of the run"
    if summary["states_are_estimated"]:
        yield "", "limits and cost are judged on estimated states"


def _standby(summary: Summary) -> Iterator[Row]:
    standby = summary["standby"]
    if standby["steps"]:
        yield "Standby", f"{standby['steps']} sample(s) not in charge, which no other figure counts"
        yield "", f"regret {number(standby['regret'])}, and {standby['violations']} beyond a limit"
    if count := summary["readings_set_aside"]:
        yield "Readings", f"{count} could not be true, and were set aside"


def _moved(summary: Summary) -> Iterator[Row]:
    """A fit to the whole run, where there is one, says more."""
    moved = [item for item in summary["moved"].items() if item[0] not in summary["estimates"]]
    for row, item in enumerate(moved[:MOST_LISTED]):
        yield "" if row else "Estimator moved", spelled(*item)
    if len(moved) > MOST_LISTED:
        yield "", f"and {len(moved) - MOST_LISTED} more, which --json lists"
    if len(moved) > 1:
        yield "", "those that act alike share an error; estimate:=NAME tries one alone"


def _has_share(sums: Summary) -> bool:
    """A share of next to nothing, as with a target that can be met, would say nothing."""
    best = abs(sums["optimal_cost"])
    return best > 1e-9 and abs(sums["regret"]) < 9.99 * best


def _gap(sums: Summary) -> str:
    regret, best = sums["regret"], abs(sums["optimal_cost"])
    if _has_share(sums):
        size = f"{round(100 * abs(regret) / best, 3):.3g}%"
    else:
        size = f"{abs(regret):.5g}"
    return f"{size} {'below' if regret < 0 else 'above'}"


def _hidden_cost(summary: Summary) -> Iterator[Row]:
    """Each sum that is large enough to show in the regret or in the cost."""
    hidden = {name: cost or 0.0 for name, cost in summary["hidden_cost"].items()}
    regret, best = (abs(summary[name] or 0.0) for name in ("regret", "optimal_cost"))
    least = max(1e-5 * best, 1e-5 * regret, 1e-12)
    if (cost := hidden["by_design"]) > least:
        is_robust = summary["model_error"]["declared_bounds"]
        cause = "the robust bounds keep" if is_robust else "the margin or the design keeps"
        yield "Out of reach", f"{cause} the loop from the optimum, which costs about {cost:.3g}"
    if (cost := hidden["by_reference_margin"]) > least:
        words = f"reference_margin hides a better optimum, which would save about {cost:.3g} more"
        yield "At the limits", words


def _unusual_samples(summary: Summary) -> str:
    counts = {
        "steering back to the safe set": summary["modes"].get("recovering", 0),
        "on the fallback input": summary["fallback_steps"],
    }
    return ", ".join(f"{count} sample(s) {name}" for name, count in counts.items() if count)


def _timing(timing: Summary) -> str:
    text = "median {}, 99% {}, max {}".format(
        *(duration(timing[key]) for key in ("median", "p99", "max"))
    )
    late = timing["over_sample_time"]
    return f"{text}; {late} longer than a sample" if late else text

"""A run in plain words: what happened, whether that is good, and what to try next.

The yardstick is the saving S = 1 - regret / (the regret of holding the first reference). It is 1
at the best steady states and 0 for a loop that does nothing, whatever the cost's unit or offset.
"""

from __future__ import annotations

from collections.abc import Iterator

from ocorg_ros.config.settings_table import SETTINGS
from ocorg_ros.report.words import Summary

#: Savings from which a run is called good, and is said to be at the optimum.
GOOD, AT_OPTIMUM = 0.5, 0.99
_MOST_SUGGESTIONS = 3
_BLOCKS = ("algorithm", "safe_set", "governor")
_NOTABLE = 0.25  # share of the regret from which a cause is named


def verdict(summary: Summary) -> str:
    """A few sentences, of which the first judges the run."""
    if summary["standby"]["steps"] == summary["steps"]:
        return "The loop was never in charge, so there is nothing to judge."
    faults = list(_faults(summary))
    if summary["violations"]:
        faults.insert(0, f"{summary['violations']} sample(s) broke a limit")
        sentences = [f"Not safe: {', and '.join(faults)}."]
    elif faults:
        sentences = [f"Look closer: all limits held, but {', and '.join(faults)}."]
    elif (saving(summary) or 0) >= GOOD:
        sentences = ["Good: all limits held."]
    else:
        sentences = ["Safe: all limits held."]
    sentences += _performance(summary)
    if summary["states_are_estimated"]:
        sentences.append("All this rests on estimated states.")
    if steps := summary["standby"]["steps"]:
        sentences.append(f"The {steps} sample(s) on standby do not count.")
    return " ".join(sentences)


def is_troubled(summary: Summary) -> bool:
    """Whether a limit broke, or something else went wrong."""
    return bool(summary["violations"]) or any(_faults(summary))


def next_steps(summary: Summary, has_report: bool = False) -> list[str]:
    """What to try, the most pressing first."""
    steps = list(_remedies(summary))
    steps += [] if has_report else ["Add --report run.html for the plots."]
    steps += [] if is_troubled(summary) else _improvements(summary)
    return steps[:_MOST_SUGGESTIONS]


def saving(sums: Summary) -> float | None:
    """S, of the run or of its last tenth; None if holding would have lost next to nothing."""
    regret, holding = sums["regret"], sums["regret_of_holding"]
    if regret is None or holding is None or holding <= 1e-6 * abs(sums["optimal_cost"]) + 1e-12:
        return None
    return 1 - regret / holding


def _faults(summary: Summary) -> Iterator[str]:
    if summary["problems"]:
        yield "the run reported a problem"
    if summary["model_error"]["steps_outside_bounds"]:
        yield "the plant left the declared bounds, so the guarantee did not hold"
    if summary["fallback_steps"]:
        yield "the fallback input was needed"
    if summary["stalls"]:
        yield "the reference stalled"
    if summary["optimum_check"]["note"]:
        yield "a better steady state exists than the one that the loop sought"
    if not summary["has_steady_optimum"]:
        yield "no steady state describes this problem, so the regret says little"


def _performance(summary: Summary) -> Iterator[str]:
    whole, last = saving(summary), saving(summary["last_tenth"])
    if not summary["has_steady_optimum"]:
        return
    if whole is None:
        if summary["optimal_path_length"] == 0:
            yield "The optimum never moved."
        return
    if whole > 1.005:
        yield "The loop did better than the best steady states, since transients pay on this plant."
    elif whole > 0:
        yield (
            f"Against staying at the first reference, the loop won {_percent(whole)} of what the "
            "best steady states would have saved."
        )
    else:
        yield "So far, moving has cost more than staying at the first reference would have."
    if whole < AT_OPTIMUM:
        yield f"The regret is mostly due to {_main_cause(summary)}."
        if last is not None and summary["steps"] >= 10:
            yield f"In the last tenth of the run, {_ending(last)}."


def _ending(last: float) -> str:
    if last > 2 - AT_OPTIMUM:
        return "the cost was below the best, as it can be while the plant still moves"
    return f"the plant was {'at' if last >= AT_OPTIMUM else 'short of'} the optimum"


def _main_cause(summary: Summary) -> str:
    if _share_by_design(summary) > 0.5:
        return "the margins that the loop keeps from the limits"
    if _moving_share(summary) > 0.5:
        return "the time that the plant took to move"
    return "the planner, whose reference was not the optimum"


def _share_by_design(summary: Summary) -> float:
    return _share(summary, summary["hidden_cost"]["by_design"])


def _moving_share(summary: Summary) -> float:
    return _share(summary, (summary["regret_governor"] or 0) + (summary["regret_tracking"] or 0))


def _share(summary: Summary, part: float | None) -> float:
    regret = summary["regret"] or 0.0
    return (part or 0.0) / regret if regret > 0 else 0.0


def _percent(share: float) -> str:
    """Never rounded up to 100%, nor down to 0%."""
    if not 0.01 <= share <= AT_OPTIMUM:
        return "under 1%" if share < 0.01 else f"over {AT_OPTIMUM:.0%}"
    return f"{share:.0%}"


def _remedies(summary: Summary) -> Iterator[str]:
    error = summary["model_error"]
    if summary["starts_outside_safe_set"]:
        yield "The plant began outside the safe set. Start it nearer to a steady state."
    elif summary["violations"] and not any(error["largest"].values()):
        yield "The model was exact, so check the design with `ocorg verify`."
    elif summary["violations"] and not error["declared_bounds"]:
        yield "Mend the model, raise margin, or declare error bounds: docs/commissioning.md."
    if error["steps_outside_bounds"]:
        yield "Design again with wider bounds: docs/commissioning.md."
    if summary["stalls"]:
        yield "Widen the constraint that the stall names. If that is far, try a longer horizon."


def _improvements(summary: Summary) -> Iterator[str]:
    settings, whole = summary["settings"], saving(summary)
    if whole is not None and whole < AT_OPTIMUM:
        if changed := [name for name in _BLOCKS if not _is_default(settings, name)]:
            yield f"Compare it with the default {' and '.join(changed)}."
        elif _share_by_design(summary) > _NOTABLE:
            yield "Lower margin, or the robust bounds, if the plant allows it."
        elif summary["optimal_path_length"] and not summary["forecast"]:
            yield "If the cost is known ahead, add forecast:=SECONDS to move early."
    if _is_default(settings, "plant") and not any(summary["model_error"]["largest"].values()):
        yield "The simulated plant was exact. `ocorg stress` shows what errors the loop survives."
    if _is_default(settings, "model"):
        yield "Bring your own plant: docs/own-plant.md."


def _is_default(settings: Summary, name: str) -> bool:
    return settings.get(name, SETTINGS[name].default) == SETTINGS[name].default

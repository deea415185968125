"""A run's figures as plain data: what `--json` prints."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from ocorg_ros.analysis.measures import Measures
from ocorg_ros.analysis.regret import path_length
from ocorg_ros.arrays import Array
from ocorg_ros.estimator.changes import changes
from ocorg_ros.loop.blocks import choose_governor
from ocorg_ros.plant.plant import Plant


def summarise(analysis: Measures) -> dict[str, Any]:
    """See `Analysis.summary`."""
    trace, regret, settings = analysis.trace, analysis.regret, analysis.setup.settings
    tenth = max(len(trace.step) // 10, 1)
    cost, best = np.where(regret.is_charged, [regret.cost, regret.optimal_cost], 0.0)
    with np.errstate(all="ignore"):
        figures: dict[str, Any] = {
            "model": analysis.plant.name,
            **{name: settings[name] for name in ("algorithm", "safe_set", "forecast")},
            "governor": choose_governor(
                settings, bool(analysis.findings.declared), analysis.plant.o
            ),
            "settings": settings.as_text(),
            "sample_time": analysis.plant.sample_time,
            "integration": _integration(analysis.setup.plant),
            "steps": len(trace.step),
            "missing_steps": trace.missing,
            "first_step": int(trace.step[0]),
            "last_step": int(trace.step[-1]),
            "cost": cost.sum(),
            "optimal_cost": best.sum(),
            "regret": regret.total.sum(),
            "regret_oco": regret.planner.sum(),
            "regret_governor": regret.governor.sum(),
            "regret_tracking": regret.tracking.sum(),
            "regret_of_holding": regret.holding.sum(),
            "last_tenth": {
                "regret_of_holding": regret.holding[-tenth:].sum(),
                "regret": regret.total[-tenth:].sum(),
                "optimal_cost": best[-tenth:].sum(),
            },
            "hidden_cost": asdict(analysis.hidden),
            "optimum_check": asdict(analysis.optimum_check),
            "has_steady_optimum": analysis.has_steady_optimum,
            "starts_outside_safe_set": trace.mode[0] == "recovering" or analysis.broken[0].any(),
            "states_are_estimated": trace.x_is_estimated,
            "path_length": path_length(trace.r),
            "governed_path_length": path_length(trace.v),
            "optimal_path_length": path_length(regret.eta),
            "contraction": asdict(analysis.contraction),
            "violations": analysis.broken.any(axis=1).sum(),
            "constraints": _constraints(analysis),
            "governor_active_steps": analysis.governor_active.sum(),
            "fallback_steps": analysis.on_fallback.sum(),
            "standby": {
                "steps": trace.on_standby.sum(),
                "regret": (regret.cost - regret.optimal_cost)[trace.on_standby].sum(),
                "violations": analysis.beyond_limits[trace.on_standby].any(axis=1).sum(),
            },
            "readings_set_aside": 0 if trace.set_aside is None else trace.set_aside.sum(),
            "clipped_steps": np.count_nonzero(trace.clipped),
            "modes": Counter(mode or "unknown" for mode in trace.mode.tolist()),
            "step_time": _timing(trace.step_time, analysis.plant.sample_time),
            **analysis.findings.summary(),
            "offsets": _last_values(analysis, "offset."),
            "moved": changes(analysis.setup.plant, _last_values(analysis, "estimate.")),
            "stalls": analysis.stalls,
            "problems": trace.problems,
            "notes": [*analysis.notes, *analysis.findings.notes()],
        }
    online = _last_values(analysis, "estimate.")
    for name, estimate in figures["estimates"].items():
        estimate["online"] = online.get(name)
    return plain(figures)


def plain(value: Any) -> Any:
    """Built-in types only, with None for NaN and infinity."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _integration(plant: Plant) -> dict[str, Any]:
    return asdict(plant.integration) | {"description": plant.integration.description}


def _last_values(analysis: Measures, prefix: str) -> dict[str, float]:
    return {
        name.removeprefix(prefix): values[-1]
        for name, values in analysis.corrections.items()
        if name.startswith(prefix)
    }


def _constraints(analysis: Measures) -> list[dict[str, Any]]:
    rows = analysis.regret.is_charged | analysis.trace.on_standby.all()
    steps, constraints = analysis.trace.step[rows], analysis.plant.constraints
    return [
        {
            "name": name,
            "enforced": enforced,
            "margin": margins.min(),
            "step": int(steps[margins.argmin()]),
            "violations": broken.sum(),
            "first_violation": int(steps[broken.argmax()]) if broken.any() else None,
        }
        for name, enforced, margins, broken in zip(
            constraints.names,
            constraints.enforced,
            analysis.margins[rows].T,
            analysis.broken[rows].T,
            strict=True,
        )
    ]


def _timing(seconds: Array, sample_time: float) -> dict[str, Any] | None:
    known = seconds[np.isfinite(seconds)]
    if not len(known):
        return None
    return {
        "mean": known.mean(),
        "median": np.median(known),
        "p99": np.percentile(known, 99),
        "max": known.max(),
        "over_sample_time": (known > sample_time).sum(),
    }

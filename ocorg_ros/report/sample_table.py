"""A run as a CSV file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ocorg_ros.analysis.result import Analysis
from ocorg_ros.analysis.rig_log import LogAnalysis
from ocorg_ros.arrays import Array
from ocorg_ros.report.files import write_table

_ROWS_PER_CHUNK = 10_000
_Columns = dict[str, NDArray[np.number]]


def write_samples(analysis: Analysis, path: str | Path) -> None:
    """A CSV row per sample, with every digit."""
    trace, regret, plant = analysis.trace, analysis.regret, analysis.plant
    states = plant.state_names[: plant.declared]
    columns: _Columns = {"step": trace.step.astype(np.int64), "time": trace.time}
    for prefix, names, values in (
        ("x", states, trace.x),
        ("u", plant.input_names, trace.u),
        ("r", plant.reference_names, trace.r),
        ("v", plant.reference_names, trace.v),
        ("eta", plant.reference_names, regret.eta),
        ("p", plant.cost_names, trace.p),
    ):
        columns |= _named(prefix, names, values)
    columns |= {
        "cost": regret.cost,
        "optimal_cost": regret.optimal_cost,
        "regret_oco": regret.planner,
        "regret_governor": regret.governor,
        "regret_tracking": regret.tracking,
        "margin": analysis.margins.min(axis=1),
    }
    if not np.array_equal(trace.measured, trace.x, equal_nan=True):
        columns |= _named("measured", states, trace.measured)
    model = analysis.findings.record.model
    columns |= _named(
        "measured", model.outputs, analysis.findings.record.readings[:, len(model.measured) :]
    )
    if trace.estimated is not None and (trace.estimated != trace.measured).any():
        columns |= _named("estimated", states, trace.estimated)
    corrections = analysis.corrections
    has_offsets = any(corrections[name].any() for name in corrections if name.startswith("offset."))
    columns |= {
        k: item for k, item in corrections.items() if has_offsets or not k.startswith("offset.")
    }
    if trace.on_standby.any():
        columns["standby"] = trace.on_standby.astype(np.int64)
    _write(Path(path), columns)


def write_log_samples(analysis: LogAnalysis, path: Path) -> None:
    """A CSV row per sample of a rig's log: the inputs, the readings and their simulation."""
    record, plant = analysis.record, analysis.setup.plant
    columns: _Columns = {"step": record.step, "time": analysis.time}
    columns |= {f"u.{name}": record.given(name) for name in plant.input_names}
    columns |= {
        f"disturbance.{name}": analysis.findings.corrected.given(name)
        for name in plant.disturbance_names
    }
    columns |= _named("measured", record.model.sensors, record.readings)
    _write(path, columns | _named("simulated", record.model.sensors, analysis.simulated))


def _named(prefix: str, names: Sequence[str], values: Array | None) -> dict[str, Array]:
    """Columns beyond the names, which are memory states, are left out."""
    pairs = zip(names, () if values is None else values.T, strict=False)
    return {f"{prefix}.{name}": column for name, column in pairs}


def _write(path: Path, columns: _Columns) -> None:
    def rows() -> Iterator[Sequence[float]]:
        for start in range(0, len(columns["step"]), _ROWS_PER_CHUNK):
            chunk = (item[start : start + _ROWS_PER_CHUNK].tolist() for item in columns.values())
            yield from zip(*chunk, strict=True)

    write_table(path, list(columns), rows())

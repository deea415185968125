"""What is measured of one run, sample by sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocorg_ros.analysis.identification.findings import Findings
from ocorg_ros.analysis.optimum_check import OptimumCheck
from ocorg_ros.analysis.regret import Regret
from ocorg_ros.analysis.regret_bound import Contraction
from ocorg_ros.arrays import Array
from ocorg_ros.loop.setup import Setup
from ocorg_ros.loop.trace import Trace
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE
from ocorg_ros.plant.plant import Plant


@dataclass(frozen=True)
class HiddenCost:
    """Sums of cost over the run, estimated from a sample of it.

    Args:
        by_reference_margin: What a steady state right at the limits would save beyond the optimum.
        by_design: The part of the regret that `margin` or the robust bounds force on the loop.
    """

    by_reference_margin: float
    by_design: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Measures:
    """A run and its figures. Arrays have one row per row of the trace.

    Args:
        setup: The settings and the model of the run.
        trace: The run.
        plant: The plant that the run is judged by: the simulated one, if there is one.
        regret: The optimum, the costs and the regret's three terms.
        hidden: What the margins and the robust bounds cost.
        optimum_check: What a second search made of the optimum.
        has_steady_optimum: False if only a transient could lower the cost, as for storage.
        contraction: The planner's observed contraction and the bounds that follow.
        margins: Each constraint's slack as a share of its range; negative where it is broken.
        findings: The model's error, its fitted parameters and the bounds that they suggest.
        stalls: A sentence for each time that the reference made no progress.
        notes: What a reader of the figures should know, as sentences.
    """

    setup: Setup
    trace: Trace
    plant: Plant
    regret: Regret
    hidden: HiddenCost
    optimum_check: OptimumCheck
    has_steady_optimum: bool
    contraction: Contraction
    margins: Array
    findings: Findings
    stalls: tuple[str, ...]
    notes: tuple[str, ...]

    @cached_property
    def beyond_limits(self) -> Array:
        """Per sample and constraint, whether it is exceeded. An undefined one is."""
        return ~(self.margins >= -VIOLATION_TOLERANCE)

    @cached_property
    def broken(self) -> Array:
        """The same while the loop was in charge: its violations."""
        return self.beyond_limits & self.regret.is_charged[:, None]

    @cached_property
    def governor_active(self) -> Array:
        """Per sample, whether a reference was desired and v differs from it."""
        r, v = self.trace.r, self.trace.v
        return np.isfinite(r).all(axis=1) & (v != r).any(axis=1) & self.regret.is_charged

    @cached_property
    def on_fallback(self) -> Array:
        """Per sample, whether the fallback input applied while the loop was in charge."""
        return np.isnan(self.trace.v).any(axis=1) & self.regret.is_charged

    @cached_property
    def corrections(self) -> dict[str, Array]:
        """The estimator's columns by name, without the offsets of memory states, which are zero."""
        trace, memory = self.trace, self.plant.state_names[self.plant.declared :]
        if trace.correction is None:
            return {}
        columns = dict(zip(trace.correction_names, trace.correction.T, strict=True))
        return {k: item for k, item in columns.items() if k.removeprefix("offset.") not in memory}

    @property
    def failed(self) -> bool:
        """Whether the run broke a constraint or reported a problem."""
        return bool(self.broken.any() or self.trace.problems)

"""Constraint tightening: how far a constraint h may be from its prediction, by the filter.

    for all constraints:  1.5 times the peak innovation, times |∂h/∂x|; it adds to the margin
    for each:             3 σ,  σ² = (∂h/∂z) P (∂h/∂z)'

Here z holds the unmeasured states and the estimated parameters, whose errors may never show in an
innovation, and P is their covariance. The governor keeps the larger of the two clear of the limit.
"""

from __future__ import annotations

from math import inf, sqrt

from ocorg_ros.closed_loop.formulas import MOST_DOUBT, Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.estimator.adaptation_kernels import LEAST_NOISE
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.symbolic.array_kernels import add_outer, fill, put, transpose
from ocorg_ros.symbolic.kernels import kernel

DEVIATIONS = 3.0
#: As shares of a constraint's scale: the tightening that makes the governor hold the reference
#: at the start, and the uncertainty below which that ends.
UNKNOWN, KNOWN = 1.0, 0.02


@kernel
def set_tightening(model: Formulas, loop: Loop, memory: Filter) -> None:
    """Write `loop.doubt`: the common term, then each 3 σ, as shares of the constraints' scales."""
    fill(loop.doubt, 0.0)
    if memory.samples < memory.longest_wait and is_unconverged(model, memory):
        loop.doubt[0] = UNKNOWN
        return
    memory.longest_wait = 0
    if not memory.filters:
        return
    for k in range(len(memory.channels)):
        place = memory.channels[k]
        exposure = (
            memory.exposure[place] if place < model.STATES else 1.0 / memory.channel_scales[k]
        )
        loop.doubt[0] = max(loop.doubt[0], min(exposure * memory.peak_innovation[k], MOST_DOUBT))
    slopes, hidden = memory.hidden_slopes, memory.hidden
    for k in range(len(loop.doubt) - 1):
        variance = 0.0
        for i in range(len(hidden)):
            for j in range(len(hidden) if slopes[k, i] != 0.0 else 0):
                variance += slopes[k, i] * memory.covariance[hidden[i], hidden[j]] * slopes[k, j]
        loop.doubt[1 + k] = DEVIATIONS * sqrt(variance) if 0.0 < variance < inf else 0.0


@kernel
def is_unconverged(model: Formulas, memory: Filter) -> bool:
    """Whether 2 σ of an unmeasured state would move a constraint by more than KNOWN.

    P is first conditioned on the held parameters, since waiting at rest would not reveal those.
    """
    given = memory.conditional[:]
    transpose(given, memory.covariance)
    for j in range(2 * model.STATES, len(given)):
        if memory.is_held[j] * given[j, j] > (LEAST_NOISE * memory.scales[j]) ** 2:
            put(memory.gain, given[j])
            add_outer(given, -1.0 / given[j, j], memory.gain)
    for j in range(model.STATES):
        if 2.0 * memory.is_unmeasured[j] * memory.exposure[j] * sqrt(abs(given[j, j])) > KNOWN:
            return True
    return False

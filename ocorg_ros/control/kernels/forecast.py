"""Kernel that forecasts each cost parameter from its past.

Level and slope are tracked by filters of doubling memory. The estimate starts as the calmest
one and moves only as far as each quicker one proves beyond its own noise. So a clean signal is
followed at once and a noisy one is averaged. A jump moves every level and no slope.

A row of `memory` belongs to one parameter. It holds the entries named below, then each
filter's level and slope, then the sizes of the recent surprises.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    sqrt: Any
    unpack: Any

LAST, PAST_SLOPE, PAST_SQUARE, CAME_TRUE, PREDICTED = 0, 1, 2, 3, 4
FILTERS_START = 5
FILTERS = 9
SURPRISES_START = FILTERS_START + 2 * FILTERS
CONFIDENCE = 2.5  # standard errors
SURPRISE_PER_SIGMA = 3.1  # the third largest of about a hundred increments of white noise


def usual_surprise(state: Any) -> float:
    """The third largest recent surprise: two jumps are events, three are the signal's nature."""
    first = second = third = 0.0
    for size in state[SURPRISES_START:]:
        if size > third:
            first, second, third = (
                max(first, size),
                min(first, max(second, size)),
                min(second, size),
            )
    return third


def forecast(memory: Any, count: int, values: Any, lead: float, low: Any, high: Any) -> Any:
    """Take in sample number `count`, from 1, and return the values `lead` samples on."""
    result = np.zeros(len(values))
    observed = unpack(values)
    for row in range(len(observed)):
        state, value = unpack(memory[row]), observed[row]
        if count == 1:
            state[LAST] = value
            for k in range(FILTERS):
                state[FILTERS_START + 2 * k] = value
        usual = usual_surprise(state)
        surprise = value - state[LAST] - state[FILTERS_START + 5]
        jump = surprise if abs(surprise) > 2.0 * usual else 0.0
        state[SURPRISES_START + count % (len(state) - SURPRISES_START)] = abs(surprise)
        level, ahead = track(state, count, value, jump, lead, usual / SURPRISE_PER_SIGMA)
        trust = skill(state, value - state[LAST] - jump, (ahead - level) / lead, lead)
        state[LAST] = value
        result[row] = min(max(level + trust * (ahead - level), low[row]), high[row])
        memory[row] = state
    return result


def track(state: Any, count: int, value: float, jump: float, lead: float, sigma: float) -> Any:
    """Update the filters, slowest first; return the estimates for now and for `lead` samples on."""
    now = ahead = 0.0
    for k in range(FILTERS - 1, -1, -1):
        at, forgetting = FILTERS_START + 2 * k, 1.0 / (1 << k)
        expected = state[at] + state[at + 1] + jump
        # While there are few samples, the gains are those of a straight-line fit to all.
        fit = 1.0 / (count * (count + 1.0))
        level = expected + max(forgetting * (2.0 - forgetting), (4.0 * count - 2.0) * fit) * (
            value - expected
        )
        slope = state[at + 1] + max(forgetting * forgetting, min(6.0 * fit, 1.0)) * (
            value - expected
        )
        state[at], state[at + 1] = level, slope
        if k == FILTERS - 1:
            now = ahead = level
        span = min(float(count), 3.5 / forgetting - 1.5)
        doubt = CONFIDENCE * sigma * sqrt(4.0 / span)
        now = min(max(now, level - doubt), level + doubt)
        doubt *= sqrt(1.0 + 3.0 * lead / span * (1.0 + lead / span))
        ahead = min(max(ahead, level + lead * slope - doubt), level + lead * slope + doubt)
    return now, ahead


def skill(state: Any, change: float, slope: float, lead: float) -> float:
    """The share of recent slopes that came true: 1 on a ramp, 0 on a random walk."""
    keep, blend = 1.0 - 1.0 / (10.0 * lead + 50.0), 1.0 / (1.0 + lead / 4.0)
    state[CAME_TRUE] = keep * state[CAME_TRUE] + state[PAST_SLOPE] * change
    state[PREDICTED] = keep * state[PREDICTED] + state[PAST_SQUARE]
    state[PAST_SLOPE] += blend * (slope - state[PAST_SLOPE])
    state[PAST_SQUARE] += blend * (slope * slope - state[PAST_SQUARE])
    if not state[PREDICTED] > 1e-200:
        return 0.0
    return min(max(state[CAME_TRUE] / state[PREDICTED], 0.0), 1.0)

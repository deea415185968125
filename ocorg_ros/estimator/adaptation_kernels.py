"""Kernels that find the filter's noise levels from its innovations ν: covariance matching.

    R = mean of ½(ν - ν_before)²            which a slow error of the model does not raise
    q = STATE_NOISE² R + (mean ν)² - chance   so the filter speeds up while it has a bias

Each heuristic here is kept for the reason beside its constant. docs/estimation.md has the runs.
"""

from __future__ import annotations

from math import inf

from ocorg_ros.closed_loop.formulas import MOST_DOUBT, Formulas
from ocorg_ros.estimator.filter import STATE_NOISE, Filter
from ocorg_ros.estimator.plausibility_kernels import rounding_of
from ocorg_ros.symbolic.kernels import kernel

#: Of a channel's scale. With less, rounding-sized errors would move the parameters a long way.
LEAST_NOISE = 1e-4
NOISE_MEMORY, BIAS_MEMORY = 50.0, 5.0  # samples
#: In variances. Without the bias in q, a step in the model's error is learnt too late.
BIAS_BY_CHANCE = 6.0 / (2.0 * BIAS_MEMORY - 1.0)
#: In variances, beyond the noise: an innovation that is a push, or a reading that has moved.
BEYOND_NOISE = 25.0
#: The governor keeps this multiple of the largest recent innovation clear of each limit, and
#: forgets it over so many samples. Without that, a limit is hit while an error is being learnt.
WORSE_TO_COME, SURPRISE_MEMORY = 1.5, 300.0


@kernel
def learn(model: Formulas, memory: Filter, k: int, innovation: float, variance: float) -> bool:
    """Update a channel's noise, bias and drive. Returns whether this innovation is a jump."""
    noise, bias, scale = float(memory.noise[k]), float(memory.bias[k]), memory.channel_scales[k]
    memory.heard[k] += 1
    surprise = min(WORSE_TO_COME * abs(innovation), MOST_DOUBT * scale)
    memory.surprise[k] = max(surprise, memory.surprise[k] * (1.0 - 1.0 / SURPRISE_MEMORY))
    is_large = innovation * innovation > BEYOND_NOISE * variance
    is_jump = is_large and (not memory.has_jumped[k] or memory.plausibility.wild[k] > 0)
    memory.has_jumped[k] = is_large
    if memory.heard[k] > 1 and not memory.is_noise_given[k]:
        jitter = min(0.5 * (innovation - memory.innovation[k]) ** 2, 9.0 * noise)
        noise += (jitter - noise) / min(memory.heard[k], NOISE_MEMORY)
    if not is_jump:
        bias += (innovation - bias) / BIAS_MEMORY
    rounding = rounding_of(model, memory.plausibility, k)
    noise = memory.noise[k] = max(noise, (LEAST_NOISE * scale) ** 2, rounding * rounding / 3.0)
    memory.bias[k], memory.innovation[k] = bias, 0.0 if is_jump else innovation
    by_chance = BIAS_BY_CHANCE * noise + rounding * rounding  # rounding does not average out
    memory.drive[k] = STATE_NOISE**2 * noise + max(bias * bias - by_chance, 0.0)
    return is_jump


@kernel
def rests(model: Formulas, memory: Filter) -> bool:
    """Whether the readings, or those expected, have long stayed within their noise of one point.

    Noise that the feedback passes on would count as excitation, and the parameters would drift.
    """
    anchor, memory.rested = memory.anchor, memory.rested + 1
    for k in range(len(memory.channels)):
        expected = memory.expected[memory.channels[k]]
        gap = min(abs(expected - anchor[0, k]), abs(memory.y[k] - anchor[1, k]))
        if abs(memory.y[k]) < inf and not gap * gap < BEYOND_NOISE * memory.noise[k]:
            anchor[0, k], anchor[1, k], memory.rested = expected, memory.y[k], 0
    return memory.rested > NOISE_MEMORY

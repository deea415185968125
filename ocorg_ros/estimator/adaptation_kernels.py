"""Adaptive Kalman filtering by covariance matching: each channel's noise from its innovations ν.

    R = mean of ½ (ν - ν_before)²                    a slow error of the model does not raise it
    q = STATE_NOISE² R + max(b² - b_chance², 0)      b = mean ν; a bias speeds the filter up

The means are exponential. A chi-square gate, ν² / S > 25 for the innovation's variance S, tells a
jump of the state from noise. docs/estimation.md shows what happens without each rule.
"""

from __future__ import annotations

from math import inf

from ocorg_ros.closed_loop.formulas import MOST_DOUBT, Formulas
from ocorg_ros.estimator.filter import STATE_NOISE, Filter
from ocorg_ros.estimator.plausibility_kernels import quantisation_error
from ocorg_ros.symbolic.kernels import kernel

#: The least √R, as a share of a channel's scale. With less, rounding would move the parameters.
LEAST_NOISE = 1e-4
#: The time constants of the means R and b, in samples.
NOISE_MEMORY, BIAS_MEMORY = 50.0, 5.0
#: b_chance² / R: six times the variance of that mean for white noise.
BIAS_BY_CHANCE = 6.0 / (2.0 * BIAS_MEMORY - 1.0)
#: On ν² / S, which has one degree of freedom: five standard deviations.
CHI_SQUARE_GATE = 25.0
#: The constraints are tightened by this multiple of the peak |ν|, which decays with this time
#: constant in samples. Without that, a limit is hit while an error is being learnt.
PEAK_FACTOR, PEAK_MEMORY = 1.5, 300.0


@kernel
def adapt_noise(
    model: Formulas, memory: Filter, k: int, innovation: float, variance: float
) -> bool:
    """Update channel k's R, b and q. Returns whether ν is a jump: the first to fail the gate."""
    noise, bias, scale = float(memory.noise[k]), float(memory.bias[k]), memory.channel_scales[k]
    memory.counts[k] += 1
    peak = min(PEAK_FACTOR * abs(innovation), MOST_DOUBT * scale)
    memory.peak_innovation[k] = max(peak, memory.peak_innovation[k] * (1.0 - 1.0 / PEAK_MEMORY))
    is_large = innovation * innovation > CHI_SQUARE_GATE * variance
    is_jump = is_large and (not memory.has_jumped[k] or memory.plausibility.outliers[k] > 0)
    memory.has_jumped[k] = is_large
    if memory.counts[k] > 1 and not memory.is_noise_given[k]:
        jitter = min(0.5 * (innovation - memory.innovation[k]) ** 2, 9.0 * noise)
        noise += (jitter - noise) / min(memory.counts[k], NOISE_MEMORY)
    if not is_jump:
        bias += (innovation - bias) / BIAS_MEMORY
    rounding = quantisation_error(model, memory.plausibility, k)
    noise = memory.noise[k] = max(noise, (LEAST_NOISE * scale) ** 2, rounding * rounding / 3.0)
    memory.bias[k], memory.innovation[k] = bias, 0.0 if is_jump else innovation
    by_chance = BIAS_BY_CHANCE * noise + rounding * rounding  # rounding does not average out
    memory.process_noise[k] = STATE_NOISE**2 * noise + max(bias * bias - by_chance, 0.0)
    return is_jump


@kernel
def is_at_rest(model: Formulas, memory: Filter) -> bool:
    """Whether the readings, or their predictions, have long stayed within 5 √R of one point.

    Without persistent excitation, noise in the feedback would make the parameters drift.
    """
    rest_point, memory.samples_at_rest = memory.rest_point, memory.samples_at_rest + 1
    for k in range(len(memory.channels)):
        expected = memory.expected[memory.channels[k]]
        gap = min(abs(expected - rest_point[0, k]), abs(memory.y[k] - rest_point[1, k]))
        if abs(memory.y[k]) < inf and not gap * gap < CHI_SQUARE_GATE * memory.noise[k]:
            rest_point[0, k], rest_point[1, k], memory.samples_at_rest = expected, memory.y[k], 0
    return memory.samples_at_rest > NOISE_MEMORY

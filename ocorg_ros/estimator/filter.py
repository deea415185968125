"""The augmented-state extended Kalman filter (EKF): its model, its memory and its priors.

    x+ = f(x, ū, θ) + d + noise      the state
    ū  = (1 - δ) u + δ u_before      the input, if commands act δ samples late
    d+ = d + noise                   an additive error: the filter is a disturbance observer
    θ+ = θ + noise                   the parameters, the inputs' gains and δ
    y  = c(x, u, θ) + noise          the readings

It estimates z = (x, w), with covariance P. The correction w is d, θ and then the measured
disturbances. A channel is a measured state or output. Per channel, `adaptation_kernels.py` finds
the noise variance R and a process noise q, and Q = diag(`noise_map` q + `drift`).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.closed_loop.formulas import STEEP
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.angle_kernels import Angles
from ocorg_ros.estimator.observability import Linearised, analyse
from ocorg_ros.estimator.plausibility_kernels import LEAST_LAG, Plausibility
from ocorg_ros.estimator.speed_kernels import Speeds
from ocorg_ros.estimator.tuning import Tuning
from ocorg_ros.symbolic.kernels import Record

#: Prior standard deviations, as shares of a scale: of a sensor's noise, and an unmeasured state.
_FIRST_NOISE, _FIRST_UNMEASURED = 1e-3, 0.1
#: Likewise of a parameter, and of one that the setting `estimate` names.
_UNCERTAINTY, _NAMED_UNCERTAINTY = 0.05, 0.2
#: That of δ, in samples. It lies between 0 and 1.
_DELAY_UNCERTAINTY = 0.5
#: The standard deviation of x's process noise, over that of the sensor's noise.
STATE_NOISE = 0.02
#: That of d's process noise, over that of x's. It sets the disturbance observer's bandwidth.
_OFFSET_NOISE = 0.1
#: The step of the finite differences, as a share of a scale.
DIFFERENCE = 1e-5


@dataclass(eq=False)
class Filter(Record):
    """The filter's state and working memory. A signal's scale is about its range."""

    #: This sample's readings, and the last command.
    y: Array
    u: Array
    #: The input that was due to act in the sample before, and ū.
    u_before: Array
    acting: Array
    #: The index of δ in z, or -1.
    delay: int
    #: z and P; and each entry's scale and bounds.
    estimate: Array
    covariance: Array
    scales: Array
    low: Array
    high: Array
    #: The state whose d is at its bound in this sample, or -1.
    at_bound: Indices
    samples: int
    #: False while the input is unknown: w is then frozen, and Q of x grows by `input_variance`.
    learns: bool
    input_variance: Array
    #: Whether this sample's readings are the first real ones after a driver's placeholders.
    has_restarted: bool
    #: Per channel, the innovation that shows such a restart; and the diagonal of the prior P.
    restart_thresholds: Array
    first_variances: Array
    #: Whether a speed sensor has been found faulty in this sample.
    has_lost_speed: bool
    #: The number of the model's own states. Those after them are past commands, known exactly.
    declared: int
    #: The most samples that the governor waits for the unmeasured states to converge.
    longest_wait: int
    #: Whether the loop gets the estimate of w; and that of the measured states, or their readings.
    corrects: bool
    filters: bool
    #: Each channel's index among states and outputs; and the entries of z to differentiate by.
    channels: Indices
    uncertain: Indices
    #: Q = diag(noise_map q + drift). `drift` is from the setting `estimator.drift_time`.
    noise_map: Array
    drift: Array
    #: 1 for the parameters that are not updated at rest: Schmidt's consider parameters.
    is_held: Array
    #: The predicted and the real readings when that rest began, and its length.
    rest_point: Array
    samples_at_rest: int
    #: Per state: the largest |∂h/∂x| of any scaled constraint h, and 1 if it has no sensor.
    exposure: Array
    is_unmeasured: Array
    #: The entries of z that move a constraint and have no sensor, and ∂h/∂z for those.
    hidden: Indices
    hidden_slopes: Array
    plausibility: Plausibility
    speeds: Speeds
    angles: Angles
    #: Per channel: its scale, R, 1 if R is set by the user, and the mean innovation.
    channel_scales: Array
    noise: Array
    is_noise_given: Array
    bias: Array
    #: Per channel: a decaying peak of the innovation ν, q, the last ν, the readings taken so far,
    #: and 1 if the last ν failed the chi-square gate.
    peak_innovation: Array
    process_noise: Array
    innovation: Array
    counts: Indices
    has_jumped: Indices
    #: H = ∂y/∂z, F = ∂x+/∂z, F' and F P.
    slopes: Array
    jacobian: Array
    jacobian_t: Array
    product: Array
    #: Working memory: P given the held parameters, the last z, the update of z, P H', and the
    #: predicted states and outputs, at z and at a perturbed z.
    conditional: Array
    before: Array
    change: Array
    gain: Array
    expected: Array
    moved: Array


def new_filter(system: System, adapts: bool, tuning: Tuning) -> Filter:
    """The first estimate and covariance, the bounds on z, and the structure of Q."""
    linear, has_offset, largest_offsets = analyse(system)
    plant, sensors = system.plant, system.sensors
    n, channels, names = plant.n, sensors.channels, sensors.estimated
    tuning.check(sensors.names[: len(channels)], names)
    state_scales = system.design.steady_states.scales[:n]
    scales = np.concatenate(
        [state_scales, state_scales, linear.parameter_scales, np.ones(len(sensors.disturbances))]
    )
    size, parameters = len(scales), np.arange(2 * n, 2 * n + len(names))
    low, high = np.full((2, size), np.inf) * [[-1], [1]]
    high[n : 2 * n] = largest_offsets
    low[n : 2 * n] = -high[n : 2 * n]
    deviations, drift, is_held = np.zeros((3, size))
    deviations[: plant.declared] = _FIRST_UNMEASURED * state_scales[: plant.declared]
    deviations[channels[channels < n]] = 10 * _FIRST_NOISE * scales[channels[channels < n]]
    noise_map = (
        _noise_map(system, linear, has_offset, size)
        * np.outer(scales, 1 / linear.channel_scales) ** 2
    )
    delay = next((j for j, name in enumerate(names, 2 * n) if plant.is_delay(name)), -1)
    for j, name in zip(parameters, names, strict=True):
        usual = _NAMED_UNCERTAINTY if name in sensors.suspected else _UNCERTAINTY
        usual = _DELAY_UNCERTAINTY if j == delay else usual
        low[j], high[j] = plant.parameter_range(name)
        deviations[j] = tuning.uncertainty.get(name, usual * scales[j])
        noise_map[j] *= min(deviations[j] / (usual * scales[j]), 1.0) ** 2
        drift[j] = deviations[j] ** 2 * plant.sample_time / tuning.drift_time.get(name, np.inf)
        is_held[j] = not (name in sensors.suspected or drift[j])
    slopes = np.zeros((len(channels), size))
    slopes[np.flatnonzero(channels < n), channels[channels < n]] = 1.0
    given = np.array([tuning.noise.get(name, np.nan) for name in sensors.names[: len(channels)]])
    noise = np.where(np.isnan(given), _FIRST_NOISE * linear.channel_scales, given) ** 2
    readable, speeds = n + len(plant.output_names), Speeds.of(system)
    pairs = np.array([speeds.positions, speeds.speeds])[:, : speeds.count]
    is_paired = np.isin(np.arange(len(channels)), pairs[:, pairs[1] >= 0])
    hidden = np.array(system.hidden or [0], dtype=np.int64)  # C has no empty array
    return Filter(
        y=np.zeros(len(sensors.names)),
        u=plant.initial_input,
        u_before=plant.initial_input,
        acting=plant.initial_input,
        delay=delay,
        estimate=np.concatenate([plant.initial_state, system.neutral]),
        covariance=np.diag(deviations**2),
        scales=scales,
        low=low,
        high=high,
        at_bound=np.array([-1], dtype=np.int64),
        samples=0,
        learns=True,
        input_variance=(np.minimum(linear.authority, 1.0) * state_scales) ** 2,
        has_restarted=False,
        # A load changes a speed quickly, so for these two it is the position's leap that counts.
        restart_thresholds=np.where(is_paired, np.inf, LEAST_LAG * linear.channel_scales),
        first_variances=deviations**2,
        has_lost_speed=False,
        declared=plant.declared,
        longest_wait=2 * system.design.horizon if sensors.unmeasured else 0,
        corrects=adapts,
        filters=adapts and not system.design.options.robust,
        channels=channels,
        uncertain=np.concatenate([np.arange(plant.declared), parameters]),
        noise_map=noise_map,
        drift=drift,
        is_held=is_held,
        rest_point=np.full((2, len(channels)), np.inf),
        samples_at_rest=0,
        exposure=np.minimum(system.exposure.at_rest.max(axis=0), STEEP / state_scales),
        is_unmeasured=1.0 * np.isin(plant.state_names, sensors.unmeasured),
        hidden=hidden,
        hidden_slopes=system.exposure.at_limit[:, hidden],
        plausibility=Plausibility.of(system, linear),
        speeds=speeds,
        angles=Angles.of(system),
        channel_scales=linear.channel_scales,
        noise=noise,
        is_noise_given=1.0 * ~np.isnan(given),
        peak_innovation=np.zeros(len(channels)),
        bias=np.zeros(len(channels)),
        process_noise=STATE_NOISE**2 * noise,
        innovation=np.zeros(len(channels)),
        counts=np.zeros(len(channels), dtype=np.int64),
        has_jumped=np.zeros(len(channels), dtype=np.int64),
        slopes=slopes,
        jacobian=np.zeros((n, size)),
        jacobian_t=np.eye(size, n, -n),
        product=np.zeros((n, size)),
        conditional=np.zeros((size, size) if sensors.unmeasured else (1, 1)),
        before=np.concatenate([plant.initial_state, system.neutral]),
        change=np.zeros(size),
        gain=np.zeros(size),
        expected=np.zeros(readable),
        moved=np.zeros(readable),
    )


def _noise_map(system: System, linear: Linearised, has_offset: Mask, size: int) -> Array:
    """∂Q/∂q between scaled signals. A measured state takes its own q; the rest, the mean."""
    n, channels = system.plant.n, system.sensors.channels
    noise_map = np.zeros((size, len(channels)))
    noise_map[: system.plant.declared] = 1 / len(channels)
    noise_map[channels[channels < n]] = np.eye(len(channels))[channels < n]
    noise_map[n : 2 * n] = _OFFSET_NOISE**2 * noise_map[:n] * has_offset[:, None]
    # A parameter's effect drifts no faster than an offset, or it would follow every late command.
    rates = _OFFSET_NOISE / np.maximum(np.abs(linear.e).max(axis=(0, 1)), _OFFSET_NOISE)
    noise_map[2 * n : 2 * n + len(rates)] = rates[:, None] ** 2 / len(channels)
    return noise_map

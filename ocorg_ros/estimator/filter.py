"""The augmented-state extended Kalman filter: its memory, and its priors for a plant.

    x+ = f(x, ū, θ) + d + noise      the state
    ū  = (1 - δ) u + δ u_before      the input, if commands act δ samples late
    d+ = d + noise                   an additive error
    θ+ = θ + noise                   the parameters, the inputs' gains and δ
    y  = c(x, u, θ) + noise          the readings

A channel is a measured state or output. Its noise R and its drive q are found online, and the
process noise is Q = diag(`spread` q).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.closed_loop.formulas import STEEP
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.angle_kernels import Angles
from ocorg_ros.estimator.observability import Linearised, analyse
from ocorg_ros.estimator.plausibility_kernels import LEAST_LAG, Plausibility
from ocorg_ros.estimator.sensor_checks import new_plausibility, new_speeds
from ocorg_ros.estimator.speed_kernels import Speeds
from ocorg_ros.estimator.tuning import Tuning
from ocorg_ros.symbolic.kernels import Record

#: Standard deviations at the start, of each scale: a sensor's noise, and a state without a sensor.
_FIRST_NOISE, _FIRST_UNMEASURED = 1e-3, 0.1
#: Those of a parameter: most are about right, and one that `estimate` names is in doubt.
_UNCERTAINTY, _NAMED_UNCERTAINTY = 0.05, 0.2
#: That of δ, which is anywhere from 0 to 1.
_DELAY_UNCERTAINTY = 0.5
#: Per sample, the deviation of x from the model, beside the sensors' noise.
STATE_NOISE = 0.02
#: Beside that, the change of d; this sets its rate of convergence.
_OFFSET_NOISE = 0.1


@dataclass(eq=False)
class Filter(Record):
    """`estimate` is x and then w: d, θ and the measured disturbances."""

    #: This sample's readings, and the last command.
    y: Array
    u: Array
    #: The input that the model has acting in the last sample, and ū.
    u_before: Array
    acting: Array
    #: The place of δ in the estimate, or -1.
    delay: int
    estimate: Array
    covariance: Array
    scales: Array
    low: Array
    high: Array
    #: The state whose additive error is at its bound in this sample, or -1.
    bounded: Array
    samples: int
    #: False while the input is unknown: w then stays, and each state gains the variance `reach`.
    learns: bool
    reach: Array
    #: Whether this sample's readings are the first real ones after a driver's placeholders.
    has_restarted: bool
    #: Per channel, the innovation that shows that; and the variances to start from again.
    surprising: Array
    first_variances: Array
    #: Whether this sample has shown a speed's reading to be dead.
    has_lost_speed: bool
    #: The states after these are past commands, which are known exactly.
    declared: int
    #: Samples for which the governor may be kept waiting.
    patience: int
    #: Whether the loop gets the estimated error, and the measured states as filtered.
    corrects: bool
    filters: bool
    #: Each channel's place among states and outputs, and the entries to differentiate by.
    channels: Array
    uncertain: Array
    #: Per entry of the estimate: the variance that it gains from each channel's drive, and from
    #: its `drift_time`.
    spread: Array
    drift: Array
    #: 1 for the entries that are not updated at rest; where that rest began, and its samples.
    is_held: Array
    anchor: Array
    rested: int
    #: Per state, the most that a constraint changes with it.
    exposure: Array
    is_unmeasured: Array
    #: The system's `hidden`, and the constraints' slopes by those entries.
    hidden: Array
    hidden_slopes: Array
    plausibility: Plausibility
    speeds: Speeds
    angles: Angles
    #: Per channel.
    channel_scales: Array
    noise: Array
    is_noise_given: Array
    bias: Array
    #: By how much the next prediction may be off, going by recent innovations.
    surprise: Array
    drive: Array
    innovation: Array
    heard: Array
    has_jumped: Array
    #: The Jacobians of the readings and of the next state, and the latter's transpose.
    slopes: Array
    forward: Array
    backward: Array
    product: Array
    conditional: Array
    before: Array
    change: Array
    gain: Array
    expected: Array
    moved: Array


def new_filter(system: System, adapts: bool, tuning: Tuning) -> Filter:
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
    spread = (
        _spread(system, linear, has_offset, size) * np.outer(scales, 1 / linear.channel_scales) ** 2
    )
    delay = next((j for j, name in enumerate(names, 2 * n) if plant.is_delay(name)), -1)
    for j, name in zip(parameters, names, strict=True):
        usual = _NAMED_UNCERTAINTY if name in sensors.suspected else _UNCERTAINTY
        usual = _DELAY_UNCERTAINTY if j == delay else usual
        low[j], high[j] = plant.parameter_range(name)
        deviations[j] = tuning.uncertainty.get(name, usual * scales[j])
        spread[j] *= min(deviations[j] / (usual * scales[j]), 1.0) ** 2
        drift[j] = deviations[j] ** 2 * plant.sample_time / tuning.drift_time.get(name, np.inf)
        is_held[j] = not (name in sensors.suspected or drift[j])
    slopes = np.zeros((len(channels), size))
    slopes[np.flatnonzero(channels < n), channels[channels < n]] = 1.0
    given = np.array([tuning.noise.get(name, np.nan) for name in sensors.names[: len(channels)]])
    noise = np.where(np.isnan(given), _FIRST_NOISE * linear.channel_scales, given) ** 2
    readable, speeds = n + len(plant.output_names), new_speeds(system)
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
        bounded=np.array([-1], dtype=np.int64),
        samples=0,
        learns=True,
        reach=(np.minimum(linear.authority, 1.0) * state_scales) ** 2,
        has_restarted=False,
        # A load changes a speed quickly, so for these two it is the position's leap that counts.
        surprising=np.where(is_paired, np.inf, LEAST_LAG * linear.channel_scales),
        first_variances=deviations**2,
        has_lost_speed=False,
        declared=plant.declared,
        patience=2 * system.design.horizon if sensors.unmeasured else 0,
        corrects=adapts,
        filters=adapts and not system.design.options.robust,
        channels=channels,
        uncertain=np.concatenate([np.arange(plant.declared), parameters]),
        spread=spread,
        drift=drift,
        is_held=is_held,
        anchor=np.full((2, len(channels)), np.inf),
        rested=0,
        exposure=np.minimum(system.exposure.at_rest.max(axis=0), STEEP / state_scales),
        is_unmeasured=1.0 * np.isin(plant.state_names, sensors.unmeasured),
        hidden=hidden,
        hidden_slopes=system.exposure.at_limit[:, hidden],
        plausibility=new_plausibility(system, linear),
        speeds=speeds,
        angles=Angles.of(system),
        channel_scales=linear.channel_scales,
        noise=noise,
        is_noise_given=1.0 * ~np.isnan(given),
        surprise=np.zeros(len(channels)),
        bias=np.zeros(len(channels)),
        drive=STATE_NOISE**2 * noise,
        innovation=np.zeros(len(channels)),
        heard=np.zeros(len(channels), dtype=np.int64),
        has_jumped=np.zeros(len(channels), dtype=np.int64),
        slopes=slopes,
        forward=np.zeros((n, size)),
        backward=np.eye(size, n, -n),
        product=np.zeros((n, size)),
        conditional=np.zeros((size, size) if sensors.unmeasured else (1, 1)),
        before=np.concatenate([plant.initial_state, system.neutral]),
        change=np.zeros(size),
        gain=np.zeros(size),
        expected=np.zeros(readable),
        moved=np.zeros(readable),
    )


def _spread(system: System, linear: Linearised, has_offset: Mask, size: int) -> Array:
    """In units of the scales. A measured state follows its own sensor; the rest follow all."""
    n, channels = system.plant.n, system.sensors.channels
    spread = np.zeros((size, len(channels)))
    spread[: system.plant.declared] = 1 / len(channels)
    spread[channels[channels < n]] = np.eye(len(channels))[channels < n]
    spread[n : 2 * n] = _OFFSET_NOISE**2 * spread[:n] * has_offset[:, None]
    # A parameter's effect drifts no faster than an offset, or it would follow every late command.
    rates = _OFFSET_NOISE / np.maximum(np.abs(linear.e).max(axis=(0, 1)), _OFFSET_NOISE)
    spread[2 * n : 2 * n + len(rates)] = rates[:, None] ** 2 / len(channels)
    return spread

"""The extended Kalman filter's memory, and its priors and bounds for a plant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.estimator import observability
from ocorg_ros.estimator.angle_kernels import Angles
from ocorg_ros.estimator.observability import Linearised
from ocorg_ros.estimator.plausibility_kernels import LEAST_LAG, Plausibility
from ocorg_ros.estimator.sensor_checks import new_plausibility, new_speeds
from ocorg_ros.estimator.speed_kernels import Speeds
from ocorg_ros.symbolic.kernels import Record
from ocorg_ros.system.formulas import STEEP
from ocorg_ros.system.system import System

# Standard deviations at the start, of each scale.
_FIRST_NOISE, _FIRST_UNMEASURED, _FIRST_PARAMETER = 1e-3, 0.1, 0.2
#: How far a state drifts from the model in one sample, beside the sensors' noise, when the
#: innovations show no bias. Parameters are constants, so estimating them calls for less.
_DRIFT, _DRIFT_WITH_PARAMETERS = 0.1, 0.02
#: How fast the additive error changes, beside that drift; this sets its rate of convergence.
_OFFSET_RATE = 0.1


@dataclass(eq=False)
class Filter(Record):
    """`estimate` is x and then w. A channel is a measured state or output."""

    #: This sample's readings, and the last two commands.
    y: Array
    u: Array
    u_before: Array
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
    #: Per entry of the estimate: the variance that it gains from each channel's drive.
    spread: Array
    #: The drive without a bias, as a share of the noise.
    least_drive: float
    #: Per state, the most that a constraint changes with it.
    exposure: Array
    is_unmeasured: Array
    plausibility: Plausibility
    speeds: Speeds
    angles: Angles
    #: Per channel.
    channel_scales: Array
    noise: Array
    bias: Array
    #: By how much the next prediction may be off, going by recent innovations.
    surprise: Array
    drive: Array
    innovation: Array
    heard: Array
    has_jumped: Array
    slopes: Array
    #: The Jacobian of one step, and its transpose.
    forward: Array
    backward: Array
    product: Array
    before: Array
    change: Array
    gain: Array
    expected: Array
    moved: Array


def new_filter(system: System, linear: Linearised, adapts: bool) -> Filter:
    plant, sensors = system.plant, system.sensors
    n, channels, count = plant.n, sensors.channels, len(sensors.estimated)
    state_scales = system.design.steady_states.scales[:n]
    scales = np.concatenate(
        [state_scales, state_scales, linear.parameter_scales, np.ones(len(sensors.disturbances))]
    )
    size, parameters = len(scales), np.arange(2 * n, 2 * n + count)
    low, high = np.full((2, size), np.inf) * [[-1], [1]]
    for index, name in zip(parameters, sensors.estimated, strict=True):
        low[index], high[index] = plant.parameter_range(name)
    high[n : 2 * n] = _largest_offsets(system, linear)
    low[n : 2 * n] = -high[n : 2 * n]
    deviations = np.zeros(size)
    deviations[: plant.declared], deviations[parameters] = _FIRST_UNMEASURED, _FIRST_PARAMETER
    deviations[channels[channels < n]] = 10 * _FIRST_NOISE
    backward = np.eye(size)
    backward[n : 2 * n, :n], backward[:n, :n] = np.eye(n), 0.0
    slopes = np.zeros((len(channels), size))
    slopes[np.flatnonzero(channels < n), channels[channels < n]] = 1.0
    least_drive = (_DRIFT_WITH_PARAMETERS if count else _DRIFT) ** 2
    noise = (_FIRST_NOISE * linear.channel_scales) ** 2
    spread = _spread(system, linear, size) * np.outer(scales, 1 / linear.channel_scales) ** 2
    readable = n + len(plant.output_names)
    speeds = new_speeds(system)
    pairs = np.array([speeds.positions, speeds.speeds])[:, : speeds.count]
    is_paired = np.isin(np.arange(len(channels)), pairs[:, pairs[1] >= 0])
    return Filter(
        y=np.zeros(len(sensors.names)),
        u=plant.initial_input,
        u_before=plant.initial_input,
        estimate=np.concatenate([plant.initial_state, system.neutral]),
        covariance=np.diag((deviations * scales) ** 2),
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
        first_variances=(deviations * scales) ** 2,
        has_lost_speed=False,
        declared=plant.declared,
        patience=2 * system.design.horizon if sensors.unmeasured else 0,
        corrects=adapts,
        filters=adapts and not system.design.options.robust,
        channels=channels,
        uncertain=np.concatenate([np.arange(plant.declared), parameters]),
        spread=spread,
        least_drive=least_drive,
        exposure=_exposure(system, linear),
        is_unmeasured=1.0 * np.isin(plant.state_names, sensors.unmeasured),
        plausibility=new_plausibility(system, linear),
        speeds=speeds,
        angles=Angles.of(system),
        channel_scales=linear.channel_scales,
        noise=noise,
        surprise=np.zeros(len(channels)),
        bias=np.zeros(len(channels)),
        drive=least_drive * noise,
        innovation=np.zeros(len(channels)),
        heard=np.zeros(len(channels), dtype=np.int64),
        has_jumped=np.zeros(len(channels), dtype=np.int64),
        slopes=slopes,
        forward=np.zeros((size, size)),
        backward=backward,
        product=np.zeros((size, size)),
        before=np.concatenate([plant.initial_state, system.neutral]),
        change=np.zeros(size),
        gain=np.zeros(size),
        expected=np.zeros(readable),
        moved=np.zeros(readable),
    )


def _spread(system: System, linear: Linearised, size: int) -> Array:
    """In units of the scales. A measured state follows its own sensor; the rest follow all."""
    n, channels = system.plant.n, system.sensors.channels
    spread = np.zeros((size, len(channels)))
    spread[: system.plant.declared] = 1 / len(channels)
    spread[channels[channels < n]] = np.eye(len(channels))[channels < n]
    has_offset = observability.states_with_offset(system, linear)
    spread[n : 2 * n] = _OFFSET_RATE**2 * spread[:n] * has_offset[:, None]
    # A parameter's effect drifts no faster than an offset, or it would follow every late command.
    rates = _OFFSET_RATE / np.maximum(np.abs(linear.e).max(axis=(0, 1)), _OFFSET_RATE)
    spread[2 * n : 2 * n + len(rates)] = rates[:, None] ** 2 / len(channels)
    return spread


def _exposure(system: System, linear: Linearised) -> Array:
    constraints, n = system.plant.constraints, system.plant.n
    slopes = constraints.values.jacobian(0, linear.z[:, :n], linear.z[:, n:])
    most = np.abs(np.nan_to_num(slopes[:, ~constraints.enforced])).max(axis=(0, 1), initial=0.0)
    return np.minimum(most, STEEP / system.design.steady_states.scales[:n])


def _largest_offsets(system: System, linear: Linearised) -> Array:
    """Per state, the additive error that shifts a steady input or state across its whole range.

    With the reference fixed, the shift dz solves [A - I, B; dv/dz] dz = [-d; 0]. Of the sampled
    steady states, the most tolerant counts.
    """
    plant, scales = system.plant, system.design.steady_states.scales
    n, z, w = plant.n, linear.z, np.tile(system.neutral, (len(linear.z), 1))
    output = system.library.members["reference_output"]
    kept = np.concatenate([output.jacobian(i, z[:, :n], z[:, n:], w) for i in (0, 1)], axis=2)
    kept = np.nan_to_num(kept) * scales / system.references.width[:, None]
    rates = np.concatenate([linear.a - np.eye(n), linear.b], axis=2)
    shifts = np.abs(np.linalg.pinv(np.concatenate([rates, kept], axis=1))[..., :n])
    is_limited = np.isfinite(
        np.concatenate([plant.state_high - plant.state_low, plant.input_high - plant.input_low])
    )
    with np.errstate(divide="ignore"):
        return scales[:n] / shifts[:, is_limited].max(axis=1, initial=0.0).min(axis=0)

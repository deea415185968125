"""Estimates the state, an additive model error d in x+ = f(x, u) + d, and chosen parameters."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.estimator import filter_kernels, observability
from ocorg_ros.estimator.filter_kernels import Filter
from ocorg_ros.estimator.observability import Linearised
from ocorg_ros.estimator.plausibility_kernels import LEAST_LAG, SAMPLES
from ocorg_ros.estimator.sensor_checks import new_plausibility, new_speeds
from ocorg_ros.system.formulas import STEEP
from ocorg_ros.system.system import System

# Standard deviations at the start, of each scale.
_FIRST_NOISE, _FIRST_UNMEASURED, _FIRST_PARAMETER = 1e-3, 0.1, 0.2
#: How far a state drifts from the model in one sample, beside the sensors' noise, when the
#: innovations show no bias. Parameters are constants, so estimating them calls for less.
_DRIFT, _DRIFT_WITH_PARAMETERS = 0.1, 0.02
#: How fast the additive error changes, beside that drift; this sets its rate of convergence.
_OFFSET_RATE = 0.1


class Estimator:
    """Alone, it takes `update` and `applied` in turn. It writes the system's `correction`.

    Args:
        system: The closed loop, with its sensors.
        adapts: Without it, the loop gets the model as it is and the readings as they are.
    """

    def __init__(self, system: System, adapts: bool = True) -> None:
        self._system, self._n = system, system.plant.n
        linear = observability.linearise(system)
        observability.refuse_unobservable(system, linear)
        self.memory = _new_filter(system, linear, adapts)
        self.state = system.plant.initial_state.copy()

    def update(self, y: Array, elapsed: int = 1) -> None:
        """Take in the readings, `elapsed` samples after the last ones. NaN is no reading."""
        self.memory.y[:] = y
        self._update(elapsed)
        self.state = self._system.loop.x.copy()

    @cached_property
    def _update(self) -> Callable[[int], int]:
        return self._system.bind(filter_kernels.update, self.memory)

    def applied(self, u: Array) -> None:
        """Take in the command that was sent."""
        self.memory.u[:] = u

    def restore(self, correction: Array, state: Array) -> None:
        """Go on from another process's estimate."""
        memory, n = self.memory, self._n
        memory.estimate[n:] = self._system.correction[:] = correction
        memory.plausibility.trusted[:] = correction[: memory.plausibility.trusted.shape[1]]
        memory.covariance[n:, n:] *= 0.01
        memory.estimate[:n] = self._system.loop.x[:] = self.state = np.array(state, dtype=float)

    @property
    def set_aside(self) -> Array:
        """Per channel, whether the last reading could not be true, and was not used."""
        return self.memory.plausibility.set_aside > 0

    def explain(self, channel: int) -> str:
        """The sentence for a channel that cannot be used."""
        name, checks = self._system.sensors.names[channel], self.memory.plausibility
        if checks.stuck[channel] >= SAMPLES:
            return (
                f"The reading of {name} is frozen at {checks.last[channel]:.6g}, although it must "
                "have moved. Check the sensor, the driver and the actuator. If brakes held the "
                "plant, enable the loop again."
            )
        reading = self.memory.y[channel]
        if checks.wild[channel] >= SAMPLES:
            return (
                f"The reading of {name} leaps by more than the plant could, now to {reading:.6g}. "
                "Check the sensor, its unit and its name."
            )
        return f"The reading of {name} is {reading}. Check the sensor."

    def warnings(self) -> dict[str, str]:
        """By cause: the readings that it does without, and an error that it may not learn."""
        memory, names, found = self.memory, self._system.sensors.names, {}
        for k, is_set_aside in enumerate(memory.plausibility.set_aside.tolist()):
            if is_set_aside:
                found[f"outlier {names[k]}"] = (
                    f"The reading {memory.y[k]:.6g} of {names[k]} cannot be true, and is set aside."
                )
        for pair, count in enumerate(memory.speeds.contradictions.tolist()):
            if abs(count) > 2 * SAMPLES:  # a speed that is merely late soon changes
                position = names[memory.speeds.positions[pair]]
                speed, value = names[memory.speeds.speeds[pair]], memory.speeds.last_speed[pair] + 0
                found[f"speed {speed}"] = (
                    f"The reading of {speed} stays at {value:.6g} while {position} moves, so the "
                    f"change of {position} stands in for it. Mend the driver, or leave {speed} out "
                    "of measured:=."
                )
        if (state := memory.bounded[0]) >= 0:
            name = self._system.plant.state_names[state]
            found[f"bound {name}"] = (
                f"The estimated error of {name} is at its bound: the inputs could not supply or "
                "undo more. Check the actuator, the load and the model."
            )
        return found


def _new_filter(system: System, linear: Linearised, adapts: bool) -> Filter:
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
    is_paired = np.isin(
        np.arange(len(channels)), np.array([speeds.positions, speeds.speeds])[:, : speeds.count]
    )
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

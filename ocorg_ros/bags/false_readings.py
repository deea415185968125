"""Finds the numbers in a log that are a sensor's or a logger's error codes, and no readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.plant.model_checks import limits_of
from ocorg_ros.plant.plant import Plant

#: In magnitude: rows of nines, the ends of 16 and 32 bits, and the values of some loggers.
_CODES = [
    *(10**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01)),
    *(999.25, 6999, 7999, 8888, 3276.7, 3276.8, 32767, 32768, 6553.5, 65535),
    *(2**31 - 1, 2**31, 2**32 - 1, 1e20),
]
_OVERFLOW = 1e30  # SCPI instruments send 9.9e37, and others the largest float
#: These may be true readings too. A DS18B20 gives 85 after a reset, and -127 if it is cut off.
_PLAUSIBLE_CODES = (0, 85, -127, -99, -99.9)
_WINDOW = 7  # readings in the running median
#: A spike is off that median by this many standard deviations of the noise, and this many usual
#: steps of the signal. Unless it is a plausible code, it also spans this share of the range.
_DEVIATIONS, _STEPS, _SHARE_OF_RANGE = 20, 4, 0.2


def false_readings(times: Array, signals: Mapping[str, Array], plant: Plant) -> dict[str, Indices]:
    """The rows to set aside, for each signal that has any.

    Inputs and disturbances may really jump, so only the usual codes count there.
    """
    declared = {**plant.model.output_limits, **plant.model.states, **plant.model.inputs}
    limits = zip(*limits_of({name: declared.get(name) for name in signals}), strict=True)
    false = {name: _codes(signals[name], *pair) for name, pair in zip(signals, limits, strict=True)}
    good = {name: np.isfinite(values) & ~false[name] for name, values in signals.items()}
    causes = [name for name in (*plant.input_names, *plant.disturbance_names) if name in signals]
    jumps = [_jump_times(times[good[name]], signals[name][good[name]]) for name in causes]
    lag = (max(plant.memory.delays) + 1) * plant.sample_time
    for name in signals.keys() - causes:
        rows = np.flatnonzero(good[name])
        false[name][rows] = _spikes(times[rows], signals[name][rows], jumps, lag)
    return {name: np.flatnonzero(rows) for name, rows in false.items() if rows.any()}


def _codes(values: Array, low: float, high: float) -> Mask:
    """A code is outside the limits, and further from the other values than their range."""
    overflows = np.abs(values) >= _OVERFLOW
    listed = np.isin(np.abs(values).clip(max=_OVERFLOW).round(2), np.round(_CODES, 2))
    if np.isfinite(high - low):
        listed &= (values < low) | (values > high)
    rest = values[np.isfinite(values) & ~listed & ~overflows]
    if not len(rest):
        return overflows | (listed & (values < 0))
    beyond = np.maximum(rest.min() - values, values - rest.max())
    return overflows | (listed & (beyond > np.ptp(rest)))


def _jump_times(times: Array, values: Array) -> Array:
    steps = np.abs(np.diff(values))
    return times[1:][steps > _SHARE_OF_RANGE * np.ptp(values)] if len(steps) else steps


def _spikes(times: Array, values: Array, jumps: Sequence[Array], lag: float) -> Mask:
    """A Hampel filter: readings that leave the running median by far more than the signal moves.

    Equal readings in a row count as one, so a sensor may be stuck at its code for long. The bound
    grows with the noise, the signal's local steps, and its steps after the inputs' `jumps`.
    """
    is_new = np.diff(values, prepend=np.nan) != 0
    y, at = values[is_new], times[is_new]
    if len(y) < 2 * _WINDOW:
        suspect = np.isin(values, _PLAUSIBLE_CODES) & (values != 0)
        if not 0 < suspect.sum() < len(values) / 10:
            return np.zeros(len(values), dtype=bool)
        return suspect & (np.abs(values - np.median(values)) > 2 * np.ptp(values[~suspect]))
    median, steps = median_filter(y, _WINDOW, mode="nearest"), np.abs(np.diff(y, prepend=y[0]))
    is_code = np.isin(y, _PLAUSIBLE_CODES)
    for end, inner in ((0, y[1:4]), (-1, y[-4:-1])):  # a log may well begin in a fast transient
        jump = abs(y[end] - np.median(inner))
        if jump > 10 * np.ptp(inner) and (is_code[end] and y[end] or jump > np.ptp(median[3:-3])):
            median[end] = np.median(inner)
    # The standard deviation by the MAD of second differences, which have √6 times as much.
    noise = 1.4826 * np.median(np.abs(np.diff(y, 2))) / np.sqrt(6)
    moves = median_filter(steps, 2 * _WINDOW + 1, mode="mirror")
    for jump_times in filter(len, jumps):
        width = min(int(lag / max(np.median(np.diff(at)), 1e-9)) + 2, len(y))
        ahead = maximum_filter1d(steps, width, origin=-(width // 2))
        responses = np.sort(ahead[at.searchsorted(jump_times).clip(max=len(y) - 1)])
        moves = np.maximum(moves, responses[(len(responses) - 1) // 2])
    off = np.abs(y - median)
    stands_out = off > np.maximum(_DEVIATIONS * noise, _STEPS * moves)
    is_large = off > _SHARE_OF_RANGE * np.ptp(y[~stands_out])
    return (stands_out & (is_large | is_code))[np.cumsum(is_new) - 1]

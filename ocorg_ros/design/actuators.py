"""Detects inputs that rest on a limit at every steady state, relays, and dead zones."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.errors import ModelError
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.scales import signal_scales

#: A limit is rested on if no steady state is further from it than this many margins.
_NEAR = 4
_ROUNDING = 1e-7
_PROBES = 256
#: An input with at most this many different effects is a relay.
_MOST_LEVELS = 12


def resting_limits(plant: Plant, z: Array, margin: float) -> Mask:
    """Per constraint, whether all steady states z = (x, u) lie on or next to it, and that is safe.

    It is safe for an input's limit, which saturation keeps. So it is for a state that follows such
    an input, if the dynamics never take it across its limit (Nagumo's condition, sampled).
    """
    z = z[np.isfinite(z).all(axis=1)]
    values = plant.constraints.values(z[:, : plant.n], z[:, plant.n :])
    is_within = (values <= _ROUNDING).all(axis=1)
    is_near = (values > -margin)[is_within].any(axis=0)
    resting = is_near & ((-_NEAR * margin < values) & (values <= _ROUNDING)).all(axis=0)
    if not (resting & plant.constraints.enforced).any():
        return np.zeros_like(resting)
    z, rng = z[is_within], np.random.default_rng(0)
    moves = signal_scales(plant, z) * rng.uniform(-0.2, 0.2, (2, _PROBES, z.shape[1]))
    points = z[rng.integers(len(z), size=_PROBES)] + moves
    x = np.clip(points[0, :, : plant.n], plant.state_low, plant.state_high)
    u, following = plant.clip_input(points[..., plant.n :])
    before = plant.constraints.values(x, u)
    after = plant.constraints.values(plant.dynamics(x, u), following)
    is_crossed = ((before <= 0) & (after > VIOLATION_TOLERANCE)).any(axis=0)
    return resting & (plant.constraints.enforced | ~is_crossed)


def refuse_relays(plant: Plant) -> None:
    """Name an input that has only a few effects, if there is one."""
    for index, name in enumerate(plant.input_names):
        _, effects = _swept(plant, plant.initial_state, plant.input_guess, index)
        if (
            np.isfinite(effects).all()
            and 1 < (count := len(np.unique(effects, axis=0))) <= _MOST_LEVELS
        ):
            raise ModelError(
                f"The input {name} has only {'two' if count == 2 else count} effects over its "
                "whole range, as a relay has, so no constant value of it holds the plant between "
                "them. Make its duty cycle the input: let the model use the mean effect over a "
                "sample, and let the driver do the switching."
            )


def refuse_dead_zones(plant: Plant, z: Array, where: str) -> None:
    """Name an input whose steady value is in a dead zone or on its edge, if there is one."""
    refuse_relays(plant)
    x, u = z[: plant.n], z[plant.n :]
    for index, name in enumerate(plant.input_names):
        values, effects = _swept(plant, x, u, index)
        is_flat = (np.diff(effects, axis=0) == 0).all(axis=1)
        is_near = np.abs(values[1:] - u[index]) <= 3 * (values[1] - values[0])
        if (is_flat & is_near).any() and not is_flat.all():
            raise ModelError(
                f"The input {name} is in a dead zone {where}: near {u[index]:.3g}, a small change "
                "of it does nothing, so no feedback holds that steady state. Make its effect the "
                "input, and let the driver add the zone's width; or keep the references away."
            )


def _swept(plant: Plant, x: Array, u: Array, index: int) -> tuple[Array, Array]:
    """One input across its range, acting at once, and the declared states one sample later."""
    ends = np.array([plant.input_low[index], plant.input_high[index]])
    ends = np.where(np.isfinite(ends), ends, u[index] + np.array([-2, 2]) * max(abs(u[index]), 1))
    inputs = np.tile(u, (_PROBES, 1))
    inputs[:, index] = np.linspace(ends[0], ends[1], _PROBES)
    states = np.hstack([np.tile(x[: plant.declared], (_PROBES, 1)), plant.memory_at_rest(inputs)])
    return inputs[:, index], plant.dynamics(states, inputs)[:, : plant.declared]

"""What must hold throughout a safe level set, as scores that are positive where it does not."""

from __future__ import annotations

import numpy as np

from ocorg_ros.control.arrays import Array
from ocorg_ros.design.sections import Sections

#: A robust level must pull the state this much further in than noise can hide.
ROOM_TO_MOVE = 0.05


def growth(sections: Sections, x: Array) -> Array:
    """V(x+) / V(x) - 1."""
    return (sections.distance(sections.step(x)) / sections.distance(x)) ** 2 - 1


def breach(sections: Sections, x: Array) -> Array:
    """The largest scaled constraint value, under the worst measurement noise."""
    noise = np.array(sections.design.options.noise)
    values = sections.constraints(x)
    return (values + noise_in_constraints(sections, x, noise, values)).max(axis=-1)


def noise_in_constraints(sections: Sections, x: Array, noise: Array, values: Array) -> Array:
    """How much noise can raise each constraint, adding up its effect state by state."""
    total = np.zeros_like(values)
    for error in np.diag(noise)[noise > 0]:
        shifted = [sections.control(x + sign * error) for sign in (1, -1)]
        total += np.maximum(*(sections.plant.constraints.values(x, u) for u in shifted)) - values
    return total


def settling_radius(sections: Sections) -> Array:
    """Once the true state is this far in, the governor can move the reference despite noise."""
    noise_radius = sections.box_radius(np.array(sections.design.options.noise))
    return (1 - ROOM_TO_MOVE) * sections.radius - 2 * noise_radius


def worst_corners(sections: Sections, offset: Array, factor: float) -> tuple[Array, Array]:
    """The noise and disturbance that lengthen `offset` most, to first order."""
    options = sections.design.options
    outward = offset @ sections.metric
    noise = np.where(outward @ (sections.b @ sections.gain) < 0, -factor, factor) * options.noise
    return noise, np.where(outward < 0, -factor, factor) * options.disturbance


def escape(
    sections: Sections, x: Array, factor: float = 1.0, rng: np.random.Generator | None = None
) -> Array:
    """By how much, relative to the level, the worst disturbance keeps x from moving inward.

    Outside the settling radius sqrt V has to fall; inside, it has to stay inside. The bounds
    are scaled by `factor`. With `rng`, corners next to the first-order worst one are tried too.
    """
    noise, disturbance = worst_corners(sections, sections.step(x) - sections.x[:, None], factor)
    reached = _disturbed_distance(sections, x, noise, disturbance)
    if rng is not None:
        flips = np.where(rng.random((2, *x.shape)) < 1 / x.shape[-1], -1, 1)
        other = _disturbed_distance(sections, x, noise * flips[0], disturbance * flips[1])
        reached = np.maximum(reached, other)
    allowed = np.maximum(sections.distance(x), settling_radius(sections)[:, None])
    return (reached - allowed) / sections.radius[:, None]


def _disturbed_distance(sections: Sections, x: Array, noise: Array, disturbance: Array) -> Array:
    return sections.distance(sections.plant.dynamics(x, sections.control(x + noise)) + disturbance)

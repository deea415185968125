"""Bounds on the gap between the true state and its prediction, for the robust `predictive` set."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter

from ocorg_ros.control.arrays import Array, jacobian
from ocorg_ros.control.design_data import Design, Tube
from ocorg_ros.design import conditions
from ocorg_ros.design.sections import Sections

_SAMPLES_PER_STATE = 100
_REACH = 4.0  # times the level's radius
_MARGIN = 1.1


def reach(sections: Sections) -> Array:
    """The radius within which the tube's bounds hold."""
    design = sections.design
    assert design.tube is not None
    return design.steady_states.grid.interpolate(design.tube.reach, sections.v)


def design_tube(design: Design, rng: np.random.Generator) -> Tube:
    """Sample the closed loop's slopes over the admissible states around each node."""
    grid = design.steady_states.grid
    sections = Sections(
        design, np.nan_to_num(design.steady_states.references.pull_inside(grid.nodes))
    )
    parts = [_bounds(sections[start : start + 64], rng) for start in range(0, len(sections), 64)]
    fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def over_neighbours(values: Array) -> Array:
        """An interpolation of these is at least the value at every corner of its cell."""
        on_grid = values.reshape(*grid.shape, -1)
        return maximum_filter(on_grid, size=(3,) * len(grid.shape) + (1,)).reshape(values.shape)

    radius = fields.pop("reach")
    return Tube(reach=radius, **{name: over_neighbours(item) for name, item in fields.items()})


def _bounds(sections: Sections, rng: np.random.Generator) -> dict[str, Array]:
    options = sections.design.options
    noise = np.array(options.noise)
    radius = _REACH * sections.radius
    x = _admissible_states(sections, radius, rng)
    distance, unwhiten = sections.distance(x), sections.unwhiten[:, None]
    with np.errstate(all="ignore"):
        slope = sections.whiten[:, None] @ jacobian(sections.step, x) @ unwhiten
        local_rate = np.linalg.norm(np.nan_to_num(slope, nan=10.0), 2, axis=(2, 3))
        constraint_slope = np.linalg.norm(jacobian(sections.constraints, x) @ unwhiten, axis=-1)
        from_noise = conditions.noise_in_constraints(sections, x, noise, sections.constraints(x))
    rate = sections.linear_rate()
    rate += 0.02 * (1 - rate)
    signs = rng.choice((-1.0, 1.0), (2, *x.shape))
    noise_push = sections.plant.dynamics(x, sections.control(x + signs[0] * noise)) - sections.step(
        x
    )
    push = sections.norm(noise_push + signs[1] * options.disturbance).max(axis=1)
    exact = np.arange(constraint_slope.shape[-1]) < len(sections.plant.constraints.offsets)
    margin = np.where(exact & (sections.plant.model.feedback is None), 1.001, _MARGIN)
    return {
        "noise_radius": sections.box_radius(noise) * 1.001,
        "push": 1.05 * push,
        "rate": rate,
        "rate_slope": _MARGIN * np.maximum((local_rate - rate[:, None]) / distance, 0).max(axis=1),
        "reach": radius,
        "constraint_slope": margin * np.nan_to_num(constraint_slope).max(axis=1),
        "constraint_noise": margin * np.nan_to_num(from_noise).max(axis=1),
    }


def _admissible_states(sections: Sections, radius: Array, rng: np.random.Generator) -> Array:
    """Random states within the radius; one that breaks a constraint is pulled in until not."""
    shape = (len(sections), _SAMPLES_PER_STATE * sections.plant.n)
    points = rng.standard_normal((*shape, sections.plant.n))
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    points *= np.minimum(rng.uniform(0.05, 1.5, (*shape, 1)), 1.0)
    for _ in range(20):
        points[~(sections.constraints(sections.states(points, radius)).max(axis=-1) <= 0)] *= 0.9
    return sections.states(points, radius)


def excess(sections: Sections, z: Array, rng: np.random.Generator) -> Array:
    """By how much a random true state near the prediction z breaks the tube's bounds."""
    design = sections.design
    assert design.tube is not None
    grid, options = design.steady_states.grid, design.options
    tube = Tube(
        **{k: grid.interpolate(item, sections.v)[:, None] for k, item in vars(design.tube).items()}
    )
    distance = sections.distance(z)
    towards = rng.standard_normal(z.shape) * rng.random((*z.shape[:-1], 1)) / np.sqrt(z.shape[-1])
    x = z + sections.states(towards, sections.radius) - sections.x[:, None]
    spread = sections.norm(x - z)
    noise, disturbance = conditions.worst_corners(
        sections, sections.step(x) - sections.step(z), 1.0
    )
    u = sections.control(x + noise)
    next_spread = sections.norm(sections.plant.dynamics(x, u) + disturbance - sections.step(z))
    bound = (tube.rate + tube.rate_slope * (distance + spread)) * spread + tube.push
    predicted = sections.constraints(z)
    allowance = tube.constraint_slope * spread[..., None] + tube.constraint_noise
    rise = sections.plant.constraints.values(x, u) - predicted
    scores = np.maximum(next_spread / bound, (rise / (allowance + 1e-12)).max(axis=-1)) - 1
    scores = np.maximum(
        scores,
        (sections.box_radius(np.array(options.noise))[:, None] - tube.noise_radius)
        / (tube.noise_radius + 1e-300)
        - 1e-9,
    )
    # The governor relies on the bounds only where the tightened constraints hold.
    relied_on = (distance + spread <= tube.reach) & ((predicted + allowance).max(axis=-1) <= 0)
    return np.where(relied_on, scores, -1.0)

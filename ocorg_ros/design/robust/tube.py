"""Bounds on the gap between the true state and its prediction, for the robust `predictive` set.

Per node, in the norm of P: a gap s, at a distance d from the steady state, becomes at most
(rate + rate_slope (d + s)) s + push in one sample, as long as d + s <= reach. Where the input may
saturate, saturated_rate and saturated_slope apply; version 1 files lack them, and allow no
saturation. Constraint j differs by at most constraint_slope[j] s + constraint_noise[j], and noise
changes d by at most noise_radius.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, transpose
from ocorg_ros.design.design import Design
from ocorg_ros.design.robust.conditions import random_directions
from ocorg_ros.design.robust.sets import RobustSets, length, node_shares, noise_radii, signs_of
from ocorg_ros.plant.plant import Plant

_TABLES = (
    "noise_radius push rate rate_slope reach constraint_slope constraint_noise saturated_rate "
    "saturated_slope"
)
#: Times the level's radius. Where the rate rises by more than _STEEPEST, the next is tried. The
#: first would loosen the bounds near the level too, unless the gap shrinks all the way out.
_REACHES, _STEEPEST = (12.0, 4.0, 2.5, 1.6, 1.0), 0.5
_HUGE = 1e6
_MARGIN = 1.1
_EXACT_MARGIN = 1.001
_PATTERNS = 24  # of saturated inputs
_MOST_SAMPLES = 300
_NUMBERS = 3_000_000  # in all the sampled Jacobians
_NUMBERS_PER_CHUNK = 500_000


def design_tube(design: Design, v: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Sample the closed loop's slopes over the admissible states around v, one per node."""
    from scipy.ndimage import maximum_filter

    grid, n = design.steady_states.grid, design.plant.n
    assert grid is not None and design.metric is not None and design.radius is not None

    def over_neighbours(values: Array) -> Array:
        """An interpolation of these is at least the value at every corner of its cell."""
        on_grid = values.reshape(*grid.shape, -1)
        return maximum_filter(on_grid, size=(3,) * len(grid.shape) + (1,)).reshape(values.shape)

    # Beside a hole the level is small, but a tube must reach as far as it does one node on.
    radius = design.radius if design.slope is None else over_neighbours(design.radius)
    sets = RobustSets(design, v)
    samples = int(np.clip(_NUMBERS // (len(v) * n * n), _PATTERNS, min(100 * n, _MOST_SAMPLES)))
    size = max(_NUMBERS_PER_CHUNK // (samples * n * n), 1)
    tables: dict[str, Array] = {}
    left = np.arange(len(v))
    for share in _REACHES:
        for index in np.split(left, range(size, len(left), size)):
            part = sets[index].with_level(design.metric[index], share * radius[index])
            for name, values in _bounds(part, samples, rng).items():
                tables.setdefault(name, np.zeros((len(v), *values.shape[1:])))[index] = values
        steepest = np.maximum(tables["rate_slope"], tables["saturated_slope"]) * tables["reach"]
        shrinks = tables["rate"] + tables["rate_slope"] * tables["reach"] < 1
        suits = (steepest <= _STEEPEST) & (shrinks | (share < _REACHES[0]))
        if not len(left := left[~suits[left]]):
            break
    reach = tables.pop("reach")
    tables = {name: over_neighbours(np.fmin(values, _HUGE)) for name, values in tables.items()}
    tables |= {"noise_radius": _EXACT_MARGIN * noise_radii(design), "reach": reach}
    return {name: tables[name] for name in _TABLES.split()}


def widened(design: Design, v: Array) -> dict[str, Array]:
    """The tube with more room in its bounds, and less reach around the references that failed."""
    assert design.tube is not None
    tube = dict(design.tube)
    exact = exactly_bounded(RobustSets(design, v))
    tube["reach"] = tube["reach"] * node_shares(design, v, np.full(len(v), 0.7))
    for rate, slope in (("rate", "rate_slope"), ("saturated_rate", "saturated_slope")):
        tube[rate] = tube[rate] + 0.02 * np.abs(1 - tube[rate])
        tube[slope] = 1.1 * tube[slope]
    tube["push"] = 1.03 * tube["push"]
    for name in ("constraint_slope", "constraint_noise"):
        tube[name] = tube[name] * np.where(exact, 1.01, 1.1)
    return tube


def exactly_bounded(sets: RobustSets) -> Array:
    """The constraints that are linear in the state and the noise, as a rollout evaluates them."""
    plant = sets.plant
    return np.array(sets.is_plane) | (plant.constraints.enforced & (plant.model.feedback is None))


def rollout_values(sets: RobustSets, x: Array, y: Array) -> Array:
    """The constraints at x under the measurement y. Input limits and rates rate the demand."""
    constraints = sets.plant.constraints
    demanded, applied = (constraints.values(x, u) for u in (sets.demand(y), sets.command(y)))
    return np.where(constraints.enforced, demanded, applied)


def _bounds(sets: RobustSets, samples: int, rng: np.random.Generator) -> dict[str, Array]:
    free, saturating = (_slopes(sets, samples, rng, saturates) for saturates in (False, True))
    tables = {name: np.maximum(free[name], saturating[name]) for name in free}
    tables |= {"saturated_rate": tables["rate"], "saturated_slope": saturating["rate_slope"]}
    return tables | {"rate": free["rate"], "rate_slope": free["rate_slope"], "reach": sets.radius}


def _slopes(
    sets: RobustSets, samples: int, rng: np.random.Generator, saturates: bool
) -> dict[str, Array]:
    plant, constraints = sets.plant, sets.plant.constraints
    points = _admissible_points(sets, samples, rng, saturates)
    x = sets.states(points)
    u, demand = sets.command(x), sets.demand_slope(x)
    gain = _partly_saturated(plant, demand, samples, rng) if saturates else demand
    whiten, shape, radius = sets.whiten[:, None], sets.shape[:, None], sets.radius[:, None]
    with np.errstate(all="ignore"):
        a, b = (plant.dynamics.jacobian(index, x, u) for index in (0, 1))
        on_x, on_u = (constraints.values.jacobian(index, x, u) for index in (0, 1))
        local_rate = _norm(whiten @ (a + b @ gain) @ shape)
        through_input = np.where(constraints.enforced[:, None], on_u @ demand, on_u @ gain)
        slope = np.nan_to_num(length((on_x + through_input) @ shape)).max(axis=1) / radius
        from_noise = np.nan_to_num(np.abs(through_input) @ sets.noise).max(axis=1)
        direct = np.broadcast_to(np.diag(sets.disturbance), a.shape)
        pushes = whiten @ np.concatenate([direct, b @ gain * sets.noise], axis=-1)
        push = _longest_push(pushes, rng)
    rate = _norm(sets.closed)
    if saturates:
        at_rest = sets.a[:, None] + sets.b[:, None] @ gain[:, :_PATTERNS]
        rate = np.maximum(rate, _norm(whiten @ at_rest @ shape).max(axis=1))
    rate += 0.02 * np.abs(1 - rate)
    steepening = (local_rate - rate[:, None]) / (length(points) * radius)
    margin = np.where(exactly_bounded(sets), _EXACT_MARGIN, _MARGIN)
    return {
        "push": 1.05 * push * sets.radius,
        "rate": rate,
        "rate_slope": _MARGIN * np.maximum(steepening, 0).max(axis=1),
        "constraint_slope": margin * slope,
        "constraint_noise": margin * from_noise,
    }


def _norm(matrices: Array) -> Array:
    matrices = np.fmax(np.fmin(matrices, _HUGE), -_HUGE)  # NaN counts as huge
    return np.sqrt(np.abs(np.linalg.eigvalsh(transpose(matrices) @ matrices)[..., -1]))


def _longest_push(pushes: Array, rng: np.random.Generator) -> Array:
    push = rng.standard_normal((*pushes.shape[:-1], 1))
    for _ in range(4):
        push = pushes @ signs_of(transpose(pushes) @ push)
    return np.fmin(length(push[..., 0]), _HUGE).max(axis=1)


def _partly_saturated(plant: Plant, gain: Array, samples: int, rng: np.random.Generator) -> Array:
    """The gain with random inputs held at a limit, or moving at their rate."""
    held = np.zeros((samples, plant.m, plant.n))
    for index in plant.memory.rate_limited:
        held[:, index, plant.memory.newest[index]] = rng.random(samples) < 0.5
    limited = np.isfinite(plant.input_low) | np.isfinite(plant.input_high)
    limited[plant.memory.rate_limited] = True
    saturated = limited & (rng.random((samples, plant.m)) < rng.uniform(0.2, 1.2, (samples, 1)))
    return np.where(saturated[..., None], held, gain)


def _admissible_points(
    sets: RobustSets, samples: int, rng: np.random.Generator, saturates: bool
) -> Array:
    """Random points of the ball; one that breaks a constraint is pulled in until not."""
    points = random_directions(rng, (len(sets), samples, sets.plant.n))
    points *= np.minimum(rng.uniform(0.05, 1.5, (len(sets), samples, 1)), 1.0)
    counted = ~(sets.plant.constraints.enforced & saturates)
    for _ in range(30):
        x = sets.states(points)
        broken = ~(rollout_values(sets, x, x)[..., counted] <= 0).all(axis=-1)
        if not broken.any():
            break
        points[broken] *= 0.9
    return points

"""Lipschitz bounds on the gap between the true state and its prediction, as in tube MPC.

They serve the robust `predictive` set. Per node, in the norm of P, let the prediction be at a
distance d from the steady state, and the true state within s of it. As long as d + s <= reach,

    s+ <= (rate + rate_slope (d + s)) s + push,

where push covers one sample's disturbance and noise. Where the input may saturate, saturated_rate
and saturated_slope apply; version 1 files lack them, and allow no saturation. Constraint j differs
by at most constraint_slope[j] s + constraint_noise[j], and noise changes d by at most noise_radius.

The bounds come from the closed loop's Jacobians at sampled states, with a safety factor.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Mask, transpose
from ocorg_ros.design.checks.search import random_directions
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import length
from ocorg_ros.design.levels.lowering import largest_around, node_shares
from ocorg_ros.design.robust.sets import RobustSets, noise_radii, signs_of
from ocorg_ros.plant.plant import Plant

_TABLES = (
    "noise_radius push rate rate_slope reach constraint_slope constraint_noise saturated_rate "
    "saturated_slope"
)
#: The reaches to try, as multiples of R. If the rate rises by more than _STEEPEST over one, the
#: next is tried. The first also needs a rate below 1 throughout, to be worth its looser bounds.
_REACHES, _STEEPEST = (12.0, 4.0, 2.5, 1.6, 1.0), 0.5
_HUGE = 1e6
#: Safety factors on a sampled bound, and on one that has a closed form.
_MARGIN, _EXACT_MARGIN = 1.1, 1.001
_PATTERNS = 24  # random choices of which inputs saturate
_MOST_SAMPLES = 300  # states per node
_NUMBERS = 3_000_000  # in all the sampled Jacobians
_NUMBERS_PER_CHUNK = 500_000


def design_tube(design: Design, v: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Sample the closed loop's slopes over the admissible states around v, one per node."""
    grid, n = design.grid, design.plant.n
    assert design.metric is not None and design.radius is not None
    # Beside a hole the level is small, but a tube must reach as far as it does one node on.
    radius = design.radius if design.slope is None else largest_around(grid, design.radius)
    sets = RobustSets(design, v)
    samples = int(np.clip(_NUMBERS // (len(v) * n * n), _PATTERNS, min(100 * n, _MOST_SAMPLES)))
    size = max(_NUMBERS_PER_CHUNK // (samples * n * n), 1)
    tables: dict[str, Array] = {}
    left = np.arange(len(v))
    for share in _REACHES:
        for index in np.split(left, range(size, len(left), size)):
            part = sets[index].with_metric(design.metric[index], share * radius[index])
            for name, values in _bounds(part, samples, rng).items():
                tables.setdefault(name, np.zeros((len(v), *values.shape[1:])))[index] = values
        steepest = np.maximum(tables["rate_slope"], tables["saturated_slope"]) * tables["reach"]
        shrinks = tables["rate"] + tables["rate_slope"] * tables["reach"] < 1
        suits = (steepest <= _STEEPEST) & (shrinks | (share < _REACHES[0]))
        if not len(left := left[~suits[left]]):
            break
    reach = tables.pop("reach")
    tables = {name: largest_around(grid, np.fmin(values, _HUGE)) for name, values in tables.items()}
    tables |= {"noise_radius": _EXACT_MARGIN * noise_radii(design), "reach": reach}
    return {name: tables[name] for name in _TABLES.split()}


def widened(design: Design, v: Array) -> dict[str, Array]:
    """The tube with more room in its bounds, and less reach around the references that failed."""
    assert design.tube is not None
    tube = dict(design.tube)
    exact = exactly_bounded(RobustSets(design, v))
    tube["reach"] = tube["reach"] * node_shares(design.grid, v, np.full(len(v), 0.7))
    for rate, slope in (("rate", "rate_slope"), ("saturated_rate", "saturated_slope")):
        tube[rate] = tube[rate] + 0.02 * np.abs(1 - tube[rate])
        tube[slope] = 1.1 * tube[slope]
    tube["push"] = 1.03 * tube["push"]
    for name in ("constraint_slope", "constraint_noise"):
        tube[name] = tube[name] * np.where(exact, 1.01, 1.1)
    return tube


def exactly_bounded(sets: RobustSets) -> Mask:
    """The constraints that are linear in the state and the noise, as a rollout evaluates them."""
    plant = sets.plant
    return np.array(sets.is_plane) | (plant.constraints.enforced & (plant.model.feedback is None))


def rollout_values(sets: RobustSets, x: Array, y: Array) -> Array:
    """The constraints at x under the measurement y; the input's own, before it saturates."""
    constraints, wanted = sets.plant.constraints, sets.control(y)
    demanded = constraints.values(x, wanted)
    if (constraints.enforced | sets.is_plane).all():
        return demanded
    return np.where(constraints.enforced, demanded, constraints.values(x, sets.saturate(y, wanted)))


def _bounds(sets: RobustSets, samples: int, rng: np.random.Generator) -> dict[str, Array]:
    free, saturating = (_slopes(sets, samples, rng, saturates) for saturates in (False, True))
    tables = {name: np.maximum(free[name], saturating[name]) for name in free}
    tables |= {"saturated_rate": tables["rate"], "saturated_slope": saturating["rate_slope"]}
    return tables | {"rate": free["rate"], "rate_slope": free["rate_slope"], "reach": sets.radius}


def _slopes(
    sets: RobustSets, samples: int, rng: np.random.Generator, saturates: bool
) -> dict[str, Array]:
    """The bounds of the loop without saturation, or of that with it."""
    plant, constraints = sets.plant, sets.plant.constraints
    points = _admissible_points(sets, samples, rng, saturates)
    x = sets.states(points)
    u, demand = sets.command(x), sets.control_slope(x)
    gain = _partly_saturated(plant, demand, samples, rng) if saturates else demand
    to_points, to_states = sets.to_points[:, None], sets.to_states[:, None]
    radius = sets.radius[:, None]
    with np.errstate(all="ignore"):
        a, b = (plant.dynamics.jacobian(index, x, u) for index in (0, 1))
        on_x, on_u = (constraints.values.jacobian(index, x, u) for index in (0, 1))
        local_rate = _norm(to_points @ (a + b @ gain) @ to_states)
        through_input = np.where(constraints.enforced[:, None], on_u @ demand, on_u @ gain)
        slope = np.nan_to_num(length((on_x + through_input) @ to_states)).max(axis=1) / radius
        from_noise = np.nan_to_num(np.abs(through_input) @ sets.bounds.noise).max(axis=1)
        push = _largest_error(to_points @ sets.errors_through(b @ gain), rng)
    rate = _norm(sets.linear_step)
    if saturates:
        at_rest = sets.a[:, None] + sets.b[:, None] @ gain[:, :_PATTERNS]
        rate = np.maximum(rate, _norm(to_points @ at_rest @ to_states).max(axis=1))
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
    """The spectral norm."""
    matrices = np.fmax(np.fmin(matrices, _HUGE), -_HUGE)  # NaN counts as huge
    return np.sqrt(np.abs(np.linalg.eigvalsh(transpose(matrices) @ matrices)[..., -1]))


def _largest_error(errors: Array, rng: np.random.Generator) -> Array:
    """Per reference, the largest |errors s| over its samples and the corners s, by ascent."""
    total = rng.standard_normal((*errors.shape[:-1], 1))
    for _ in range(4):
        total = errors @ signs_of(transpose(errors) @ total)
    return np.fmin(length(total[..., 0]), _HUGE).max(axis=1)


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
    """Random points of the ball, each shortened until it keeps the constraints."""
    points = random_directions(rng, (len(sets), samples, sets.plant.n))
    points *= np.minimum(rng.uniform(0.05, 1.5, (len(sets), samples, 1)), 1.0)
    counted = ~(sets.plant.constraints.enforced & saturates)

    def is_broken(times_shortened: Array) -> Mask:
        x = sets.states(points * 0.9 ** times_shortened[..., None])
        return np.logical_not(rollout_values(sets, x, x)[..., counted].max(-1, initial=0) <= 0)

    # Bisection on how often a point is shortened by a tenth.
    too_few = np.zeros(points.shape[:-1])
    enough = 32.0 * is_broken(too_few)
    while (enough - too_few).max() > 1:
        middle = (too_few + enough) / 2
        broken = is_broken(middle)
        too_few, enough = np.where(broken, middle, too_few), np.where(broken, enough, middle)
    return points * 0.9 ** enough[..., None]

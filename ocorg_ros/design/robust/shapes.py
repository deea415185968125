"""Chooses the shape and size of each robust level set.

The Riccati ellipsoid ignores where disturbance and noise enter. Where no share of it withstands
them, an invariant ellipsoid x' X⁻¹ x <= 1 of the linearised loop A takes its place:

    X = A X A' / α + W / (1 - α),    spectral radius(A)² < α < 1,

where the ellipsoid of W holds what disturbance and noise add in one sample. A pattern search tunes
four parameters of it, to minimise the nonlinear loop's `shortfall`.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Indices, Mask, transpose
from ocorg_ros.design.level_sets import length
from ocorg_ros.design.robust.conditions import SearchEffort, shortfall
from ocorg_ros.design.robust.sets import RobustSets
from ocorg_ros.plant.steady_states import nearest

_EFFORT = SearchEffort(samples=6, rounds=2)
_SHARES_OF_LEVEL = (1.0, 0.85, 0.7, 0.55, 0.4)
#: Shortfalls: one that leaves room for interpolation, and one that no local search will remove.
_GOOD_ENOUGH, _GIVE_UP = -0.15, 0.25
#: The share of the largest radius within the linearised constraints that a set may have.
_WITHIN_LIMITS = 0.99
#: At this many references the search is a wide one.
_ANCHORS = 24
#: The parameters: the logarithm of the size, where 0 touches a limit or covers the nominal set;
#: (1 - α) / (1 - spectral radius²); the root of a multiple of I that is added to W, which keeps the
#: set round; and the share of the gain that saturation is taken to remove.
_FIRST, _STRIDE = np.array([0.0, 0.5, 0.5, 0.0]), np.array([0.4, 0.2, 0.4, 0.15])
_LOWEST, _HIGHEST = np.array([-7.0, 0.02, 0.03, 0.0]), np.array([2.0, 0.98, 10.0, 0.95])


def robust_levels(nominal: RobustSets, rng: np.random.Generator) -> tuple[Array, Array]:
    """The metric and the radius at each reference: ones that pass, or else the nearest miss."""
    unsaturated = np.minimum(nominal.radius, _largest(nominal, slice(None)))
    nominal = nominal.with_radius(unsaturated)
    metric, radius = nominal.metric.copy(), nominal.radius.copy()
    least = np.full(len(nominal), np.inf)

    def keep_better(index: Indices, trial: RobustSets, scores: Array) -> None:
        better = scores < least[index]
        chosen = index[better]
        metric[chosen], radius[chosen] = trial.metric[better], trial.radius[better]
        least[chosen] = scores[better]

    for share in _SHARES_OF_LEVEL:
        if len(index := np.flatnonzero(least > _GOOD_ENOUGH)):
            part = nominal[index]
            trial = part.with_radius(share * _capped(part, part.radius))
            keep_better(index, trial, shortfall(trial, _EFFORT, rng))
    if len(index := np.flatnonzero(least > _GOOD_ENOUGH)):
        part = nominal[index]
        parameters, scores = _tuned(part, rng)
        keep_better(index, _shaped(part, parameters), scores)
    return metric, radius


def _tuned(sets: RobustSets, rng: np.random.Generator) -> tuple[Array, Array]:
    """Search widely at a few references, and from their results at the others."""
    width = sets.design.steady_states.references.width
    anchors = _spread_out(sets.v / width)
    parameters = np.tile(_FIRST, (len(anchors), 1))
    parameters = _search(sets[anchors], parameters, rng, stride=1.0, rounds=24)[0]
    parameters = parameters[nearest(sets.v[anchors], sets.v, width)]
    return _search(sets, parameters, rng, stride=0.15, rounds=6, give_up=_GIVE_UP)


def _spread_out(places: Array) -> Indices:
    """Farthest-point sampling."""
    chosen, distances = [0], length(places - places[0])
    while len(chosen) < _ANCHORS and distances.any():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, length(places - places[chosen[-1]]))
    return np.array(chosen)


def _search(
    sets: RobustSets,
    parameters: Array,
    rng: np.random.Generator,
    stride: float,
    rounds: int,
    give_up: float = np.inf,
) -> tuple[Array, Array]:
    """A pattern search, along the axes and along random ones in turn, until it is good enough."""
    parameters, size = np.clip(parameters, _LOWEST, _HIGHEST), len(_FIRST)
    least = shortfall(_shaped(sets, parameters), _EFFORT, rng)
    strides = np.full(len(sets), stride)
    for turn in range(rounds):
        index = np.flatnonzero((least > _GOOD_ENOUGH) & (least < give_up) & (strides > 0.01))
        if not len(index):
            break
        axes = np.linalg.qr(rng.standard_normal((size, size)))[0] if turn % 2 else np.eye(size)
        moves = strides[index, None, None] * np.vstack([axes, -axes]) * _STRIDE
        trials = np.clip(parameters[index, None] + moves, _LOWEST, _HIGHEST)
        shaped = _shaped(sets[np.repeat(index, 2 * size)], trials.reshape(-1, size))
        scores = shortfall(shaped, _EFFORT, rng).reshape(len(index), -1)
        better = scores.min(axis=1) < least[index]
        parameters[index[better]] = trials[better, scores.argmin(axis=1)[better]]
        least[index[better]] = scores.min(axis=1)[better]
        strides[index] *= np.where(better, 1.1, 0.6)
    return parameters, least


def _shaped(nominal: RobustSets, parameters: Array) -> RobustSets:
    """The ellipsoids with these parameters, worked out in the nominal set's coordinates."""
    size, decay, roundness, lost_gain = (column[:, None, None] for column in parameters.T)
    open_loop = nominal.to_points @ nominal.a @ nominal.to_states
    matrix = nominal.linear_step + lost_gain * (open_loop - nominal.linear_step)
    matrix = np.where(_spectral_radius(matrix) < 1 - 1e-7, matrix, nominal.linear_step)
    alpha = 1 - decay * (1 - _spectral_radius(matrix) ** 2)
    identity = np.eye(nominal.plant.n)
    errors = nominal.error_input
    inverse: Array = identity
    for _ in range(2):  # the tightest ellipsoid around a sum weighs each term by its length
        lengths = np.sqrt((errors * (inverse @ errors)).sum(axis=1, keepdims=True)) + 1e-300
        spread = (errors / lengths) @ transpose(errors)
        total = np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-100
        spread = spread / total + roundness**2 / len(identity) * identity
        inverse = np.linalg.inv(_summed_response(matrix / np.sqrt(alpha), spread))
    metric = transpose(nominal.to_points) @ inverse @ nominal.to_points
    unit = nominal.with_metric((metric + transpose(metric)) / 2, np.ones(len(nominal)))
    covering = np.sqrt(np.linalg.eigvalsh(inverse)[:, -1])
    radius = np.exp(size[:, 0, 0]) * np.minimum(_largest(unit, slice(None)), covering)
    radius = _capped(unit, radius)
    # With the nominal radius, the interpolation between two nodes' sets is a plain blend.
    scale = (nominal.radius / radius)[:, None, None] ** 2
    return nominal.with_metric(unit.metric * scale, nominal.radius)


def _spectral_radius(matrix: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrix)).max(axis=1)[:, None, None]


def _summed_response(matrix: Array, spread: Array) -> Array:
    """The sum of matrix^k spread matrix'^k, by doubling."""
    for _ in range(40):
        spread = spread + matrix @ spread @ transpose(matrix)
        matrix = matrix @ matrix
        if np.abs(matrix).max() < 1e-4:
            break
    return spread


def _largest(sets: RobustSets, columns: Mask | slice) -> Array:
    """The largest radius within these constraints, linearised."""
    return np.clip(sets.closed_form_radius(columns), 1e-50, 1e50)


def _capped(sets: RobustSets, radius: Array) -> Array:
    """Within the constraints that saturation does not keep."""
    columns = ~sets.plant.constraints.enforced
    return np.minimum(radius, _WITHIN_LIMITS * _largest(sets, columns)) if columns.any() else radius

"""Sample points (x, u) for use before there is a design: steady states, and points near them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.plant.equations import Equations
from ocorg_ros.symbolic.formula import Formula

_REFERENCES = 12
#: Per Newton step, the share of the way from the start's reference to the wanted one.
_CONTINUATION = (0, 0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1, 1, 1, 1, 1)
#: The sizes of the input's steps, as shares of its range, and for how many samples they go on.
_STEP_SIZES, _SAMPLES = (0.01, 0.1, 0.5), 3


def resting_points(plant: Equations, law: Formula, x: Array, u: Array) -> tuple[Array, Array]:
    """(x, u), and the declared states and inputs at rest for some references.

    `law` is the model's `derivative` or `dynamics`. References that fail are left out: it is the
    design that explains why.
    """
    n, start = plant.declared, np.concatenate([x, u])
    box = plant.declared_references
    v = box.low + np.random.default_rng(0).uniform(size=(_REFERENCES, plant.o)) * box.width
    low = np.concatenate([plant.state_low[:n], plant.input_low])
    high = np.concatenate([plant.state_high[:n], plant.input_high])
    try:
        with np.errstate(all="ignore"):
            if plant.model.steady_state is None:
                z = _by_newton(plant, law, start, v, (low, high))
            else:
                z = np.delete([plant.steady_state_of(item) for item in v], np.s_[n : plant.n], 1)
            z = np.vstack([start, z[((low <= z) & (z <= high)).all(axis=1)]])
    except Exception:  # users' code can fail in any way
        z = start[None]
    return z[:, :n], z[:, n:]


def moving_points(
    plant: Equations, advance: Callable[[Array, Array], Array], x: Array, u: Array
) -> tuple[Array, Array]:
    """The resting points, and where random inputs take the plant from them within its limits."""
    rng, n = np.random.default_rng(0), plant.declared
    span = plant.input_high - plant.input_low
    for substitute in (np.ptp(u, axis=0), abs(u[0]), 1.0):
        span = np.where(np.isfinite(span) & (span > 0), span, substitute)
    points = [(x, u)]
    sizes = np.repeat(_STEP_SIZES, len(x))[:, None] * span
    x, u = np.tile(x, (len(_STEP_SIZES), 1)), np.tile(u, (len(_STEP_SIZES), 1))
    for _ in range(_SAMPLES):
        stepped = plant.clip_input(u + sizes * rng.uniform(-1, 1, u.shape))
        following = advance(x, stepped)
        inside = (plant.state_low[:n] < following) & (following < plant.state_high[:n])
        kept = np.asarray(inside.all(axis=1))
        points.append((x[kept], stepped[kept]))
        x = np.where(kept[:, None], following, x)
    return np.vstack([x for x, _ in points]), np.vstack([u for _, u in points])


def holding_input(plant: Equations, law: Formula, x: Array, u: Array) -> Array:
    """The input within its limits under which x moves least: projected Gauss-Newton from u."""
    widths = (plant.state_high - plant.state_low)[: plant.declared]
    scales = np.where(np.isfinite(widths), widths, np.where(x, abs(x), 1))
    rest = x if plant.model.derivative is None else 0
    for _ in range(20):
        drift, slope = (law(x, u) - rest) / scales, law.jacobian(1, x, u) / scales[:, None]
        if not (np.isfinite(drift).all() and np.isfinite(slope).all()):
            break
        u = plant.clip_input(u - np.linalg.lstsq(slope, drift, rcond=None)[0])
    return u


def _by_newton(
    plant: Equations, law: Formula, start: Array, v: Array, limits: tuple[Array, Array]
) -> Array:
    """The steady state of each reference, by continuation from `start`; NaN where that fails."""
    n = plant.declared

    def residual(z: Array) -> Array:
        x, u = z[:n], z[n:]
        drift = law(x, u) - (x if plant.model.derivative is None else 0)
        remembered = np.concatenate([x, plant.memory_at_rest(u)])
        return np.concatenate([drift, plant.reference_of(remembered, u)])

    formula = Formula("residual", residual, [start], checked=False)
    z, first = np.tile(start, (len(v), 1)), formula(start)[n:]
    for progress in _CONTINUATION:
        error = formula(z)
        error[:, n:] -= first + progress * (v - first)
        slope = np.nan_to_num(formula.jacobian(0, z), posinf=0, neginf=0)
        step = _least_squares(slope, error)
        z = np.clip(z - step, *limits)
    size = np.nanmax(abs(z - start), axis=0) + abs(z)
    return np.where((abs(step) <= 1e-3 * size + 1e-12).all(axis=1, keepdims=True), z, np.nan)


def _least_squares(matrix: Array, right: Array) -> Array:
    """Equilibrates columns and rows first, so that units do not decide what counts as singular."""
    columns = np.maximum(abs(matrix).max(axis=-2, keepdims=True), 1e-100)
    rows = np.maximum(abs(matrix / columns).max(axis=-1, keepdims=True), 1e-100)
    return apply(np.linalg.pinv(matrix / columns / rows), right / rows[..., 0]) / columns[:, 0]

"""Compares the model's own Python functions with their traces, which all other checks evaluate."""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.design.admissible import admitted_near
from ocorg_ros.design.checks.check import Check
from ocorg_ros.design.checks.search import random_points
from ocorg_ros.design.checks.verification import STANDARD_SEED
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.symbolic.formula import Formula

_TOLERANCE = 1e-6
_STEPS = 4
#: Within these bounds, there are as many starts as this many operations of the dynamics allow.
_FEWEST_STARTS, _MOST_STARTS, _OPERATIONS = 12, 500, 3e5


def compare_with_own_functions(design: Design, others: list[Check]) -> Check:
    """Run the loop on them, from the other checks' worst states and from across the limits."""
    plant, rng = design.plant, np.random.default_rng(STANDARD_SEED)
    with np.errstate(all="ignore"):
        sets, x = _starts(design, others, rng)
        is_safe = sets.distance(x[:, None])[:, 0] <= sets.radius
    scales, v = design.steady_states.scales, sets.v
    p = np.tile(plant.cost_defaults, (len(x), 1))
    largest, worst, state, cause = 0.0, 0, x[0], ""
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            u = plant.clip_input(sets.control(x[:, None])[:, 0])
            following = np.array(list(map(plant.next_state_directly, x, u)))
            compared: dict[str, tuple[Array, Array, Array | float]] = {
                "dynamics": (following, plant.dynamics(x, u), scales[: plant.n]),
                "constraints": (*_direct_and_traced(plant.constraints.values, x, u), 1.0),
                "cost": (*_direct_and_traced(plant.cost, x, u, p), 1.0),
            }
            for name in ("feedback", "lyapunov"):
                if getattr(plant.model, name):
                    scale = scales[plant.n :] if name == "feedback" else 1.0
                    compared[name] = (*_direct_and_traced(plant.own_function(name), x, v), scale)
            for name, (own, traced, scale) in compared.items():
                errors = _errors(own, traced, scale, is_safe)
                if errors.max() > largest:
                    largest, worst = float(errors.max()), int(errors.argmax())
                    state, cause = x[worst], _cause(name, own[worst], traced[worst])
            within = (plant.state_low <= following) & (following <= plant.state_high)
            x = np.where(within.all(axis=1, keepdims=True), following, x)
    margin = _TOLERANCE - largest
    return Check(
        "own functions",
        margin,
        v[worst],
        state,
        v[:0] if margin > 0 else v[[worst]],
        len(v),
        f"{_STEPS} steps of the model's own Python from {len(v)} states",
        "" if margin > 0 else cause,
    )


def _starts(
    design: Design, others: list[Check], rng: np.random.Generator
) -> tuple[LevelSets, Array]:
    """A state per level set: within it, or anywhere within the limits.

    A governor that predicts lets the plant leave the level sets, so it relies on the trace there.
    """
    plant, steady = design.plant, design.steady_states
    operations = plant.dynamics.operations or _OPERATIONS
    count = int(np.clip(_OPERATIONS / operations, _FEWEST_STARTS, _MOST_STARTS))
    v = admitted_near(steady, steady.references.random(rng, count))
    sets = LevelSets(design, np.vstack([v, *(check.reference for check in others)]))
    x = sets.states(random_points(rng, len(sets), 1, plant.n), np.nan_to_num(sets.radius))[:, 0]
    anywhere = plant.state_low + (plant.state_high - plant.state_low) * rng.uniform(size=x.shape)
    x[::2] = np.where(np.isfinite(anywhere), anywhere, rng.permutation(x))[::2]
    x[len(v) :] = np.reshape([check.state for check in others], (-1, plant.n))
    return sets, np.where(np.isfinite(x), x, sets.x)


def _direct_and_traced(formula: Formula, *rows: Array) -> tuple[Array, Array]:
    return formula.directly(*rows), formula(*rows)


def _errors(own: Array, traced: Array, scale: Array | float, is_safe: Mask) -> Array:
    """Per row. The function may be undefined where its trace is, and outside the level sets."""
    errors = np.nan_to_num(abs(own - traced) / (abs(own) + scale), nan=np.inf, posinf=np.inf)
    may_fail = ~np.isfinite(traced).all(axis=1) | ~is_safe
    return np.where(may_fail & ~np.isfinite(own).all(axis=1), 0.0, errors.max(axis=1))


def _cause(name: str, own: Array, traced: Array) -> str:
    at = int(np.nan_to_num(abs(own - traced), nan=np.inf).argmax())
    return (
        f"There the model's {name} gives {own[at]:.8g} as entry {at}, but the trace that the loop "
        f"runs gives {traced[at]:.8g}. Compute the result from the arguments alone, with nothing "
        "kept between calls."
    )

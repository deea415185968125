"""Inputs that rest on a limit at every steady state, such as a charger or a one-way pump.

No level set keeps clear of such a limit, so the levels are designed as if it were not there. The
true, saturated loop may then leave its level. But if it starts within 1/g of the radius, where g is
its largest growth of sqrt V, it stays within the designed level: stability in Lyapunov's sense. g
is sampled, by simulation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.admissible import admitted_near, at_reference
from ocorg_ros.design.checks.search import random_points, unit
from ocorg_ros.design.design import Design, OnDemand
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.errors import DesignError

_REFERENCES, _RANDOM_STATES = 12, 48
#: The sampled g is multiplied by this.
_SAFETY_FACTOR = 1.1
#: sqrt V has settled once doubling the time raises it by less than this share.
_SETTLED, _MOST_DOUBLINGS = 0.01, 5


def shrunk_for_saturation(design: Design, rng: np.random.Generator) -> Design:
    """The design with its radius divided by g."""
    steady = design.steady_states
    v = np.vstack(
        [steady.references.vertices[:_REFERENCES], steady.references.random(rng, _REFERENCES)]
    )
    sets = LevelSets(design, admitted_near(steady, v))
    growth, _, _ = simulate_saturated(sets, rng)
    for row in np.flatnonzero(~np.isfinite(growth)):
        constraints = design.plant.constraints
        limits = np.array(constraints.names)[(constraints.allowance > 0) & constraints.enforced]
        raise DesignError(
            f"Every steady state lies on the limit '{limits[0]}', and there the plant does not "
            f"come to rest by itself {at_reference(design.plant, sets.v[row])}. So nothing could "
            "take back an overshoot. Model what slows it, such as a leak or friction, or widen "
            "that limit."
        )
    g = _SAFETY_FACTOR * max(float(growth.max()), 1.0)
    if design.radius is None:
        assert design.on_demand is not None
        return replace(design, on_demand=OnDemand(*(item / g for item in design.on_demand)))
    slope = None if design.slope is None else design.slope * g
    return replace(design, radius=design.radius / g, slope=slope)


def simulate_saturated(sets: LevelSets, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Simulates the saturated loop from each level set's boundary.

    Per reference: g, which is infinite unless it settles; the largest value of a constraint; and
    the start that leads to that value.
    """
    plant, rows = sets.plant, np.arange(len(sets))
    extremes = unit(np.hstack([sets.extreme_directions(), sets.gradients]))
    random = unit(random_points(rng, len(sets), _RANDOM_STATES, plant.n))
    starts = sets.states(np.hstack([extremes, -extremes, random]))
    x = starts = np.clip(starts, plant.state_low, plant.state_high)
    farthest, worst = sets.radius.copy(), np.full(x.shape[:2], -np.inf)
    samples, is_settled = sets.design.horizon // 2, np.zeros(len(sets), bool)
    with np.errstate(all="ignore"):
        for doubling in range(-1, _MOST_DOUBLINGS):
            before = farthest
            for _ in range(samples << max(doubling, 0)):
                u = plant.clip_input(sets.control(x))
                worst = np.maximum(worst, plant.constraints.values(x, u).max(axis=-1))
                x = plant.dynamics(x, u)
                farthest = np.maximum(farthest, sets.distance(x).max(axis=1))
            is_settled = farthest <= (1 + _SETTLED) * before
            if doubling >= 0 and is_settled.all():
                break
    growth = np.where(is_settled, farthest / sets.radius, np.inf)
    return growth, worst.max(axis=1), starts[rows, worst.argmax(axis=1)]

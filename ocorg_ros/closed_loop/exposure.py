"""The sensitivity of the constraints c to errors in the state x and the correction w.

The estimator turns its uncertainty into margins with these derivatives. They are sampled once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.design.design import Design
from ocorg_ros.symbolic.formula import Formula

_REFERENCES, _POINTS = 16, 512


class Exposure(NamedTuple):
    """A row per constraint. It is 0 for those that saturation keeps."""

    #: The largest |∂c/∂x| among steady states.
    at_rest: Array
    #: ∂c/∂(x, w) where that constraint is nearest to active.
    at_limit: Array

    @classmethod
    def of(cls, design: Design, constraints: Formula, neutral: Array) -> Exposure:
        plant, steady, rng = design.plant, design.steady_states, np.random.default_rng(0)
        n, is_watched = plant.n, ~plant.constraints.enforced[:, None]

        def point(z: Array) -> tuple[Array, Array, Array]:
            return z[:, :n], z[:, n:], np.tile(neutral, (len(z), 1))

        v = np.vstack([steady.references.random(rng, _REFERENCES), steady.references.centre])
        z = steady.stacked(steady.admitted(v))
        at_rest = np.abs(np.nan_to_num(constraints.jacobian(0, *point(z)))).max(axis=0, initial=0.0)
        z = np.resize(z, (_POINTS, z.shape[1]))
        z += steady.scales * rng.uniform(-1, 1, z.shape) * rng.random((_POINTS, 1)) ** 2
        z = np.hstack(
            [np.clip(z[:, :n], plant.state_low, plant.state_high), plant.clip_input(z[:, n:])]
        )
        values = np.nan_to_num(constraints(*point(z)), nan=np.inf)
        # Far beyond one limit, the slopes of another may be any.
        nearest = (np.abs(values) + values.max(axis=1, keepdims=True).clip(0)).argmin(axis=0)
        slopes = [np.einsum("kkj->kj", constraints.jacobian(i, *point(z[nearest]))) for i in (0, 2)]
        at_limit = np.nan_to_num(np.hstack(slopes), posinf=0.0, neginf=0.0)
        return cls(at_rest * is_watched, at_limit * is_watched)

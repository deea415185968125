"""The maximal output admissible set of a linear plant (Gilbert and Tan).

For z+ = A z under the constraints C z <= d, it is O = {z : C A^k z <= d for all k >= 0}. Rows are
added for k = 0, 1, ... until linear programs show that all those of some k are redundant. A bounded
disturbance tightens each row by its worst effect over k samples. For a governor z = (x, v, 1), and
A is the unsaturated closed loop with v held.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.design.design import Design
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.errors import DesignError
from ocorg_ros.governor.safe_sets import Polyhedral, Predictive

_MOST_STEPS = 2000
_TOLERANCE = 1e-9
BACK_OFF = 1e-7  # of each constraint's scale; covers the tolerance of the linear programs


def maximal_admissible_set(
    dynamics: Array,
    normals: Array,
    offsets: Array,
    domain: tuple[Array, Array] | None = None,
    disturbance: Array | None = None,
) -> Polyhedral:
    """All z in `domain` from which z+ = dynamics z + disturbance w keeps normals z <= offsets.

    Each entry of w is within ±1. The result has no redundant row, and none of `domain`.
    """
    size = len(dynamics)
    rows, bounds = domain or (np.zeros((0, size)), np.zeros(0))
    given = len(bounds)
    for _ in range(_MOST_STEPS):
        new = [i for i in range(len(offsets)) if _cuts(normals[i], offsets[i], rows, bounds)]
        if not new:
            break
        rows, bounds = np.vstack([rows, normals[new]]), np.concatenate([bounds, offsets[new]])
        normals, offsets = normals[new], offsets[new]
        if disturbance is not None:
            offsets = offsets - np.abs(normals @ disturbance).sum(axis=1)
        normals = normals @ dynamics
    else:
        raise DesignError(
            f"The maximal set is not determined after {_MOST_STEPS} samples. Raise "
            "reference_margin, or use safe_set:=predictive."
        )
    keep = np.ones(len(bounds), dtype=bool)
    for row in range(given, len(bounds)):
        keep[row] = False
        keep[row] = _cuts(rows[row], bounds[row], rows[keep], bounds[keep])
    keep[:given] = False
    return Polyhedral(rows[keep], bounds[keep])


def _cuts(normal: Array, offset: float, rows: Array, bounds: Array) -> bool:
    """Whether some point of the set breaks this constraint."""
    # The constraint itself, relaxed, keeps the program bounded.
    rows, bounds = np.vstack([rows, normal]), np.append(bounds, offset + 1)
    result = linprog(-normal, A_ub=rows, b_ub=bounds, bounds=(None, None), method="highs")
    if result.status == 2:
        raise DesignError("The maximal set is empty. Widen the limits, or lower the robust bounds.")
    return not result.success or -result.fun > offset + _TOLERANCE


class Maximal(Polyhedral):
    """O for the model's parameters. While they are estimated otherwise, the predictive set."""

    def __init__(self, system: System, normals: Array, offsets: Array) -> None:
        super().__init__(normals, offsets)
        self._system, self._predictive = system, Predictive(system)

    def contains(self, x: Array, v: Array) -> bool:
        return super().contains(x, v) if self._is_nominal() else self._predictive.contains(x, v)

    def margins(self, x: Array, v: Array) -> Array:
        return super().margins(x, v) if self._is_nominal() else self._predictive.margins(x, v)

    def _is_nominal(self) -> bool:
        system, n = self._system, self._system.plant.n
        return np.allclose(system.correction[n:], system.neutral[n:], rtol=1e-9, atol=1e-12)


def maximal_set(system: System) -> Polyhedral:
    """The safe set `maximal`, over z = (x, v, 1)."""
    n, o = system.plant.n, system.plant.o
    step, _, outputs, _ = affine_maps(system.design)
    found = maximal_admissible_set(
        np.vstack([step, np.eye(n + o + 1)[n:]]),
        outputs,
        np.full(len(outputs), -BACK_OFF),
        reference_domain(n, *system.references.halfspaces),
    )
    return Maximal(system, found.normals[:, :-1], found.offsets - found.normals[:, -1])


def reference_domain(states: int, normals: Array, offsets: Array) -> tuple[Array, Array]:
    """normals v <= offsets, as a set of z = (x, v, 1)."""
    rows = np.zeros((len(offsets) + 2, states + normals.shape[1] + 1))
    rows[:-2, states:-1], rows[-2:, -1] = normals, (1, -1)
    return rows, np.append(offsets, (1, -1))


def affine_maps(design: Design) -> tuple[Array, Array, Array, Array]:
    """The matrices that give x+, u and the constraints from z = (x, v, 1); and B = ∂f/∂u.

    They are least-squares fits to samples. A plant that they do not fit is refused.
    """
    plant, rng = design.plant, np.random.default_rng(0)
    if plant.rests_on_a_limit:
        raise DesignError(
            f"safe_set:=maximal needs a linear loop, but an input of '{plant.name}' rests on its "
            "limit, where it saturates. Use safe_set:=predictive."
        )
    sets = LevelSets(design, design.steady_states.references.random(rng, 40))
    x = sets.states(rng.standard_normal((40, 10, plant.n)), 2 * sets.radius)
    v = np.broadcast_to(sets.v[:, None], (40, 10, plant.o))
    z = np.concatenate([x, v, np.ones((40, 10, 1))], axis=-1).reshape(400, -1)
    maps = []
    for what, function in (
        ("dynamics", sets.step),
        ("feedback", sets.control),
        ("constraints", sets.constraints),
    ):
        values = function(x).reshape(400, -1)
        fit = np.linalg.lstsq(z, np.nan_to_num(values), rcond=None)[0]
        linear = np.abs(z @ fit - values).max() <= 1e-7 * (1 + np.abs(values).max())
        if not linear or (what == "constraints" and not plant.constraints.values.is_affine.all()):
            raise DesignError(
                f"safe_set:=maximal needs a linear plant, but '{plant.name}' has nonlinear {what}. "
                "Use safe_set:=predictive, which is as large within its horizon."
            )
        maps.append(fit.T)
    return maps[0], maps[1], maps[2], sets.b[0]

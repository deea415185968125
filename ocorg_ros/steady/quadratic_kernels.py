"""A small quadratic programme, by the dual active-set method of Goldfarb and Idnani.

    minimise g's + s'Hs / 2  subject to  Ns <= slack.

From the unconstrained minimiser, the most violated row becomes active in turn, and a row whose
multiplier would turn negative is dropped.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.steady.formulas import SteadyFormulas
from ocorg_ros.symbolic.array_kernels import add_scaled, dot, fill, invert, least, transform
from ocorg_ros.symbolic.kernels import Record, kernel


@dataclass(eq=False)
class Quadratic(Record):
    """The step s changes the reference, in units of `width`. N's last rows are its polytope's."""

    gradient: Array
    hessian: Array
    normals: Array
    slack: Array
    step: Array
    low: Array
    high: Array
    width: Array
    #: The reference set's half-spaces, on v / width.
    offsets: Array
    #: H⁻¹, and slack - Ns.
    inverse: Array
    remaining: Array
    #: The rows that hold with equality, and their multipliers.
    active: Indices
    multipliers: Array
    #: With the active rows A and the entering row n: AH⁻¹, AH⁻¹A', its inverse, and AH⁻¹n.
    pushes: Array
    coupling: Array
    inverse_coupling: Array
    overlap: Array
    #: Per unit of the entering row's multiplier, by how much the others and the step fall.
    release: Array
    direction: Array

    @classmethod
    def of(cls, references: Polytope, own_rows: int) -> Quadratic:
        """With room for `own_rows` constraints before those of the reference set."""
        size, normals, offsets = references.size, references.halfspaces[0], references.faces
        lengths = np.linalg.norm(normals * references.width, axis=1)
        faces = normals * references.width / lengths[:, None]
        rows = own_rows + len(offsets)
        return cls(
            gradient=np.zeros(size),
            hessian=np.zeros((size, size)),
            normals=np.vstack([np.zeros((own_rows, size)), faces]),
            slack=np.full(rows, np.inf),
            step=np.zeros(size),
            low=references.least,
            high=references.most,
            width=references.width,
            offsets=offsets / lengths,
            inverse=np.zeros((size, size)),
            remaining=np.zeros(rows),
            active=np.zeros(size, dtype=np.int64),
            multipliers=np.zeros(size),
            pushes=np.zeros((size, size)),
            coupling=np.zeros((size, size)),
            inverse_coupling=np.zeros((size, size)),
            overlap=np.zeros(size),
            release=np.zeros(size),
            direction=np.zeros(size),
        )


@kernel
def face_slack(model: SteadyFormulas, problem: Quadratic, v: Array) -> float:
    """Set the rows of the reference set for steps from v; return the least of their slacks."""
    first, smallest = len(problem.slack) - len(problem.offsets), inf
    for k in range(len(problem.offsets)):
        slack = problem.offsets[k]
        for i in range(model.REFERENCES):
            slack -= problem.normals[first + k, i] * v[i] / problem.width[i]
        problem.slack[first + k] = slack
        smallest = min(smallest, slack)
    return smallest


@kernel
def advance(model: SteadyFormulas, problem: Quadratic, out: Array, v: Array, share: float) -> None:
    """out = v plus a share of the step, within the box."""
    for i in range(model.REFERENCES):
        moved = v[i] + share * problem.step[i] * problem.width[i]
        out[i] = min(max(moved, problem.low[i]), problem.high[i])


@kernel
def aim_at(model: SteadyFormulas, problem: Quadratic, v: Array, goal: Array) -> None:
    """Make the objective the distance from the goal."""
    for i in range(model.REFERENCES):
        problem.gradient[i] = (v[i] - goal[i]) / problem.width[i]
        for j in range(model.REFERENCES):
            problem.hessian[i, j] = 1.0 if i == j else 0.0


@kernel
def minimise_quadratic(model: SteadyFormulas, problem: Quadratic) -> bool:
    """Find `step`. False if the rows contradict each other; it then meets the worst ones."""
    invert_convex(model, problem)
    transform(problem.direction, problem.inverse, problem.gradient)
    fill(problem.step, 0.0)
    add_scaled(problem.step, -1.0, problem.direction)
    held = 0
    for _ in range(8 * model.REFERENCES + 8):
        fill(problem.direction, 0.0)
        add_scaled(problem.direction, -1.0, problem.step)
        transform(problem.remaining, problem.normals, problem.direction)
        add_scaled(problem.remaining, 1.0, problem.slack)
        row = least(problem.remaining)
        if not problem.remaining[row] < -1e-11:
            return True
        held = enforce(model, problem, row, held)
        if held < 0:
            break
    return False


@kernel
def enforce(model: SteadyFormulas, problem: Quadratic, row: int, held: int) -> int:
    """Add a violated row to the `held` active ones. Returns their new number; -1 if infeasible."""
    size, normal, multiplier = model.REFERENCES, problem.normals[row], 0.0
    while True:
        transform(problem.direction, problem.inverse, normal)
        free = dot(normal, problem.direction)
        for i in range(size):
            problem.overlap[i] = dot(normal, problem.pushes[i]) if i < held else 0.0
            for j in range(size):
                problem.coupling[i, j] = 1.0 if i == j else 0.0
                if i < held and j < held:
                    other = problem.normals[problem.active[j]]
                    problem.coupling[i, j] = dot(other, problem.pushes[i])
        invert(problem.inverse_coupling, problem.coupling)
        transform(problem.release, problem.inverse_coupling, problem.overlap)
        blocking, until_blocked = -1, inf
        for i in range(held):
            add_scaled(problem.direction, -problem.release[i], problem.pushes[i])
            if problem.release[i] > 0.0 and problem.multipliers[i] < (
                until_blocked * problem.release[i]
            ):
                blocking, until_blocked = i, problem.multipliers[i] / problem.release[i]
        reach, until_met = dot(normal, problem.direction), inf
        if held < size and reach > 1e-10 * free:
            until_met = (dot(normal, problem.step) - problem.slack[row]) / reach
        length = min(until_met, until_blocked)
        if not length < inf:
            return -1
        add_scaled(problem.step, -length, problem.direction)
        add_scaled(problem.multipliers, -length, problem.release)
        multiplier += length
        if until_met <= until_blocked:
            problem.active[held], problem.multipliers[held] = row, multiplier
            transform(problem.pushes[held], problem.inverse, normal)
            return held + 1
        held -= 1
        problem.active[blocking] = problem.active[held]
        problem.multipliers[blocking] = problem.multipliers[held]
        for j in range(size):
            problem.pushes[blocking, j] = problem.pushes[held, j]


@kernel
def invert_convex(model: SteadyFormulas, problem: Quadratic) -> None:
    """The Hessian's inverse, with enough added to the diagonal to make it definite (Levenberg)."""
    size, inverse, scale, damping = model.REFERENCES, problem.inverse, 1e-300, 0.0
    for i in range(size):
        scale = max(scale, abs(problem.hessian[i, i]), abs(problem.gradient[i]))
    for _ in range(16):
        for i in range(size):
            for j in range(size):
                inverse[i, j] = problem.hessian[i, j] + (damping * scale if i == j else 0.0)
        for k in range(size):  # Gauss-Jordan in place; all pivots positive means definite
            pivot = inverse[k, k]
            if not pivot > 1e-7 * scale:
                break
            inverse[k, k] = 1.0
            for j in range(size):
                inverse[k, j] /= pivot
            for i in range(size):
                if i != k:
                    factor, inverse[i, k] = inverse[i, k], 0.0
                    for j in range(size):
                        inverse[i, j] -= factor * inverse[k, j]
        else:
            return
        damping = max(4.0 * damping, 1e-4)
    for i in range(size):
        problem.gradient[i] = 0.0  # it is not finite, so only meet the rows
        for j in range(size):
            inverse[i, j] = 1.0 if i == j else 0.0

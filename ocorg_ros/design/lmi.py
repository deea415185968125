"""The paper's feedback design: linear matrix inequalities on a quasi-LPV model.

X = P⁻¹ and Y = K X are affine in the parameters θ(v) on which the Jacobians depend. At every
reference, (A + B K)ᵀ P (A + B K) - P + Q + Kᵀ R K ⪯ 0; and X ⪰ X_min, whose volume is maximised.
"""

from __future__ import annotations

import warnings

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.design.riccati import Weights
from ocorg_ros.errors import DesignError, require
from ocorg_ros.plant.grid import Grid

_MOST_REFERENCES = 64
#: The weight of the mean trace of X in the objective.
_TIE_BREAK = 1e-2


def lmi_gains(
    a: Array, b: Array, weights: Weights, riccati: Array, grid: Grid
) -> tuple[Array, Array]:
    """(K, P) at each node. The Riccati solutions serve only to scale the problem."""
    cvxpy = require("cvxpy", "design_method:=lmi")
    n, m = b.shape[1:]
    q, r, cross = weights
    root = np.linalg.cholesky(np.block([[q, cross], [cross.T, r]])).T
    theta = _parameters(a, b)
    size = float(np.trace(riccati, axis1=1, axis2=2).mean())
    rows, columns = np.triu_indices(n)
    mirror, entries = np.zeros((len(rows), n, n)), np.arange(len(rows))
    mirror[entries, rows, columns] = mirror[entries, columns, rows] = 1
    x_terms = cvxpy.Variable((theta.shape[1], len(mirror))) @ mirror.reshape(-1, n * n)
    y_terms = cvxpy.Variable((theta.shape[1], m * n))
    smallest = cvxpy.Variable((n, n), symmetric=True)
    constraints, volume = [], 0
    for node in _subgrid(grid):
        x = cvxpy.reshape(theta[node] / size @ x_terms, (n, n), order="C")
        y = cvxpy.reshape(theta[node] / size @ y_terms, (m, n), order="C")
        whiten = np.linalg.cholesky(riccati[node]).T
        # Written in A - I: at short sample times the usual form is a difference of near equals.
        change = whiten @ ((a[node] - np.eye(n)) @ x + b[node] @ y) @ whiten.T
        # This congruence brings the first block, which is of the order of Q / P, up to 1.
        boost = np.sqrt(np.trace(riccati[node]) / np.trace(q))
        scaled = whiten @ x @ whiten.T
        stage = root @ cvxpy.vstack([x, y]) @ whiten.T
        gap = np.zeros((n, n + m))
        block = cvxpy.bmat(
            [
                [-(boost**2) * (change + change.T), boost * change.T, boost * stage.T],
                [boost * change, scaled, gap],
                [boost * stage, gap.T, np.eye(n + m)],
            ]
        )
        constraints += [block >> 0, scaled >> whiten @ smallest @ whiten.T / size]
        volume += cvxpy.trace(scaled) / n
    # X_min fixes X only where that is smallest; the slight second term settles it elsewhere.
    objective = cvxpy.log_det(smallest) + _TIE_BREAK * volume / len(_subgrid(grid))
    problem = cvxpy.Problem(cvxpy.Maximize(objective), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inexact solution is fine: the design is verified
            problem.solve(solver="CLARABEL")
    except cvxpy.error.SolverError as error:
        raise _failure(str(error)) from error
    if x_terms.value is None:
        raise _failure(problem.status)
    inverse = (theta @ x_terms.value).reshape(-1, n, n) / size
    if np.linalg.eigvalsh(inverse).min() <= 0:
        raise _failure("P is not positive definite between the references used")
    metric = np.linalg.inv(inverse)
    gain = (theta @ y_terms.value).reshape(-1, m, n) / size @ metric
    return gain, (metric + np.swapaxes(metric, 1, 2)) / 2


def _parameters(a: Array, b: Array) -> Array:
    """A constant, and an orthogonal basis for the Jacobians' varying entries."""
    entries = np.hstack([a.reshape(len(a), -1), b.reshape(len(b), -1)])
    varying = entries - entries.mean(axis=0)
    spread = varying.std(axis=0)
    basis, strength, _ = np.linalg.svd(varying / np.where(spread > 1e-8, spread, np.inf), False)
    kept = basis[:, strength > 1e-5 * np.sqrt(len(a))]
    return np.column_stack([np.ones(len(a)), kept * np.sqrt(len(a))])


def _subgrid(grid: Grid) -> Indices:
    per_axis = min(grid.count, max(3, int(_MOST_REFERENCES ** (1 / len(grid.shape)))))
    chosen = np.linspace(0, grid.count - 1, per_axis).round().astype(int)
    return (
        np.arange(len(grid.nodes)).reshape(grid.shape)[np.ix_(*[chosen] * len(grid.shape))].ravel()
    )


def _failure(cause: str) -> DesignError:
    return DesignError(f"The LMI design found no solution ({cause}). Use design_method:=riccati.")

"""The paper's feedback design: linear matrix inequalities on a quasi-LPV model.

X = P⁻¹ and Y = K X are affine in the parameters θ(v) on which the Jacobians depend. At every
reference, (A + B K)ᵀ P (A + B K) - P + Q + Kᵀ R K ⪯ 0; the volume of X is maximised.
"""

from __future__ import annotations

import warnings

import numpy as np

from ocorg_ros.control.arrays import Array
from ocorg_ros.control.table import Grid
from ocorg_ros.errors import DesignError, require

_MOST_REFERENCES = 64


def lmi_gains(
    a: Array, b: Array, q: Array, r: Array, riccati: Array, grid: Grid
) -> tuple[Array, Array]:
    """(K, P) at each node. The Riccati solutions serve only to scale the problem."""
    cvxpy = require("cvxpy", "design_method:=lmi")
    n, m = b.shape[1:]
    theta = _parameters(a, b)
    size = float(np.trace(riccati, axis1=1, axis2=2).mean())
    x_terms = [cvxpy.Variable((n, n), symmetric=True) for _ in theta.T]
    y_terms = [cvxpy.Variable((m, n)) for _ in theta.T]
    constraints, volume = [], 0
    for node in _subgrid(grid):
        x = sum(weight * term for weight, term in zip(theta[node], x_terms, strict=True)) / size
        y = sum(weight * term for weight, term in zip(theta[node], y_terms, strict=True)) / size
        whiten = np.linalg.cholesky(riccati[node]).T
        # Written in A - I: at short sample times the usual form is a difference of near equals.
        change = whiten @ ((a[node] - np.eye(n)) @ x + b[node] @ y) @ whiten.T
        scaled = whiten @ x @ whiten.T
        stage = cvxpy.vstack([np.sqrt(q) @ x, np.sqrt(r) @ y]) @ whiten.T
        gap = np.zeros((n, n + m))
        block = cvxpy.bmat(
            [
                [-change - change.T, change.T, stage.T],
                [change, scaled, gap],
                [stage, gap.T, np.eye(n + m)],
            ]
        )
        constraints.append((block + block.T) / 2 >> 0)
        volume += cvxpy.log_det((scaled + scaled.T) / 2)
    problem = cvxpy.Problem(cvxpy.Maximize(volume), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inexact solution is fine: the design is verified
            problem.solve(solver="CLARABEL")
    except cvxpy.error.SolverError as error:
        raise _failure(str(error)) from error
    if x_terms[0].value is None:
        raise _failure(problem.status)
    inverse = np.tensordot(theta, [term.value for term in x_terms], axes=1) / size
    if np.linalg.eigvalsh(inverse).min() <= 0:
        raise _failure("P is not positive definite between the references used")
    metric = np.linalg.inv(inverse)
    gain = np.tensordot(theta, [term.value for term in y_terms], axes=1) / size @ metric
    return gain, (metric + np.swapaxes(metric, 1, 2)) / 2


def _parameters(a: Array, b: Array) -> Array:
    """A constant, and an orthogonal basis for the Jacobians' varying entries."""
    entries = np.hstack([a.reshape(len(a), -1), b.reshape(len(b), -1)])
    varying = entries - entries.mean(axis=0)
    spread = varying.std(axis=0)
    basis, strength, _ = np.linalg.svd(varying / np.where(spread > 1e-8, spread, np.inf), False)
    kept = basis[:, strength > 1e-5 * np.sqrt(len(a))]
    return np.column_stack([np.ones(len(a)), kept * np.sqrt(len(a))])


def _subgrid(grid: Grid) -> Array:
    per_axis = min(grid.count, max(3, int(_MOST_REFERENCES ** (1 / len(grid.shape)))))
    chosen = np.linspace(0, grid.count - 1, per_axis).round().astype(int)
    return (
        np.arange(len(grid.nodes)).reshape(grid.shape)[np.ix_(*[chosen] * len(grid.shape))].ravel()
    )


def _failure(cause: str) -> DesignError:
    return DesignError(f"The LMI design found no solution ({cause}). Use design_method:=riccati.")

"""One step of each integration method, on a batch of numbers or a vector of symbols."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from ocorg_ros.arrays import Array, apply
from ocorg_ros.symbolic.graph import Node, Value, repeat
from ocorg_ros.symbolic.tracer.linear_algebra import solver
from ocorg_ros.symbolic.tracer.symbol import has_symbols, symbols

#: dx/dt, or its Jacobian, as a function of x alone.
Field = Callable[[Array], Array]

_TAYLOR_TERMS = 16  # exact to rounding for a norm up to 1/2
# RODAS, from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932085, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)


def euler(slope: Field, _jacobian: Field, x: Array, h: float) -> Array:
    return x + h * slope(x)


def rk4(slope: Field, _jacobian: Field, x: Array, h: float) -> Array:
    k1 = slope(x)
    k2 = slope(x + h / 2 * k1)
    k3 = slope(x + h / 2 * k2)
    k4 = slope(x + h * k3)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def stiff(slope: Field, jacobian: Field, x: Array, h: float) -> Array:
    """RODAS, an L-stable Rosenbrock method of order 4, which needs no iteration.

    With the slope F and its Jacobian J, stage i solves
    (I / (γ h) - J) k_i = F(x + Σ a_ij k_j) + Σ c_ij k_j / h.
    """
    solve = _solver(np.eye(x.shape[-1]) / (_GAMMA * h) - jacobian(x))
    stages: list[Array] = []
    for on_state, on_slope in zip(_A, _C, strict=True):
        point = x + sum(a * k for a, k in zip(on_state, stages, strict=True))
        carried = sum(c * k for c, k in zip(on_slope, stages, strict=True))
        stages.append(solve(slope(point) + carried / h))
    return point + stages[-1]


def exact(slope: Field, jacobian: Field, x: Array, h: float) -> Array:
    """x + ∫ exp(J t) dt F(x) over the step, which is exact if the Jacobian J is constant."""
    n = x.shape[-1]
    constant = np.array(jacobian(x), dtype=float).reshape(-1, n, n)[0]
    return x + slope(x) @ integral_of_exponential(constant, h).T


def integral_of_exponential(a: Array, h: float) -> Array:
    """The integral of exp(a t) from 0 to h: a Taylor series, with scaling and squaring.

    It spares a node SciPy's `expm`, whose import takes 20 MB.
    """
    doublings = max(int(np.frexp(h * np.abs(a).sum(axis=0).max())[1]) + 1, 0)
    short, identity = np.ldexp(h, -doublings), np.eye(len(a))
    series = identity
    for order in range(_TAYLOR_TERMS, 1, -1):
        series = identity + a @ series * (short / order)
    integral, growth = short * series, short * a @ series  # exp(a t) - I keeps slow modes exact
    for _ in range(doublings):
        integral, growth = 2 * integral + growth @ integral, 2 * growth + growth @ growth
    return integral


METHODS = {"euler": euler, "rk4": rk4, "stiff": stiff, "exact": exact}


def in_substeps(
    step: Callable[[Array, float], Array], x: Array, time: float, count: int, growth: float = 1.0
) -> Array:
    """Cover `time` in `count` steps, each `growth` times the last. On symbols this is a loop."""
    h = time / sum(growth**index for index in range(count))
    if count == 1 or not has_symbols(x):
        for _ in range(count):
            x, h = step(x, h), h * growth
        return x
    tape = next(item.tape for item in x if isinstance(item, Node))
    if growth == 1:
        return symbols(repeat(tape, lambda at: step(symbols(at), h), list(x), count))

    def growing(at: list[Node]) -> list[Value]:
        length = cast(float, at[-1])  # a symbol acts as a number
        return [*step(symbols(at[:-1]), length), length * growth]

    return symbols(repeat(tape, growing, [*x, h], count)[:-1])


def _solver(matrix: Array) -> Field:
    if matrix.dtype == object:
        return solver(matrix)
    usable = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    try:
        inverse: Array = np.linalg.inv(np.where(usable, matrix, np.eye(matrix.shape[-1])))
    except np.linalg.LinAlgError:
        inverse = matrix * np.nan
    return partial(apply, np.where(usable, inverse, np.nan))

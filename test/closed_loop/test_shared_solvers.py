"""The solvers that the design and the running loop share: as a batch, in Python and as C."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import fsolve

from ocorg_ros import Model, Setup
from ocorg_ros.design.admissible import find_steady_states
from ocorg_ros.design.riccati import Lqr, Weights, cost_to_go, solve_lqr, solve_riccati
from ocorg_ros.plant.newton import BatchNewton
from ocorg_ros.steady.cost import SteadyCosts
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import Library, Record, kernel


@dataclass(eq=False)
class Problem(Lqr, Record):
    pass


@kernel
def solve_one(model, problem, is_feedback_given: bool):
    solve_lqr(problem, is_feedback_given)


def by_kernel(compiled, a, b, form, gain=None):
    problem = Problem(**vars(Lqr.zeros(*b.shape)))
    problem.slopes[:], problem.stage[:] = np.hstack([a, b]), form
    problem.feedback[:] = 0 if gain is None else -gain
    Library({}, compiled).bind(solve_one, problem)(gain is not None)
    return np.vstack([-problem.feedback, problem.h])


@pytest.mark.parametrize("n, m", [(1, 1), (4, 2)])
def test_the_riccati_and_lyapunov_solutions_are_scipys(n, m):
    rng = np.random.default_rng(n)
    a, b = rng.normal(size=(12, n, n)), rng.normal(size=(12, n, m))
    root = rng.normal(size=(n + m, n + m))
    form = root @ root.T + np.eye(n + m)
    q, r, cross = weights = Weights(form[:n, :n], form[n:, n:], form[:n, n:])
    gains, metrics = solve_riccati(a, b, weights)
    others = gains * 1.001
    costs = cost_to_go(a + b @ others, others, weights)
    for one in zip(a, b, gains, metrics, others, costs, strict=True):
        a, b, gain, metric, other, cost = one
        p = solve_discrete_are(a, b, q, r, s=cross)
        optimal = np.vstack([-np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + cross.T), p])
        both = np.vstack([np.eye(n), other])
        given = np.vstack([other, solve_discrete_lyapunov((a + b @ other).T, both.T @ form @ both)])
        for expected, batched, k in (
            (optimal, [gain, metric], None),
            (given, [other, cost], other),
        ):
            plain, compiled = (by_kernel(compiled, a, b, form, k) for compiled in (False, True))
            assert plain.tolist() == compiled.tolist()
            np.testing.assert_allclose(plain, expected, rtol=1e-7)
            np.testing.assert_allclose(np.vstack(batched), expected, rtol=1e-7)


def test_only_the_unstable_members_of_a_batch_have_no_solution():
    a = np.array([0.5, 1 - 1e-6, 1 - 1e-9, 1, -1, 2, np.nan, np.inf])[:, None, None]
    weights, zero = Weights(np.eye(1), np.eye(1), np.zeros((1, 1))), np.zeros_like(a)
    expected = [*1 / (1 - a[:2].ravel() ** 2), *[np.nan] * 6]
    np.testing.assert_allclose(solve_riccati(a, zero, weights)[1].ravel(), expected, rtol=1e-8)
    np.testing.assert_allclose(cost_to_go(a, zero, weights).ravel(), expected, rtol=1e-8)


@pytest.mark.parametrize("seed, grid", [(0, 3), (1, 0)])
def test_the_steady_states_are_scipys_in_the_design_and_in_the_loop(seed, grid):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-0.2, 0.2, (3, 3)), np.array([1, *rng.uniform(-0.5, 0.5, 2)])

    def dynamics(x, u, par=None):
        return a @ np.sin(x) + b * (u[0] + 0.3 * u[0] ** 3)

    model = Model(
        name="random",
        sample_time=1,
        states=dict.fromkeys("abc", (-3, 3)),
        inputs={"u": (-3, 3)},
        references={"a": (-2, 2)},
        dynamics=dynamics,
        cost=lambda x, u: x[0] ** 2,
        fallback_input=[0],
        initial_state=[0, 0, 0],
    )
    steady = find_steady_states(Setup({}, model).plant, grid)
    v, offsets = rng.uniform(-2, 2, (10, 1)), rng.uniform(-0.1, 0.1, (10, 3))

    def root(v, offset):
        def error(z):
            return [*dynamics(z[:3], z[3:]) + offset - z[:3], z[0] - v[0]]

        return fsolve(error, np.zeros(4), xtol=1e-11)

    np.testing.assert_allclose(steady.stacked(v), [root(at, 0) for at in v], 0, 1e-9)
    found = SteadyCosts(steady).steady_points(v, offsets)
    np.testing.assert_allclose(found, list(map(root, v, offsets)), 0, 1e-9)


@pytest.mark.parametrize(
    "function, start, v, expected",
    [
        (np.arctan, 10, 0, 0),  # full steps diverge
        (np.log, 100, 0, 1),  # the full step leaves the domain
        (lambda z: z, 0, 1e6, 1e6),  # the scale is a poor guess
        (np.square, 0, -1, np.nan),  # the step is 0, but this is no root
        (np.square, 1, -2, np.nan),
        (np.square, np.nan, 1, np.nan),
    ],
)
def test_a_cold_start_finds_a_root_only_if_there_is_one(function, start, v, expected):
    residual = Formula("residual", lambda z, v: function(z) - v, [np.ones(1), np.ones(1)])
    newton = BatchNewton(residual, np.ones(1), np.ones(1))
    found = newton(np.array([[start], [2.0]]), np.array([[v], [function(2.0)]]))
    np.testing.assert_allclose(found.ravel(), [expected, 2], 0, 1e-9)

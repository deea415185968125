"""The maximal output admissible set, against published sets and against a rollout."""

import numpy as np
import pytest
from loop_runs import setup_of
from scipy.linalg import solve_discrete_are

from ocorg_ros.governor.maximal import maximal_admissible_set


def under_lqr(a, b, state_rows, state_limits, input_limit):
    p = solve_discrete_are(a, b, np.eye(len(a)), np.eye(1))
    gain = -np.linalg.solve(1 + b.T @ p @ b, b.T @ p @ a)
    rows, limits = np.vstack([state_rows, gain]), np.append(state_limits, input_limit)
    return maximal_admissible_set(a + b @ gain, np.vstack([rows, -rows]), np.tile(limits, 2))


def test_the_set_from_mpt3():
    found = under_lqr(np.array([[1.0, 1], [0, 1]]), np.array([[1], [0.5]]), np.eye(2), [5, 5], 1)
    published = np.array(
        [
            (0.135017323795083, -0.280916176928742),
            (0.00533643109831478, 0.529404762529574),
            (0.519754007452359, 0.939957536022068),
        ]
    )
    ours = sorted((found.normals / found.offsets[:, None]).tolist())
    np.testing.assert_allclose(ours, sorted([*published.tolist(), *(-published).tolist()]), 0, 1e-9)


def test_the_cart_pole_from_pympc():
    a = np.eye(4) + 0.05 * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 10, 0, 0], [0, 20, 0, 0]])
    b = 0.05 * np.array([[0], [0], [1], [1]])
    rows = np.vstack([np.eye(4), [1, -1, 0, 0]])
    found = under_lqr(a, b, rows, [1.5, np.pi / 6, 7, 5, 1], 100)
    assert len(found.offsets) == 130


def holds_unsaturated(system, x, v):
    for _ in range(2000):
        distance, radius, _ = system.level(x, v)
        u = system.feedback(x, v)
        if distance <= radius or system.plant.constraints.broken(x, u):
            return distance <= radius
        x = system.plant.dynamics.at(x, u)
    return False


@pytest.mark.parametrize("model", ["double_integrator", "switching_cost"])
def test_it_agrees_with_a_long_rollout(model):
    setup = setup_of(model, safe_set="maximal")
    maximal, plant, rng = setup.safe_set(), setup.plant, np.random.default_rng(0)
    inside = 0
    for v in setup.system.references.random(rng, 400):
        x = setup.system.steady_state(v)[0] + 0.2 * plant.state_high * rng.normal(size=plant.n)
        inside += (is_inside := maximal.contains(x, v))
        assert is_inside == holds_unsaturated(setup.system, x, v)
    assert 40 < inside < 360

"""The routines that spare a node the import of SciPy, against SciPy's."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_lyapunov

from ocorg_ros.design.riccati import Weights, cost_to_go
from ocorg_ros.plant.integrators import integral_of_exponential
from ocorg_ros.plant.steady_states import nearest, nearest_of_few


@pytest.mark.parametrize("h", [0.0, 1e-6, 0.3, 5.0])
def test_the_integral_of_the_exponential(h):
    a = np.random.default_rng(0).normal(size=(5, 5))
    a[0] = 0.0  # an integrator, so that there is no inverse
    expected = expm(h * np.block([[a, np.eye(5)], [np.zeros((5, 10))]]))[:5, 5:]
    np.testing.assert_allclose(integral_of_exponential(a, h), expected, 1e-11, 1e-14 * h)


def test_a_fast_mode_costs_a_slow_one_no_digits():
    rates = np.array([-1e9, -1e-3, 2.0])
    found = integral_of_exponential(np.diag(rates), 1.0)
    np.testing.assert_allclose(found, np.diag(np.expm1(rates) / rates), 1e-14)


@pytest.mark.parametrize("count", [0, 1, 3000])
def test_trying_every_pair_finds_the_nearest(count):
    rng, width = np.random.default_rng(0), np.array([1e-3, 1.0, 50.0])
    anchors, v = (1e4 + width * rng.uniform(size=(size, 3)) for size in (100, count))
    assert nearest_of_few(anchors, v, width).tolist() == nearest(anchors, v, width).tolist()


@pytest.mark.parametrize("radius", [0.0, 0.5, 0.9999])
def test_the_cost_to_go(radius):
    a, gain = np.random.default_rng(0).normal(size=(4, 4)), np.ones((1, 4))
    a *= radius / np.abs(np.linalg.eigvals(a)).max()
    (found,) = cost_to_go(a[None], gain[None], Weights(np.eye(4), np.eye(1), np.zeros((4, 1))))
    np.testing.assert_allclose(found, solve_discrete_lyapunov(a.T, np.eye(4) + 1.0), 1e-9)

"""The offline design and its verification."""

import json

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from ocorg_ros import Setup
from ocorg_ros.design.build import make_design

UNCAPPED = ("weights.state:=1", "weights.input:=1", "level_cap:=false")


def test_the_default_design():
    setup = Setup()
    assert setup.design.fixed_radius**2 == pytest.approx(0.0193, rel=0.01)
    assert make_design(setup.plant, setup.design.options).hash == setup.design.hash


def test_the_gain_is_that_of_the_riccati_equation_with_jacobians_by_hand():
    system = Setup().system
    (c, t), (u,) = system.steady_state(np.array([0.6]))
    rate = 300 * np.exp(-5 / t)
    steep = rate * c * 5 / t**2
    a = np.eye(2) + 0.1 * np.array([[-0.05 - rate, -steep], [rate, -0.05 + steep - 0.117 * u]])
    b = 0.1 * np.array([[0], [-0.117 * (t - 0.3816)]])
    p = solve_discrete_are(a, b, np.eye(2), 0.01 * np.eye(1))
    gain = -np.linalg.solve(0.01 + b.T @ p @ b, b.T @ p @ a)
    error = np.array([0.01, -0.02])
    x, v = np.array([c, t]) + error, np.array([0.6])
    assert system.feedback(x, v) == pytest.approx(u + gain @ error, rel=1e-6)
    assert system.level(x, v)[0] ** 2 == pytest.approx(error @ p @ error, rel=1e-6)


def test_the_lmi_design():
    pytest.importorskip("cvxpy")
    design = Setup({"design_method": "lmi", "grid": 21}).design
    assert design.fixed_radius**2 == pytest.approx(0.01915, rel=0.05)


@pytest.mark.parametrize("weights", [([1, 1], 1), ([150, 0.01], 1)], ids=str)
def test_a_capped_level_is_invariant_between_the_nodes(weights):
    """A plain check that shares no code with the design's search."""
    system = Setup({"weights.state": weights[0], "weights.input": weights[1]}).system
    rng = np.random.default_rng(0)
    for v in system.references.random(rng, 3000):
        steady, direction = system.steady_state(v)[0], rng.normal(size=2) * [1, rng.uniform()]
        distance, radius, _ = system.level(steady + direction, v)
        x = steady + direction * radius / distance
        assert not system.plant.constraints.broken(x, system.feedback(x, v))
        assert system.level(system.next_state(x, v), v)[0] < radius


def test_verify_fails_the_closed_form_with_a_true_counterexample(ocorg):
    status, output, _ = ocorg("verify", *UNCAPPED, "--json")
    (failed,) = (check for check in json.loads(output)["checks"] if not check["passed"])
    assert (status, failed["name"]) == (1, "decrease")
    setup = Setup(dict(word.split(":=") for word in UNCAPPED))
    setup.design = setup.unchecked_design
    x, v, system = np.array(failed["state"]), np.array(failed["reference"]), setup.system
    distance, radius, _ = system.level(x, v)
    assert distance <= radius * (1 + 1e-9)
    assert system.level(system.next_state(x, v), v)[0] > distance


def test_an_unsafe_design_is_never_used(ocorg, tmp_path):
    path = tmp_path / "unsafe.json"
    status, output, _ = ocorg("design", *UNCAPPED, "grid:=46", "-o", path)
    assert status == 1 and "counterexample" in output
    for words in ((*UNCAPPED, "grid:=46"), (f"design:={path}",)):
        for command in ("simulate", "run"):
            status, _, errors = ocorg(command, *words)
            assert status == 2 and "The design is unsafe" in errors


def test_verify_passes_the_default_and_plots_it(ocorg, tmp_path):
    status, output, _ = ocorg("verify", "algorithm:=ogd", "--report", tmp_path / "sets.png")
    assert status == 0 and "FAILED" not in output and "Sampled" in output
    assert "Contraction of ogd" in output
    horizon = Setup({"compile": "never"}).safe_set().horizon
    assert f"Prediction horizon: {horizon} samples ({horizon / 10:g} s)" in output
    assert (tmp_path / "sets.png").read_bytes().startswith(b"\x89PNG")


def test_tighter_limits_shrink_the_references():
    setup = Setup({"limits.temperature": "[0,0.66]", "grid": 91, "steps": 300})
    assert 0.65 < setup.system.references.high[0] < 0.66
    assert setup.simulate().x[:, 1].max() <= 0.66

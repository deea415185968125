"""The design that solves for its gain and level at each reference."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from published import published
from scipy.linalg import solve_discrete_are

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.design.file import load_design, save_design
from ocorg_ros.design.riccati import Weights, solve_riccati, stage_weights
from ocorg_ros.report.safe_set_plot import draw_safe_sets


def ring(size):
    """Cells in a ring, each unstable around zero and heated by its own input."""
    return Model(
        name="ring",
        sample_time=0.1,
        states={f"x{index}": (-1.5, 1.5) for index in range(size)},
        inputs={f"u{index}": (-3, 3) for index in range(size)},
        references={f"x{index}": (-1, 1) for index in range(size)},
        cost_parameters={"target": 0.0},
        dynamics=lambda x, u, par: x + 0.1 * (x - x**3 + 0.3 * np.roll(x, 1) + u),
        cost=lambda x, u, p: np.sum((x - p[0]) ** 2),
        fallback_input=[0] * size,
        initial_state=[0] * size,
    )


@pytest.fixture(scope="module")
def design():
    return Setup({}, ring(6)).design


def test_the_batched_riccati_solution_is_scipys():
    rng = np.random.default_rng(0)
    a, b, root = rng.normal(size=(20, 5, 5)), rng.normal(size=(20, 5, 2)), rng.normal(size=(7, 7))
    form = root @ root.T + np.eye(7)
    a[0], b[0] = np.eye(5), 0
    weights = stage_weights(Weights(form[:5, :5], form[5:, 5:], form[:5, 5:]), np.arange(5), a, b)
    gain, metric = solve_riccati(a, b, weights)
    assert np.isnan(metric[0]).all()
    for index in range(1, 20):
        change = np.hstack([a[index] - np.eye(5), b[index]])
        whole = form + change.T @ np.diag(np.arange(5)) @ change
        q, r, cross = whole[:5, :5], whole[5:, 5:], whole[:5, 5:]
        p = solve_discrete_are(a[index], b[index], q, r, s=cross)
        k = -np.linalg.solve(r + b[index].T @ p @ b[index], b[index].T @ p @ a[index] + cross.T)
        np.testing.assert_allclose(metric[index], p, rtol=1e-6)
        np.testing.assert_allclose(gain[index], k, rtol=1e-6, atol=1e-9)


def test_six_references_get_no_grid_and_invariant_levels(design):
    """A plain check that shares no code with the design's search."""
    assert design.steady_states.grid is None and design.options.method == "on_demand"
    rng, step = np.random.default_rng(0), design.plant.model.dynamics
    v = rng.uniform(-1, 1, (1500, 6))
    for steady, gain, metric, radius in zip(v, *design.at(v), strict=True):
        offset = rng.normal(size=6) ** 3
        offset *= radius / np.sqrt(offset @ metric @ offset)
        u = steady**3 - steady - 0.3 * np.roll(steady, 1) + gain @ offset
        after = step(steady + offset, u, None) - steady
        assert np.abs(steady + offset).max() <= 1.5 and np.abs(u).max() <= 3
        assert 0 < after @ metric @ after < radius**2


def test_its_file_is_small_and_gives_the_same_design(design, tmp_path):
    save_design(design, tmp_path / "ring.json")
    assert (tmp_path / "ring.json").stat().st_size < 200_000
    loaded = load_design(tmp_path / "ring.json", design.plant)
    v = np.full((1, 6), 0.3)
    assert loaded.hash == design.hash and loaded.at(v)[2] == design.at(v)[2]
    assert replace(design, on_demand=design.on_demand._replace(share=1.0)).hash != design.hash


def test_its_sets_are_drawn(design):
    axes = Figure().subplots()
    draw_safe_sets(axes, design)
    outlines = np.vstack([path.vertices for path in axes.collections[0].get_paths()])
    assert 1 < np.abs(outlines).max() <= 1.5


def test_a_grid_that_is_too_coarse_gives_way_unless_it_is_forced(few_references):
    """The input's effect turns with the reference, a half turn from one node to the next."""

    def dynamics(x, u, par):
        cos, sin = np.cos(12 * x[2]), np.sin(12 * x[2])
        return x + 0.1 * np.array([cos * u[0] - sin * u[1], sin * u[0] + cos * u[1], u[2]])

    model = replace(ring(3), dynamics=dynamics)
    with few_references():
        assert Setup({}, model).design.steady_states.grid is None
        assert Setup({"grid": 9}, model).design.steady_states.grid.count == 9
        with pytest.raises(InputError, match="too coarse"):
            _ = Setup({"grid": 3}, model).design


def test_a_models_own_feedback_needs_no_grid(few_references):
    def cancelling(x, v, par):
        return x**3 - x - 0.3 * np.roll(x, 1) + (3 * np.eye(5) + np.eye(5, k=1)) @ (v - x)

    setup = Setup({"compile": "never", "weights.input": 2}, replace(ring(5), feedback=cancelling))
    with few_references():
        design = setup.design
    v, offset = np.linspace(-0.5, 0.8, 5), np.linspace(0.1, -0.05, 5)
    assert design.steady_states.grid is None and design.fixed_radius > 0
    (gain,), (metric,), (radius,) = design.at(v[None])
    closed = 0.7 * np.eye(5) - 0.1 * np.eye(5, k=1)
    stage = design.weights.q + gain.T @ design.weights.r @ gain
    np.testing.assert_allclose(metric - closed.T @ metric @ closed, stage, atol=1e-9)
    online = setup.system.level(v + offset, v)[:2]
    assert online == pytest.approx([np.sqrt(offset @ metric @ offset), radius], rel=1e-5)
    with pytest.raises(InputError, match="feedforward"):
        _ = Setup({}, replace(ring(5), feedback=lambda x, v, par: v - x)).design


def test_it_agrees_with_a_fine_grid(few_references):
    model, v = published("seborg"), np.linspace(310, 390, 37)[:, None]
    grid = Setup({}, model).design
    with few_references():
        free = Setup({"design_method": "on_demand"}, model).design
    assert grid.steady_states.grid is not None
    for ours, theirs in zip(free.at(v)[:2], grid.at(v)[:2], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0.01, atol=1e-3 * np.abs(theirs).max())


@pytest.mark.parametrize("setting", [{"grid": 5}, {"robust.noise": 1e-4}])
def test_what_needs_a_grid_says_so(setting):
    with pytest.raises(InputError, match="grid"):
        _ = Setup({"design_method": "on_demand", **setting}).design

"""Every admissible reference is kept, and the levels hold next to what is not."""

from dataclasses import replace

import numpy as np
import pytest
from published import published
from scipy.optimize import linprog

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.design.admissible import find_steady_states
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.polytope import Polytope


def point_mass(size, constraints, **changes):
    model = Model(
        name="point",
        sample_time=0.1,
        states={f"x{index}": (-2, 2) for index in range(size)},
        inputs={f"u{index}": (-1, 1) for index in range(size)},
        references={f"x{index}": (-1, 1) for index in range(size)},
        cost_parameters={"target": 0.0},
        derivative=lambda x, u, par: u,
        constraints=constraints,
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0] * size,
        initial_state=[-0.5] + [0] * (size - 1),
    )
    return replace(model, **changes)


def usable(steady, v):
    return steady.references.contains(v) & steady.admits(v)


@pytest.mark.parametrize(
    "size, constraint, has_holes",
    [
        (1, lambda x: 0.04 - (x[0] - 0.3) ** 2, True),
        (2, lambda x: x[0] + x[1] - 1, False),
        (2, lambda x: x[0] ** 2 + x[1] ** 2 - 0.8, None),
        (2, lambda x: x[1] - 0.3 - 0.2 * x[0] ** 2, True),
        (2, lambda x: 0.012**2 - (x[0] - 0.525) ** 2 - (x[1] - 0.025) ** 2, True),
        (6, lambda x: x[0] + x[3] - x[5] - 1.5, False),
    ],
    ids=["gap", "slant", "disc", "concave", "speck", "six"],
)
def test_every_admissible_reference_is_kept(size, constraint, has_holes):
    plant = Plant(point_mass(size, lambda x, u, par: constraint(x)))
    steady = find_steady_states(plant)
    v = np.random.default_rng(0).uniform(-1, 1, (5000, size))
    values = constraint(v.T) / plant.constraints.scales[-1]
    assert usable(steady, v)[values < -1.01 * steady.margin].all()
    assert not usable(steady, v)[values > 0].any()
    assert has_holes in (None, steady.has_holes)
    assert steady.has_holes or not steady.references.contains(v)[values > 0].any()


def test_no_level_set_touches_the_obstacle():
    design = Setup({}, published("planar_quad")).design
    steady, rng = design.steady_states, np.random.default_rng(0)
    assert usable(steady, rng.uniform([-1.8, 0.2], [1.8, 2.2], (5000, 2))).mean() > 0.95
    angles = rng.uniform(0, 2 * np.pi, 2000)
    outward = np.column_stack([np.cos(angles), np.sin(angles)])
    v = steady.admitted([0, 1.2] + outward * (0.3 + 0.3 * rng.random((2000, 1)) ** 3))
    _, metric, radius = design.at(v)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 360))
    shadows = np.linalg.cholesky(np.linalg.inv(metric)[:, :2, :2]) @ [circle.real, circle.imag]
    outlines = (v - [0, 1.2])[..., None] + shadows * radius[:, None, None]
    clearance = np.linalg.norm(outlines, axis=1).min(axis=1) - 0.3
    assert clearance.min() > 0
    # They also reach up to it, where nothing else is nearer.
    assert np.median(clearance / (np.linalg.norm(v - [0, 1.2], axis=1) - 0.3)) < 0.2


def test_the_tanks_keep_their_references_up_to_the_dry_edge():
    steady = Setup({}, published("quadtank")).design.steady_states
    pumps = np.random.default_rng(0).uniform(0, 10, (4000, 2))
    lower = np.array([[0.43 * 3.14, 0.66 * 3.29], [0.57 * 3.14, 0.34 * 3.29]]) @ pumps.T
    upper = np.array([[0, 0.66 * 3.29], [0.57 * 3.14, 0]]) @ pumps.T
    levels = (np.vstack([lower, upper]).T / [0.071, 0.057, 0.071, 0.057]) ** 2 / (2 * 981)
    good = ((levels > [2, 2, 0.101, 0.101]) & (levels < [19, 19, 19.8, 19.8])).all(axis=1)
    assert good.sum() > 500 and usable(steady, levels[good, :2]).all()
    np.testing.assert_allclose(steady(levels[good, :2])[1], pumps[good], atol=1e-7)


def test_references_beyond_a_fold_are_cut_off():
    model = point_mass(1, None, derivative=lambda x, u, par: 1.6 * u * (1 - u) - x)
    model = replace(model, fallback_input=[-0.2])
    design = Setup({}, replace(model, inputs={"u0": (-1, 0.9)})).design
    assert 0.37 < design.steady_states.references.high[0] < 0.4


def test_the_corners_of_a_set_in_eight_dimensions():
    rng = np.random.default_rng(0)
    references = Polytope(-np.ones(8), np.ones(8), rng.normal(size=(3, 8)), np.ones(3))
    for direction in rng.normal(size=(5, 8)):
        least = linprog(direction, *references.halfspaces, bounds=(None, None), method="highs").fun
        assert (references.vertices @ direction).min() == pytest.approx(least)
    assert len(references.samples(9)) <= 1024


def test_the_unicycle_is_refused_without_being_called_wrong():
    with pytest.raises(InputError, match="no smooth feedback.*cannot move y") as refusal:
        _ = Setup({}, published("unicycle")).design
    assert "orrect" not in str(refusal.value)


def test_a_mode_that_no_input_reaches_is_named():
    model = point_mass(2, None, derivative=lambda x, u, par: [u[0], x[1]])
    with pytest.raises(InputError, match="not stabilizable.*x1"):
        _ = Setup(
            {},
            replace(model, references={"x0": (-1, 1)}, inputs={"u0": (-1, 1)}, fallback_input=[0]),
        ).design

"""The scalar, batched and compiled forms of a formula agree, and know their derivatives."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from idioms import IDIOMS

from ocorg_ros.symbolic.array_kernels import put
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.graph import apply, repeat
from ocorg_ros.symbolic.kernels import Library, Record, kernel
from ocorg_ros.symbolic.operations import C_NAMES, FORMS, ON_ARRAYS
from ocorg_ros.symbolic.tracer.symbol import has_symbols, symbols

BINARY = "hypot fmod copysign arctan2 power maximum minimum".split()
BINARY += [name for name in FORMS if name != "negative"]
UNARY = [name for name in [*C_NAMES, "negative"] if name not in BINARY]
EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 1e300, -1e300, 1e-300, np.inf, -np.inf, np.nan]
ONES = np.ones(2)


def every_operation(x):
    return [apply(name, x[0]) for name in UNARY] + [apply(name, *x) for name in BINARY]


@dataclass(eq=False)
class Points(Record):
    given: np.ndarray
    results: np.ndarray


@kernel
def evaluate(model, points):
    for row in range(len(points.given)):
        put(points.results[row], model.formula(points.given[row]))


def compiled(formula, points):
    library = Library({"formula": formula}, compiled=True)
    memory = Points(points, np.zeros((len(points), formula.size)))
    library.bind(evaluate, memory)()
    assert library.compiled
    return memory.results


def test_all_forms_follow_ieee_arithmetic():
    formula = Formula("all", every_operation, [ONES])
    points = np.array(list(itertools.product(EDGES, repeat=2)))
    with np.errstate(all="ignore"):
        expected = [ON_ARRAYS[name](points[:, 0]) for name in UNARY]
        expected = np.column_stack(expected + [ON_ARRAYS[name](*points.T) for name in BINARY])
    np.testing.assert_allclose(formula(points), expected, 1e-14)
    np.testing.assert_allclose(compiled(formula, points), expected, 1e-14)
    for index in range(formula.size):  # alone, so that no other's error hides its quick form
        one = Formula("one", lambda x, index=index: formula(x)[index], [ONES], checked=False)
        np.testing.assert_allclose([one.scalar(x)[0] for x in points], expected[:, index], 1e-14)


def test_a_long_formula_compiles_to_the_same_numbers():
    parts = [Formula("part", function, [np.full(4, 0.7)], checked=False) for function in IDIOMS]
    whole = Formula(
        "whole",
        lambda x: [np.nan_to_num(part(x)).sum() for part in parts],
        [np.ones(4)],
        checked=False,
    )
    points = np.random.default_rng(0).uniform(-2, 2, (30, 4))
    assert whole.operations > 3000
    np.testing.assert_allclose(compiled(whole, points), whole(points), 1e-11)


def pendulum(x, u, count):
    def step(at):
        return [at[0] + 0.01 * at[1], at[1] + 0.01 * (np.exp(u[0]) - u[1] * np.sin(at[0]))]

    if has_symbols(x):
        return symbols(repeat(x[0].tape, step, list(x), count))
    for _ in range(count):
        x = step(x)
    return x


def test_a_loop_is_traced_once_and_has_exact_derivatives():
    formula = Formula("loop", lambda x, u: pendulum(x, u, 50), [ONES, ONES])
    x, u = np.random.default_rng(0).normal(size=(2, 5, 2))
    assert len(formula.source) < 600
    by_complex_step = [pendulum(x.T, u.T + 1e-30j * unit[:, None], 50) for unit in np.eye(2)]
    expected = np.imag(by_complex_step).T * 1e30
    np.testing.assert_allclose(formula.jacobian(1, x, u), expected, 1e-12)
    slopes = Formula("slopes", lambda z: formula.jacobian(1, z[:2], z[2:]), [np.ones(4)])
    points = np.hstack([x, u])
    np.testing.assert_allclose(slopes(points), expected.reshape(5, 4), 1e-12)
    np.testing.assert_array_equal(compiled(slopes, points), [slopes.at(z) for z in points])


def test_slopes_are_finite_at_kinks_and_in_flat_regions():
    def function(x):
        return [np.sqrt(max(x[0], 0)), np.linalg.norm(x[1:]) * x[1], max(x[1], 0) + min(x[1], 0)]

    slopes = Formula("kinks", function, [np.ones(3)]).jacobian(0, np.array([-1.0, 0, 0]))
    np.testing.assert_array_equal(slopes, [[0, 0, 0], [0, 0, 0], [0, 1, 0]])


def test_affine_outputs_are_recognised():
    def function(x, u):
        return [3.0, (x[0] - 2 * u[1]) / 7 + 1, x[0] * u[0], 1 / x[1], min(x[0], 1e9)]

    assert Formula("f", function, [ONES, ONES]).is_affine.tolist() == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "function, defined",
    [
        (lambda x: 1 / (1 + 1 / x[0]), False),
        (lambda x: np.sqrt(x[0] - 1) > 0, False),
        (lambda x: 1 / x[0] if x[0] > 0 else 0.0, True),
        (lambda x: np.sqrt(x[0]), True),
    ],
)
def test_defined_at(function, defined):
    assert Formula("f", function, [2 * ONES]).defined_at(np.zeros(2)) is defined


def test_formulas_share_their_code_only_if_they_are_equal():
    formulas = [
        Formula("f", lambda x, u, zero=zero: np.copysign(x[0] * u[1], zero), [ONES, ONES])
        for zero in (0.0, -0.0, 0.0)
    ]
    assert formulas[0].source is formulas[2].source
    for formula, sign in zip(formulas, (1, -1, 1), strict=True):
        assert formula(2 * ONES, 3 * ONES).tolist() == [6 * sign]
        slopes = [formula.jacobian(index, 2 * ONES, 3 * ONES).tolist() for index in (0, 1)]
        assert slopes == [[[3 * sign, 0]], [[0, 2 * sign]]]

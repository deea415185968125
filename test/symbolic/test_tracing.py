"""Traced functions against the same functions run by numpy."""

import inspect
import math
import random

import numpy as np
import pytest
import scipy.optimize
from idioms import IDIOMS, many_independent_branches

from ocorg_ros.symbolic.formula import Formula

EXAMPLE = [np.array([0.3, -0.6, 0.8, 1.1])]
POINTS = np.random.default_rng(1).uniform(-2.2, 2.2, (40, 4))


def plainly(function, x, size):
    try:
        with np.errstate(all="ignore"):
            return np.ravel(np.array(function(x.copy()), dtype=float))
    except (ValueError, AssertionError):
        return np.full(size, np.nan)


@pytest.mark.parametrize("function", IDIOMS, ids=lambda function: function.__name__)
def test_an_idiom_is_traced_with_its_derivative(function):
    formula = Formula("idiom", function, EXAMPLE)
    assert formula.obstacle == ""
    expected = np.array([plainly(function, x, formula.size) for x in POINTS])
    np.testing.assert_allclose(formula(POINTS), expected, 1e-9, 1e-11)
    np.testing.assert_allclose([formula.at(x) for x in POINTS], expected, 1e-9, 1e-11)
    for x, slopes in zip(POINTS[:6], formula.jacobian(0, POINTS[:6]), strict=True):
        sides = [
            [plainly(function, x + h, formula.size) for h in s * np.eye(4)] for s in (1e-6, -1e-6)
        ]
        differences = np.subtract(*sides).T / 2e-6
        known = np.isfinite(differences)
        np.testing.assert_allclose(slopes[known], differences[known], 1e-5, 1e-6)


def test_independent_branches_cost_no_more_than_their_number():
    assert 0 < Formula("loop", many_independent_branches, EXAMPLE, False).operations < 40 * 30


def random_function(seed):
    """Source of a function of nested branches, assignments in place and early returns."""
    rng = random.Random(seed)

    def value(depth=2):
        if not depth:
            return rng.choice(["a", "b", "y[0]", "y[1]", *(f"x[{k}]" for k in range(4)), "0.5"])
        forms = ["({} + {})", "({} * {})", "max({}, {})", "np.sin({})", "({} % 0.7)", "abs({})"]
        forms.append(f"({{}} if {test(0)} else {{}})")
        return rng.choice(forms).format(value(depth - 1), value(rng.randrange(depth)))

    def test(depth=1):
        simple = f"{value(depth)} {rng.choice('<>')} {rng.uniform(-1, 1):.3f}"
        return f"not {simple} {rng.choice(['and', 'or'])} {test(0)}" if depth else simple

    def block(depth):
        lines = []
        for _ in range(rng.randint(1, 3)):
            if depth and rng.random() < 0.6:
                lines += [f"if {test(rng.randrange(2))}:", *block(depth - 1)]
                lines += ["else:", *block(depth - 1)] * rng.randrange(2)
            else:
                target = rng.choice(["a", "b", "y[0]", "y[1]", "y[:]", "view[0]"])
                lines.append(f"{target} {rng.choice(['=', '+='])} {value()}")
        if depth == 1 and rng.random() < 0.15:
            lines.append("return [b, a, *y]")
        return [f"    {line}" for line in lines]

    start = ["import numpy as np", "def function(x):", "    a, b, y = x[0], 1.0, np.ones(2)"]
    return "\n".join([*start, "    view = y[1:]", *block(2), "    return [a, b, *y]\n"])


@pytest.mark.parametrize("seed", range(40))
def test_random_programs(seed, tmp_path):
    (path := tmp_path / "random_model.py").write_text(random_function(seed))
    exec(compile(path.read_text(), str(path), "exec"), scope := {})
    formula = Formula("random", scope["function"], EXAMPLE, checked=False)
    assert formula.obstacle == ""
    np.testing.assert_allclose(formula(POINTS), [scope["function"](x) for x in POINTS], 1e-9, 1e-9)


def test_a_file_that_changed_after_loading_is_not_believed(tmp_path):
    (path := tmp_path / "edited.py").write_text("def function(x):\n    return x[0] + x[1]\n")
    exec(compile(path.read_text(), str(path), "exec"), scope := {})
    path.write_text("def function(x):\n    return x[0] - x[1]\n")
    formula = Formula("edited", scope["function"], EXAMPLE, checked=False)
    assert formula.source and formula.at(np.arange(1.0, 5)) == [3]


def root_finder(x):
    return scipy.optimize.brentq(lambda y: y**3 + y - x[0], -9, 9)  # here


def endless(x):
    angle = x[0]
    while angle > -5:  # here
        angle -= 1
    return angle


def eigenvalues(x):
    return np.linalg.eigvalsh(np.diag(x))  # here


def catches(x):
    try:
        return math.pow(x[0], 1.5)  # here
    except ValueError:
        return -10.0


@pytest.mark.parametrize(
    "function, words",
    [
        (root_finder, "np.interp"),
        (endless, "fixed count"),
        (eigenvalues, "eigvalsh"),
        (catches, "try/except"),
    ],
)
def test_what_cannot_be_traced_still_works_and_names_its_line(function, words):
    formula = Formula("opaque", function, EXAMPLE)
    lines, first = inspect.getsourcelines(function)
    line = first + next(index for index, text in enumerate(lines) if "# here" in text)
    assert formula.source is None
    assert f"{__file__}, line {line})" in formula.obstacle and words in formula.obstacle
    np.testing.assert_array_equal(formula(POINTS), [np.ravel(function(x)) for x in POINTS])

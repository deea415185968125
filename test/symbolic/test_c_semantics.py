"""Compiled kernels mean what they do in Python, also where C has other rules."""

import itertools
import math

import numpy as np
import pytest
from c_cases import MEMBERS, ON_FLOATS, ON_INTS, ON_PLACES, Memory
from compilers import assert_no_warnings

from ocorg_ros.symbolic import array_kernels
from ocorg_ros.symbolic.array_kernels import put
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import Library, Record, kernel

FLOATS = [0.0, -0.0, 1.0, -1.0, 0.1, 2.5, -3.5, 7.0, 1e300, -1e300, np.inf, -np.inf, np.nan]
INTS = [0, 1, -1, 2, -7, 7, 63, 64, 2**40, 2**63 - 1, -(2**63)]
CASES = [
    *((function, "given", FLOATS) for function in ON_FLOATS),
    *((function, "integers", INTS) for function in ON_INTS),
    *((function, "integers", range(-7, 8)) for function in ON_PLACES),
]


@kernel
def from_python(model, memory, a: float, b: int, c: bool):
    return a * b, b + 1, not c


@kernel
def where_python_raises(model, memory, a: float, b: int):
    return int(a), b // 0, b % 0, a / 0.0, math.sqrt(-1.0), int(a) % b


@kernel
def sums(model, memory, size: int):
    matrix, vector, out = memory.matrix[:size, :size], memory.vector[:size], memory.out
    out[0] = array_kernels.dot(vector, vector)
    out[1] = array_kernels.distance(vector, matrix[0], vector)
    array_kernels.transform(out[2:3], matrix[:1], vector)
    array_kernels.blend(out[3:5], memory.matrix[:, :2], memory.whole[:size], vector)
    array_kernels.multiply(memory.matrix[20 : 20 + size, :size], matrix, matrix)
    array_kernels.invert(memory.matrix[40 : 40 + size, :size], matrix)
    for row in matrix:  # the two forms leave different things here
        array_kernels.fill(row, 0.0)


@pytest.fixture(scope="module")
def libraries():
    compiled = Library(MEMBERS, compiled=True)
    for function in [*(case[0] for case in CASES), from_python, where_python_raises]:
        compiled.bind(function, Memory())
    compiled.build()
    assert compiled.compiled
    return compiled, Library(MEMBERS, compiled=False)


@pytest.mark.parametrize("function, given, values", CASES, ids=[c[0].__name__ for c in CASES])
def test_c_gives_what_python_does(libraries, function, given, values):
    fresh, memories = Memory().block, [Memory(), Memory()]
    calls = [library.bind(function, m) for library, m in zip(libraries, memories, strict=True)]
    for pair in itertools.product(values, repeat=2):
        for call, memory in zip(calls, memories, strict=True):
            memory.block[:] = fresh
            memory.take_numbers_from_block()
            getattr(memory, given)[:] = pair
            call()
        found, expected = (
            repr([x.tolist() for x in (m.out, m.whole, m.vector, m.matrix, m.inner.marks)])
            for m in memories
        )
        assert found == expected, pair  # as text, which tells -0.0 from 0.0


def test_the_c_has_no_warnings(libraries):
    assert_no_warnings(libraries[0].source())


def test_numbers_pass_in_and_out(libraries):
    for library in libraries:
        call = library.bind(from_python, Memory())
        assert call(0.5, 2**40, True) == (2.0**39, 2**40 + 1, False)
        assert call(np.float64(2), np.int64(-3), np.False_) == (-6.0, -2, True)


@pytest.mark.parametrize("value, whole", [(np.nan, 0), (np.inf, 2**63 - 1), (-1e300, -(2**63))])
def test_where_python_raises_c_goes_on_with_a_defined_value(libraries, value, whole):
    found = libraries[0].bind(where_python_raises, Memory())(value, -1)
    np.testing.assert_equal(found, (whole, 0, 0, value * np.inf, np.nan, 0))


def test_both_forms_of_the_array_kernels_give_the_same_bits(libraries):
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 9, 14):
        fields = {"vector": rng.normal(size=14), "matrix": rng.normal(size=(60, 14))}
        memories = [Memory(whole=np.arange(14), **fields) for _ in libraries]
        for library, memory in zip(libraries, memories, strict=True):
            library.bind(sums, memory)(size)
        assert (memories[0].block == memories[1].block).all()
        inverse = memories[0].matrix[40 : 40 + size, :size]
        np.testing.assert_allclose(inverse, np.linalg.inv(fields["matrix"][:size, :size]), 1e-9)


@kernel
def through_formula(model, memory):
    put(memory.out, model.formula(memory.out))


def test_a_users_names_never_become_c():
    name = "f(void){} */\n#include <evil>\n"
    memory = type(name, (Record,), {})()
    vars(memory).update({name: 1.0, "int": 2, "out": np.ones(1)})
    memory.__post_init__()
    library = Library({"formula": Formula(name, lambda x: 3 * x, [np.ones(1)]), name: 1}, True)
    library.bind(through_formula, memory)()
    assert library.compiled and memory.out[0] == 3 and "evil" not in library.source()

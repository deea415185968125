"""A trace is the function, or it is not used."""

import dataclasses
import math

import effects
import numpy as np
import pytest

from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.graph import Node

EXAMPLE = [np.zeros(2)]
POINTS = np.vstack([[30.0, 2.0], np.random.default_rng(0).uniform([-40, -8], [40, 8], (60, 2))])


def name_of(function):
    return getattr(function, "__name__", type(function).__name__)


def assert_same_values(formula, function):
    with np.errstate(all="ignore"):
        expected = [np.ravel(np.array(function(x.copy()), dtype=float)) for x in POINTS]
    np.testing.assert_allclose(formula(POINTS), expected, 1e-12)


@pytest.mark.parametrize("checked", [False, True], ids=["alone", "compared"])
@pytest.mark.parametrize("function", effects.TRACED, ids=name_of)
def test_the_tracer_gets_the_functions_values(function, checked):
    formula = Formula("effects", function, EXAMPLE, checked)
    assert formula.obstacle == ""
    assert_same_values(formula, function)


@pytest.mark.parametrize("function", effects.REFUSED, ids=name_of)
def test_the_tracer_refuses_what_it_cannot_follow(function):
    formula = Formula("effects", function, EXAMPLE, checked=False)
    assert formula.program is None and f" in {effects.__file__}, line " in formula.obstacle
    assert_same_values(formula, function)


def test_tracing_leaves_the_users_objects_as_they_were():
    cart, truck = effects.Cart(), effects.Truck()
    effects.Truck.load, effects.GRIP, effects.LOG[:] = 7.0, 8.0, [9.0]
    methods = [truck.nested, truck.class_attribute, truck.through_a_property]
    methods += [truck.array_attribute, truck.built_on_first_use]
    others = [effects.a_global_in_a_helper, effects.a_module_level_dict_and_list]
    for function in [cart, *methods, *others]:
        Formula("effects", function, EXAMPLE)
    assert vars(cart) == {} and sorted(vars(truck)) == ["_speed", "axles", "gains"]
    assert dataclasses.astuple(truck.axles[0]["left"].wheel[0]) == (1.0,)
    assert (truck.speed, truck.load, effects.GRIP, effects.LOG) == (0.0, 7.0, 8.0, [9.0])
    assert truck.gains.tolist() == [1, 1]


class Latch:
    is_tripped = False

    def __call__(self, x):
        if x[0] > 500:
            self.is_tripped = True
        return 0.0 if self.is_tripped else x[1]


class Thermostat:
    is_on = False

    def __call__(self, x):
        if x[0] < 19.9:
            self.is_on = True
        elif x[0] > 20.1:
            self.is_on = False
        return self.is_on * x[1]


@pytest.mark.parametrize("kind", [Latch, Thermostat])
def test_memory_between_calls_is_not_traced(kind):
    assert "kept between calls" in Formula("memory", kind(), EXAMPLE).obstacle


def is_traced(x):
    return isinstance(x, np.ndarray) and x.dtype == object and issubclass(type(x[0]), Node)


def nested(x):
    is_inside = False
    if x[0] > 300:
        if x[1] >= -2000:
            return False
        if abs(x[2] - 7) < 0.01:
            is_inside = True
    return is_inside


def flagged(x):
    gear = 1
    if 800 < x[0] < 801:
        gear = 2
    return gear == 2 and 50 < x[1] < 50.5


CONDITIONS = {
    "a far threshold": lambda x: x[0] > 20,
    "a very far one": lambda x: x[3] < -3e7,
    "a narrow window": lambda x: 41.999 < x[1] < 42.001,
    "one value": lambda x: x[2] == 12.5,
    "a small disc": lambda x: (x[0] - 30) ** 2 + (x[1] + 70) ** 2 < 0.01,
    "a thin wedge": lambda x: x[0] + x[1] > 900 and abs(x[0] - x[1]) < 0.01 and x[2] > x[0],
    "a steep function": lambda x: 1e5 < np.exp(x[0]) * x[1] < 1.001e5,
    "a whole number": lambda x: int(x[0]) == 37,
    "nested": nested,
    "through a flag": flagged,
}


@pytest.mark.parametrize("condition", CONDITIONS.values(), ids=CONDITIONS)
def test_a_trace_that_is_wrong_on_one_branch_is_not_used(condition):
    def two_faced(x, error=0.01):
        if condition(x):
            return 1 + error * is_traced(x)
        return 0.0

    line = two_faced.__code__.co_firstlineno
    obstacle = Formula("wrong", two_faced, [np.zeros(4)]).obstacle
    assert "other results" in obstacle and f"two_faced in {__file__}, line {line})" in obstacle
    assert Formula("right", lambda x: two_faced(x, 0.0), [np.zeros(4)]).obstacle == ""


def test_a_branch_that_the_trace_has_lost_is_found():
    def far(x):
        return 2.0 if not is_traced(x) and x[0] > 20 else 1.0

    def near_a_limit(x):
        return 2.0 if not is_traced(x) and 5e5 < x[0] < 5.3e5 else 1.0

    assert "other results" in Formula("lost", far, EXAMPLE).obstacle
    limits = [(np.zeros(2), np.full(2, 6e5))]
    assert "other results" in Formula("lost", near_a_limit, EXAMPLE, limits=limits).obstacle


def test_a_trace_that_is_undefined_where_the_function_is_finite_is_not_used():
    def root(x):
        return math.sqrt(300 - x[0] if is_traced(x) else abs(300 - x[0]))

    assert "other results" in Formula("undefined", root, EXAMPLE).obstacle


def test_the_order_of_a_sum_is_rounding_and_no_difference():
    def balance(x):
        return np.sum(np.array([1e20, *[0.0] * 7, -1e20, *[0.0] * 7]) + np.repeat(x, 8))

    assert Formula("sum", balance, EXAMPLE).obstacle == ""

"""Functions whose branches do more than compute numbers. Each takes a vector of two.

Those in `TRACED` must trace to their own values. Those in `REFUSED` may not be traced at all.
"""

import collections
import contextlib
import dataclasses
import enum
import functools
import math
import types

import numpy as np
from scipy import interpolate

TRACED, REFUSED = [], []


def traced(function):
    TRACED.append(function)
    return function


def refused(function):
    REFUSED.append(function)
    return function


# State kept on objects


class Cart:
    def __call__(self, x):
        if abs(x[1]) > 20:
            self.grip = 0.3
        else:
            self.grip = 1.0
        return [x[0] + 0.1 * self.grip * x[1]]


@dataclasses.dataclass(slots=True)
class Tyre:
    grip: float = 1.0

    def skid(self):
        self.grip *= 0.3


class Truck:
    load = 1.0

    def __init__(self):
        self.axles = [{"left": types.SimpleNamespace(wheel=(Tyre(),))}]
        self.gains, self._speed = np.ones(2), 0.0

    @property
    def speed(self):
        return self._speed

    @speed.setter
    def speed(self, value):
        self._speed = 20.0 if value > 20 else value

    def nested(self, x):
        self.axles[0]["left"].wheel[0].grip = 1.0
        if x[0] > 20:
            self.axles[0]["left"].wheel[0].skid()
        return self.axles[0]["left"].wheel[0].grip * x[1]

    def class_attribute(self, x):
        Truck.load = 1.0
        if x[0] > 20:
            type(self).load = x[1]
        return self.load

    def through_a_property(self, x):
        self.speed = 1.0
        if x[1] > 0:
            self.speed = x[0]
        return self.speed

    def array_attribute(self, x):
        self.gains[:] = 1
        if x[0] > 20:
            self.gains[1] = 0.3
        return self.gains * x

    def built_on_first_use(self, x):
        if not hasattr(self, "table"):
            self.table = np.linspace(0, 1, 2)
        return self.table * x


TRACED += [Cart(), Truck().nested, Truck().class_attribute, Truck().through_a_property]
TRACED += [Truck().array_attribute, Truck().built_on_first_use]
GRIP, SETTINGS, LOG = 1.0, {"grip": 1.0}, []


def set_grip(value):
    global GRIP
    GRIP = value


@traced
def slots(x):
    tyre = Tyre()
    if x[0] > 20:
        tyre.grip = 0.3
    else:
        tyre.grip = 1.0
    return [tyre.grip * x[1]]


@traced
def a_global(x):
    global GRIP
    GRIP = 1.0
    if x[0] > 20:
        GRIP = x[1]
    return GRIP


@traced
def a_global_in_a_helper(x):
    set_grip(1.0)
    if x[0] > 20:
        set_grip(x[1])
    return GRIP


@traced
def a_module_level_dict_and_list(x):
    SETTINGS.update(grip=1.0)
    LOG.clear()
    if x[0] > 20:
        SETTINGS["grip"] = 0.3
        LOG.append(x[1])
    return SETTINGS["grip"] + sum(LOG)


@traced
def a_nonlocal(x):
    total = 0.0

    def add(value):
        nonlocal total
        if value < -5:
            return
        total += value

    if x[0] > 20:
        add(x[1])
    add(x[0])
    return total


@traced
def effects_in_expressions(x):
    first, second, third = Tyre(), Tyre(), Tyre()
    _ = first.skid() if x[0] > 20 else second.skid()
    _ = x[1] > 3 and third.skid()
    return [first.grip, second.grip, third.grip]


@traced
def keys_and_members(x):
    extra, faults, queue = {}, set(), collections.deque([1.0, 2.0], maxlen=2)
    counts = collections.defaultdict(float)
    if x[0] > 20:
        extra["drag"] = x[1]
        counts["fast"] += 1
    if x[1] > 3:
        faults.add("hot")
    if x[1] < -3:
        queue.append(x[0])
    return [extra.get("drag", 0.0), "hot" in faults, len(faults), *queue, len(counts)]


@traced
def a_bound_method(x):
    flows = [0.0]
    add = functools.partial(flows.__setitem__, 0)
    if x[0] > 20:
        add(x[1])
    return flows


@traced
def an_iterator(x):
    gains = iter([1.0, 2.0, 3.0])
    if x[0] > 20:
        next(gains)
    return next(gains) * x[1]


class Gear(enum.Enum):
    LOW, HIGH = 1, 2


@traced
def modes(x):
    gear, is_fast = Gear.LOW, False
    if x[0] > 20:
        gear = Gear.HIGH
    if x[1] > 3:
        is_fast = True
    table = {(True, True): 1, (True, False): 2}
    return [gear is Gear.HIGH, 2.0 if is_fast is True else 3.0, table.get((x[0] > 0, is_fast), 5)]


@traced
def many_tyres(x):
    tyres = [Tyre() for _ in range(30)]
    for index, tyre in enumerate(tyres):
        if np.sin(x[index % 2] * (1 + index / 10)) > 0:
            tyre.skid()
    return [tyre.grip for tyre in tyres]


# Arrays of integers and booleans


@traced
def integer_array(x):
    valves = np.array([0, 0])
    if x[0] < 20:
        valves[0] = 1
    return [valves[0] * x[1]]


@traced
def truncated_constants(x):
    gears, is_open = np.arange(2), np.zeros(2, dtype=bool)
    if x[0] > 20:
        gears[1], is_open[0] = 2.7, 0.5
    is_open[1] = x[1] > 3
    gears[0] = x[1] < -3
    return [*gears, *is_open]


@traced
def truncated_signals(x):
    made = [np.where(x > 3, 1, 0), (x > 3).astype(int), x.astype(int), np.array([int(x[0]), 1])]
    made += [x > 3, np.array(x > 3, dtype=int), np.array(x, dtype=int), (x > 3) * 2]
    made += [(x > 3) * 1.0, np.where(x > 3, 1.0, 0), np.zeros_like(x) + (x > 3)]
    for array in made:
        array[0] = x[1]
    return np.concatenate(made)


@refused
def a_signal_among_integers(x):
    gears = np.array([0, 0])
    gears[0] = x[0]
    return gears


@refused
def bits(x):
    return int(x[0]) & 2


# Aliases and views


@traced
def alias(x):
    a, b = np.zeros(1), np.zeros(1)
    target = a if x[0] > 20 else b
    target[0] += x[1]
    return [a[0]]


@traced
def an_original_changed_later(x):
    a, b = [1.0], [2.0]
    seen = b
    if x[0] > 20:
        seen = a
    a[0] = x[1]
    return seen


def half(array, is_upper):
    if is_upper:
        return array[1:]
    return array[:1]


@traced
def a_view_from_a_helper(x):
    dx = np.zeros(2)
    half(dx, x[0] > 20)[0] = x[1]
    return dx


@traced
def aliases_on_one_side(x):
    if x[0] > 20:
        a = b = np.zeros(1)
    else:
        a, b = np.zeros(1), np.zeros(1)
    a += x[1]
    return b


@traced
def a_chosen_object(x):
    front, rear = Tyre(), Tyre()
    (front if x[0] > 20 else rear).skid()
    return [front.grip, rear.grip]


@traced
def chosen_by_position(x):
    tanks, tyres = [[0.0], [0.0]], [Tyre(), Tyre()]
    tanks[int(x[0] > 20)][0] = x[1]
    tyres[int(x[1] > 3)].skid()
    return [*tanks[0], tyres[0].grip]


@traced
def views_by_numpy(x):
    dx = np.zeros((2, 3))
    top, _ = np.split(dx, 2)
    top[0, 0] = x[0]
    np.flip(dx)[0, 0] = x[1]
    other = np.zeros(2)
    np.asarray(other, dtype=float)[0] = x[0]
    third = np.ones(2)
    np.putmask(third, np.array([True, False]), 5.0)
    return [*dx.ravel(), *other, *third]


def filled(dx, level):
    if level < 0:
        return dx
    dx[0] = level
    return dx


@traced
def an_argument_given_back(x):
    dx = np.zeros(2)
    filled(dx, x[0])[1] = x[1]
    return dx


# Arithmetic on comparisons


@traced
def summed_comparisons(x):
    return [((x[0] > 10) + (x[0] > 20)) * x[1]]


@traced
def numpys_booleans(x):
    a, b, mask = x[0] > 10, x[0] > 20, x > 3
    scalars = [
        a + b + 1,
        1 + a + b,
        a * b + a,
        1.0 * a + b,
        a + True,
        ~a,
        (a and b) + a,
        abs(a) + b,
    ]
    scalars += [
        sum([a, b]),
        np.sum([a, b]),
        mask.sum(),
        np.mean([a, b]),
        mask @ mask,
        max(a, b) + a,
    ]
    vectors = [mask + (x > 10), mask * 1 + (x > 10), np.cumsum(mask), np.add(mask, a)]
    return np.hstack(
        [*scalars, *vectors, np.array([a, b], dtype=float) + a, np.array([a, 1.0]) + b]
    )


@traced
def pythons_booleans(x):
    speed = float(x[0])
    a, b = speed > 10, math.fabs(speed) > 20
    flag = True if x[1] > 3 else False  # noqa: SIM210
    others = [bool(x[0] > 10) + bool(x[0] > 20), (not x[0] < 10) + (not x[0] < 20), flag + flag]
    return [a + b, a - b, -a, a + (x[0] > 20), int(x[0] > 10) + (x[0] > 20), *others]


@traced
def unpacked_as_pythons(x):
    speed, _ = x.tolist()
    return [(speed > 10) + (speed > 20), (x[0] > 10).item() + (x[0].item() > 20)]


@traced
def booleans_of_either_type(x):
    speed = x[0] if x[1] > 3 else 30.0
    return (speed > 10) + (speed > 20)


# Caught exceptions


@traced
def caught(x):
    try:
        return [math.sqrt(25 - x[0])]
    except ValueError:
        return [0.0]


@traced
def caught_logarithm(x):
    try:
        return math.log(x[0])
    except ValueError:
        return -10.0


@traced
def division_by_zero(x):
    try:
        plain = x[1] / float(np.floor(x[0] / 10) + 1) if x[0] > 0 else 1.0
        return plain + float(x[1]) / math.floor(x[0] / 10)
    except ZeroDivisionError:
        return -1.0


@traced
def overflow(x):
    try:
        return 1 / (1 + math.exp(30 * x[0]))
    except OverflowError:
        return -1.0


def within_range(speed):
    if speed > 20:
        raise RuntimeError("too fast")
    return speed


@traced
def raised_in_a_helper(x):
    steps = 0
    try:
        if x[1] > 3:
            steps += 1
            steps += within_range(x[0])
    except RuntimeError:
        steps += 10
    else:
        steps += 100
    finally:
        steps *= 2
    return steps


@traced
def suppressed(x):
    level = -1.0
    with contextlib.suppress(ValueError):
        level = math.log(x[0] + 20)
    return level


@traced
def any_exception(x):
    try:
        if x[1] > 3:
            return math.acos(x[0] / 20)
        return 1.0
    except:  # noqa: E722
        return 2.0


@traced
def caught_many_times(x):
    return [caught([x[0] + shift])[0] for shift in range(30)]


@refused
def numpy_told_to_raise(x):
    with np.errstate(invalid="raise"):
        try:
            return np.sqrt(25 - x[0])
        except FloatingPointError:
            return 0.0


@refused
def numpy_told_to_raise_within(x):
    try:
        with np.errstate(all="raise"):
            return np.log(25 - x[0])
    except FloatingPointError:
        return 0.0


@refused
def a_failed_look_up(x):
    try:
        return [1.0, 2.0, 3.0][int(abs(x[0]) / 10)]
    except IndexError:
        return 0.0


TABLE = interpolate.interp1d([-20, 20], [0, 1])


@refused
def beyond_a_table(x):
    try:
        return TABLE(x[0])
    except ValueError:
        return 2.0


@refused
def the_tracers_own_error(x):
    try:
        return math.gamma(1 + abs(x[0]) / 10) if x[0] > 20 else 1.0
    except Exception:
        return 1.0

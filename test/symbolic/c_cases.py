"""Kernels on which naive C would differ from Python, and the way to run one in both."""

import math
from dataclasses import dataclass, field
from math import inf

import numpy as np

from ocorg_ros.symbolic import array_kernels
from ocorg_ros.symbolic.array_kernels import add_scaled, fill, floats, multiply, put, transpose
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.kernels import Record, kernel

TABLE, ROWS, IS_ON = (3, 1.5, -2), ((1, 2), (3, 4)), True
MEMBERS = {"SIZE": 3, "turn": Formula("turn", lambda x: [x[1], x[2], 2 * x[0]], [np.ones(3)])}
#: They take the model, a `Memory` and two numbers.
ON_FLOATS, ON_INTS, ON_PLACES = [], [], []


@dataclass(eq=False)
class Inner(Record):
    flag: bool = False
    nothing: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    marks: np.ndarray = field(default_factory=lambda: np.zeros(3, dtype=bool))
    count: int = 0


@dataclass(eq=False)
class Memory(Record):
    is_set: bool = False
    inner: Inner = field(default_factory=Inner)
    given: np.ndarray = field(default_factory=lambda: np.zeros(2))
    integers: np.ndarray = field(default_factory=lambda: np.zeros(2, dtype=np.int64))
    whole: np.ndarray = field(default_factory=lambda: np.zeros(14, dtype=np.int64))
    out: np.ndarray = field(default_factory=lambda: np.zeros(14))
    vector: np.ndarray = field(default_factory=lambda: np.arange(1.0, 6))
    matrix: np.ndarray = field(default_factory=lambda: np.arange(25.0).reshape(5, 5) ** 1.5)


def case(cases):
    return lambda function: cases.append(kernel(function)) or function


@case(ON_FLOATS)
def division(model, memory):
    a, b = memory.given
    put(memory.out, (a / b, a // b, a % b, a**2, abs(a) ** 0.5, 7 / 2, -a))


@case(ON_FLOATS)
def extremes(model, memory):
    a, b = memory.given
    put(memory.out, (min(a, b), max(a, b), min(a, 0.0, b), max(1.0, a, b), abs(a)))


@case(ON_FLOATS)
def truth(model, memory):
    a, b = memory.given
    put(memory.out, (a or b, a and b, 1.0 if a else 2.0, float(not a), float(-1 < a <= b < inf)))
    put(memory.inner.marks, (math.isnan(a), math.isinf(a), bool(a) ^ math.isfinite(b)))


@case(ON_FLOATS)
def roundings(model, memory):
    a = memory.given[0]
    if abs(a) < 1e18:
        put(memory.whole, (int(a), round(a), math.floor(a), math.ceil(a), math.trunc(a)))


@case(ON_FLOATS)
def searches(model, memory):
    memory.whole[0] = array_kernels.least(memory.given)
    memory.out[0] = array_kernels.largest(memory.given, memory.vector[:2])
    memory.whole[1] = array_kernels.same(memory.given[:1], memory.given[1:])


@case(ON_INTS)
def integer_arithmetic(model, memory):
    a, b = memory.integers
    put(memory.whole, (a + b, a - b, a * b, -a, abs(a), a & b, a | b, a**2, a % 3, a // 3))
    put(memory.out, (a / b, min(a, 0.5), float(a + 1 > a)))
    memory.out[-1] = 0.5 ** max(a, -1000)
    if a > -9 * 10**18 or b != -1:  # numpy 1.21 crashes on that one
        memory.whole[10], memory.whole[11] = a % b, a // b
    memory.whole[12], memory.whole[13] = a << b, a >> b


@case(ON_PLACES)
def negative_indices(model, memory):
    i, j = memory.integers
    if -5 <= i < 5 and -5 <= j < 5:
        put(memory.out, (memory.vector[i], memory.matrix[i, j], memory.matrix[:, i][j]))
        memory.matrix[j][i] = memory.vector[-1] + TABLE[i % 6 - 3] + ROWS[i % 2][-1]


@case(ON_PLACES)
def slices(model, memory):
    i, j = memory.integers
    part, block = memory.vector[i:j], memory.matrix[i:, :j]
    put(memory.whole, (len(part), block.shape[0], block.shape[1], len(memory.vector[-9:9])))
    put(memory.out, part)
    for row in block:
        fill(row[1:-1], float(len(part[i:])))
    rows, columns = memory.inner.nothing.shape
    memory.out[-1] = rows + columns + len(memory.inner.nothing[1][:j])


@case(ON_PLACES)
def loops(model, memory):
    i, j = memory.integers
    k = total = 0
    for k in range(i, j):
        j, total = j - 1, total + k  # the ends were settled at the start
        k += 100
    for step in range(j, i, -2):
        if step == 3:
            break
        if step % 3:
            continue
        total += step
    else:
        total = -total
    while counted(memory) < i:
        if memory.inner.count == 4:
            break
    else:
        total += 1000
    put(memory.whole, (k, total, memory.inner.count))


@kernel
def counted(memory):
    memory.inner.count += 1
    memory.vector[0] += 10.0
    memory.integers[1] = memory.inner.count % 5
    return memory.inner.count


@case(ON_PLACES)
def order_of_evaluation(model, memory):
    i, vector, at = memory.integers[0], memory.vector, memory.integers
    at[1] = 0
    vector[at[1]] += counted(memory)
    memory.out[0] = vector[0] + counted(memory) * vector[0]
    memory.out[counted(memory)] = vector[0]
    memory.whole[0] = i > 0 and counted(memory) > i or counted(memory) == 4
    memory.whole[1] = i < counted(memory) < counted(memory)
    memory.whole[2] = counted(memory) if i % 2 else -counted(memory) - counted(memory)
    at[1], vector[at[1]] = 3, vector[at[1]]
    memory.whole[3] = memory.whole[4] = memory.whole[3] + memory.inner.count


@case(ON_PLACES)
def overlapping_arrays(model, memory):
    i, j = memory.integers
    vector, matrix = memory.vector, memory.matrix
    if len(vector[i:]) >= len(vector[j:]):
        put(vector[i:], vector[j:])
    add_scaled(vector[1:], 2.0, vector)
    put(matrix[:, i % 5], matrix[j % 5])
    transpose(matrix, matrix)
    squared(matrix[:3, :3], matrix[1:4, 1:4])


@kernel
def squared(out, matrix):
    multiply(out, matrix, matrix)
    out[1, 1] = 7.0
    out[0, 0] = matrix[0, 0]  # a view sees what is written through another


@case(ON_PLACES)
def lists_are_copies(model, memory):
    vector = memory.vector[: model.SIZE]
    first = before = now = floats(vector)
    for _ in range(memory.integers[0]):
        before, now = now, floats(vector)
        put(vector, model.turn(before))
        before = model.turn(now)
    overwrite(memory, floats(memory.vector))
    put(memory.out, (first[0], before[1], now[2], before[1:][-1]))
    put(memory.out[4:], model.turn(memory.matrix[:, 1]))
    put(memory.out[7:], model.turn((1, 2, memory.integers[1])))


@kernel
def overwrite(memory, values):
    memory.vector[4] = -1.0
    memory.vector[3] = values[4]


@case(ON_PLACES)
def kinds_that_widen(model, memory):
    total, is_late = 0, False
    for weight in TABLE:
        total, is_late = halved(total + weight, is_late)
    view = memory.vector[:2] if memory.integers[0] > 0 else memory.out
    view[-1], memory.is_set = total, is_late and IS_ON
    memory.whole[0] = int(memory.is_set) + (memory.integers[1] > 0) + len(view)
    if model.SIZE > 3:
        model.absent()


@kernel
def halved(value, is_late):
    is_late = not is_late
    if value > 2:
        return 2, is_late
    return value / 2, is_late


@case(ON_PLACES)
def names_that_c_knows(model, memory):
    double, y1, NAN, __x86_64_, t1, é = memory.integers[0], 2, 3, 4, 5, 6
    for _ in range(2):
        double, y1, NAN, __x86_64_, t1, é = y1, NAN, __x86_64_, t1, é, double
    put(memory.whole, (double, y1, NAN, __x86_64_, t1, é))

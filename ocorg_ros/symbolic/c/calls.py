"""Calls of kernels, of formulas, and of the functions of Python that C has too."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Sequence

from ocorg_ros.symbolic.c import arithmetic, formulas, sequences
from ocorg_ros.symbolic.c.arithmetic import call
from ocorg_ros.symbolic.c.frame import Frame, may_alias, parts
from ocorg_ros.symbolic.c.kinds import (
    ARGUMENT,
    BOOL,
    FLOAT,
    INT,
    NONE,
    ArrayKind,
    Static,
    TupleKind,
    Unsupported,
    Value,
    describe,
    number,
    scalar_of,
    widened,
)
from ocorg_ros.symbolic.c.source import Kernel
from ocorg_ros.symbolic.c.unit import bare
from ocorg_ros.symbolic.formula import Formula

_UNARY = "sqrt exp expm1 log log2 log10 log1p sin cos tan asin acos atan sinh cosh tanh erf fabs"
#: The functions of `math` that C has under the same name, and how many arguments they take.
_LIBM = {
    **{getattr(math, name): 1 for name in _UNARY.split()},
    **{getattr(math, name): 2 for name in "atan2 copysign fmod hypot pow remainder".split()},
}
_ROUNDINGS = {math.floor: "floor", math.ceil: "ceil", math.trunc: "trunc", round: "rint"}
_TESTS = (math.isnan, math.isinf, math.isfinite)


def call_kernel(frame: Frame, kernel: Kernel, arguments: Sequence[Value]) -> Value:
    """A call that writes to memory becomes a statement, so that it happens in Python's order."""
    given = [
        sequences.viewed(item)
        if isinstance(item.kind, TupleKind) and item.kind.is_uniform
        else item
        for item in arguments
    ]
    function = frame.specialise(kernel, tuple(item.kind for item in given))
    names = [item.arg for item in kernel.definition.args.args]
    outputs = [at for at, name in enumerate(names) if (ARGUMENT, name) in function.writes]
    if kernel.has_numpy_form:
        for out in outputs:
            for at, item in enumerate(given):
                if at != out and _may_overlap(given[out], item):
                    given[at] = sequences.unaliased(frame, item)
    listed = ", ".join(bare(part.text) for item in given for part in parts(item))
    result = Value(f"{function.name}({listed})", function.result)
    if function.writes:
        fields = frozenset(origin for origin in function.writes if origin[0] != ARGUMENT)
        frame.writes.append(fields.union(*(given[at].origins for at in outputs)))
    if isinstance(result.kind, Static):
        frame.lines.append(f"{result.text};")
        return NONE
    return frame.kept(result) if function.writes or isinstance(result.kind, TupleKind) else result


def _may_overlap(one: Value, other: Value) -> bool:
    if not (isinstance(one.kind, ArrayKind) and isinstance(other.kind, ArrayKind)):
        return False
    if other.kind.is_frozen or not (one.kind.extent and other.kind.extent):
        return False
    if one.offset is not None and other.offset is not None:
        ends = (one.offset + one.kind.extent, other.offset + other.kind.extent)
        if min(ends) <= max(one.offset, other.offset):
            return False
    return may_alias(one.origins, other.origins)


def call_formula(frame: Frame, formula: Formula, arguments: Sequence[Value]) -> Value:
    if (program := formula.program) is None:
        raise Unsupported(f"The formula {formula.name} is not traced.")
    if len(arguments) != len(program.arguments):
        raise Unsupported(f"{formula.name} takes {len(program.arguments)} vectors.")
    vectors = []
    for argument, length in zip(arguments, formulas.lengths_read(program), strict=True):
        if isinstance(argument.kind, TupleKind):
            kind = TupleKind((FLOAT,) * len(argument.kind.items))
            argument = sequences.converted(frame, argument, kind)
        vector = sequences.viewed(argument)
        assert isinstance(vector.kind, ArrayKind)
        if len(vector.sizes) != 1 or vector.kind.shape[0] < length:
            raise Unsupported(f"{formula.name} reads {length} entries of {describe(vector.kind)}.")
        if vector.kind.item is not FLOAT or vector.kind.strides != (1,):
            vector = sequences.viewed(sequences.copied_to_tuple(frame, vector, FLOAT))
        vectors.append(bare(vector.text))
    name = formulas.formula_function(frame.unit, formula.name, program)
    return frame.kept(Value(f"{name}({', '.join(vectors)})", formulas.result_of(program)))


def call_floats(frame: Frame, node: ast.Call, array: Value) -> Value:
    """Python's list is a copy. C makes one only if the kernel may write to the array later."""
    if not isinstance(array.kind, ArrayKind) or array.kind.is_frozen:
        raise Unsupported(f"floats() takes an array, not {describe(array.kind)}.")
    if node in frame.copied:
        return sequences.copied_to_tuple(frame, array, array.kind.item)
    frame.views[node] = (array.origins, frame.loops[0][0] if frame.loops else len(frame.writes))
    return Value(array.text, array.kind._replace(is_frozen=True), sizes=array.sizes)


def call_builtin(function: object, arguments: Sequence[Value]) -> Value:
    name = describe(Static(function))
    if function is min or function is max:
        if len(arguments) < 2:
            raise Unsupported(f"{name}() takes two or more numbers.")
        return functools.reduce(functools.partial(arithmetic.extreme, function), arguments)
    if function not in (len, abs, bool, int, float, *_LIBM, *_ROUNDINGS, *_TESTS):
        raise Unsupported(f"A kernel cannot call {name}. If that is a kernel, mark it @kernel.")
    if len(arguments) != _LIBM.get(function, 1):
        raise Unsupported(f"In a kernel, {name}() takes {_LIBM.get(function, 1)} argument(s).")
    if function in _LIBM:
        return call(name, FLOAT, *(widened(item, FLOAT) for item in arguments))
    (value,) = arguments
    if function is len:
        if isinstance(value.kind, TupleKind):
            return number(len(value.kind.items))
        return sequences.viewed(value).sizes[0]
    if function is bool:
        return arithmetic.truth(value)
    if function is float:
        return widened(value, FLOAT)
    if function in _TESTS:
        return Value(f"({name}({bare(widened(value, FLOAT).text)}) != 0)", BOOL)
    if function is abs:
        is_float = scalar_of(value) is FLOAT
        return call("fabs", FLOAT, value) if is_float else call("int_abs", INT, value)
    if function in _ROUNDINGS and value.kind is FLOAT:
        value = call(_ROUNDINGS[function], FLOAT, value)
    return arithmetic.integer(value)

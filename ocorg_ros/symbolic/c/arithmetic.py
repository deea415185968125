"""Operators on numbers, with Python's semantics, constant folding and interval analysis.

Where the operands' ranges rule out overflow and negative values, C's own operator serves;
elsewhere a function of `helpers` does.
"""

from __future__ import annotations

import ast
import contextlib
import operator
from collections.abc import Callable

from ocorg_ros.symbolic.c.kinds import (
    BOOL,
    FLOAT,
    INT,
    LARGEST,
    SMALLEST,
    Scalar,
    Unsupported,
    Value,
    fits_32_bits,
    memoised,
    number,
    scalar_of,
    widened,
)
from ocorg_ros.symbolic.c.unit import bare

#: In C, in Python, and as the name of a helper.
_OPERATORS: dict[type[ast.operator], tuple[str, Callable[..., float], str]] = {
    ast.Add: ("+", operator.add, "add"),
    ast.Sub: ("-", operator.sub, "subtract"),
    ast.Mult: ("*", operator.mul, "multiply"),
    ast.Div: ("/", operator.truediv, ""),
    ast.FloorDiv: ("/", operator.floordiv, "floor_divide"),
    ast.Mod: ("%", operator.mod, "remainder"),
    ast.LShift: ("<<", operator.lshift, "shift_left"),
    ast.RShift: (">>", operator.rshift, "shift_right"),
    ast.BitAnd: ("&", operator.and_, ""),
    ast.BitOr: ("|", operator.or_, ""),
    ast.BitXor: ("^", operator.xor, ""),
}
_COMPARISONS: dict[type[ast.cmpop], tuple[str, Callable[[float, float], bool]]] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
}


def call(name: str, kind: Scalar, *arguments: Value) -> Value:
    return Value(f"{name}({', '.join(bare(item.text) for item in arguments)})", kind)


@memoised
def binary(op: type[ast.operator], a: Value, b: Value) -> Value:
    if op is ast.Pow:
        return _power(a, b)
    if op not in _OPERATORS:
        raise Unsupported(f"The operator {op.__name__} has no C form.")
    sign, in_python, helper = _OPERATORS[op]
    kind = FLOAT if op is ast.Div else max(scalar_of(a), scalar_of(b))
    is_bitwise = op in (ast.BitAnd, ast.BitOr, ast.BitXor)
    if kind is BOOL and not is_bitwise:
        raise Unsupported("numpy and Python differ on arithmetic between bools. Use int() on one.")
    if kind is FLOAT and (is_bitwise or op in (ast.LShift, ast.RShift)):
        raise Unsupported(f"{sign} needs integers.")
    a, b = widened(a, kind), widened(b, kind)
    if a.constant is not None and b.constant is not None:
        with contextlib.suppress(ArithmeticError, ValueError):
            return number(in_python(a.constant, b.constant))
    if kind is INT and not is_bitwise:
        return _on_integers(op, a, b)
    if op in (ast.FloorDiv, ast.Mod):
        return call(f"float_{helper}", FLOAT, a, b)
    return Value(f"({a.text} {sign} {b.text})", kind)


def _on_integers(op: type[ast.operator], a: Value, b: Value) -> Value:
    sign, in_python, helper = _OPERATORS[op]
    if op in (ast.Add, ast.Sub, ast.Mult):
        neutral = int(op is ast.Mult)
        if b.constant == neutral or (a.constant == neutral and op is not ast.Sub):
            return a if b.constant == neutral else b
        ends = [int(in_python(one, other)) for one in (a.low, a.high) for other in (b.low, b.high)]
        if min(ends) >= SMALLEST and max(ends) <= LARGEST:
            result = Value("", INT, low=min(ends), high=max(ends))
            # Both operands may have a short type, whatever is known of their ranges.
            cast = "" if fits_32_bits(result) else "(int64_t)"
            return result._replace(text=f"({cast}{a.text} {sign} {b.text})")
    elif op in (ast.FloorDiv, ast.Mod) and b.low > 0:
        high = b.high - 1 if op is ast.Mod else a.high // b.low
        if a.low >= 0:
            return Value(f"({a.text} {sign} {b.text})", INT, low=0, high=high)
        if op is ast.Mod:
            return call("int_remainder", INT, a, b)._replace(low=0, high=high)
    return call(f"int_{helper}", INT, a, b)


def _power(base: Value, exponent: Value) -> Value:
    if max(scalar_of(base), scalar_of(exponent)) is not FLOAT:
        if base.constant is not None and exponent.constant is not None:
            return number(base.constant**exponent.constant)
        if exponent.constant is None or not 0 <= exponent.constant <= 8:
            raise Unsupported("An int's power must be a constant from 0 to 8. Use float() or <<.")
        result = number(1)
        for _ in range(int(exponent.constant)):
            result = binary(ast.Mult, result, base)
        return result
    if base.constant == 0.5 and exponent.kind is INT:  # libm's pow takes 6 kB of flash
        return call("float_halvings", FLOAT, exponent)
    base, exponent = widened(base, FLOAT), widened(exponent, FLOAT)
    if exponent.constant in (2.0, 0.5):
        return call("float_square" if exponent.constant == 2 else "float_root", FLOAT, base)
    return call("pow", FLOAT, base, exponent)


def negative(value: Value) -> Value:
    if scalar_of(value) is BOOL:
        raise Unsupported("numpy cannot negate a bool. Use `not`, or int().")
    if value.constant is not None:
        return number(-value.constant)
    if value.kind is INT:
        return binary(ast.Sub, number(0), value)
    return Value(f"(-{value.text})", FLOAT)


def compare(op: type[ast.cmpop], a: Value, b: Value) -> Value:
    if op not in _COMPARISONS:
        raise Unsupported("Only <, <=, >, >=, == and != compare in a kernel.")
    (sign, in_python), kind = _COMPARISONS[op], max(scalar_of(a), scalar_of(b))
    if a.constant is not None and b.constant is not None:
        return number(in_python(a.constant, b.constant))
    return Value(f"({widened(a, kind).text} {sign} {widened(b, kind).text})", BOOL)


def truth(value: Value) -> Value:
    return value if scalar_of(value) is BOOL else compare(ast.NotEq, value, number(0))


def opposite(condition: Value) -> Value:
    if condition.constant is not None:
        return number(not condition.constant)
    return Value(f"(!{condition.text})", BOOL)


def extreme(choose: Callable[..., int], a: Value, b: Value) -> Value:
    """`min` or `max`. Like Python's they keep the first unless the second beats it, also on NaN."""
    kind = max(scalar_of(a), scalar_of(b))
    if kind is BOOL:
        return binary(ast.BitAnd if choose is min else ast.BitOr, a, b)
    a, b = widened(a, kind), widened(b, kind)
    if a.constant is not None and b.constant is not None:
        return number(choose(a.constant, b.constant))
    result = call(f"{kind.name.lower()}_{choose.__name__}", kind, a, b)
    return result._replace(low=choose(a.low, b.low), high=choose(a.high, b.high))


def integer(value: Value) -> Value:
    """`int(value)`."""
    return call("int_of_float", INT, value) if value.kind is FLOAT else widened(value, INT)

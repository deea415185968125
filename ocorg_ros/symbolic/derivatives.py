"""Forward-mode automatic differentiation of expression graphs.

Each operation y = f(a, b) maps its operands' tangents to dy = ∂f/∂a da + ∂f/∂b db, so one pass
gives a Jacobian-vector product. At a kink of `abs`, `maximum` or `minimum` the result is the mean
of both sides, and a jump adds nothing. A tangent that is 0 stays 0 even where a slope is infinite,
as in sqrt(max(h, 0)).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ocorg_ros.symbolic.elementwise import less, sign, where
from ocorg_ros.symbolic.graph import Node, Program, Tape, Value, apply, is_constant, loop
from ocorg_ros.symbolic.tracer.scalars import Symbol

#: A dual number: a value and its tangent.
Dual = tuple[Value, Value]


def _over(a: Value, b: Value) -> Value:
    return apply("divide", a, b)


def _over_or_zero(a: Value, b: Value) -> Value:
    """a / b, but 0 at the origin."""
    return where(b, _over(a, b), 0.0)


#: Per operation, the partial derivative in each operand, from the operands a, b and the result y.
_SLOPES: dict[str, tuple[Callable[..., Value], ...]] = {
    "add": (lambda *_: 1.0, lambda *_: 1.0),
    "subtract": (lambda *_: 1.0, lambda *_: -1.0),
    "negative": (lambda *_: -1.0,),
    "multiply": (lambda a, b, y: b, lambda a, b, y: a),
    "divide": (lambda a, b, y: _over(1.0, b), lambda a, b, y: -_over(y, b)),
    "power": (
        lambda a, b, y: b * apply("power", a, b - 1),
        lambda a, b, y: where(y, y * apply("log", a), 0.0),
    ),
    "exp": (lambda a, y: y,),
    "expm1": (lambda a, y: y + 1,),
    "log": (lambda a, y: 1 / a,),
    "log2": (lambda a, y: 1 / (a * math.log(2)),),
    "log10": (lambda a, y: 1 / (a * math.log(10)),),
    "log1p": (lambda a, y: 1 / (1 + a),),
    "sqrt": (lambda a, y: 0.5 / y,),
    "cbrt": (lambda a, y: 1 / (3 * y * y),),
    "hypot": (lambda a, b, y: _over_or_zero(a, y), lambda a, b, y: _over_or_zero(b, y)),
    "sin": (lambda a, y: apply("cos", a),),
    "cos": (lambda a, y: -apply("sin", a),),
    "tan": (lambda a, y: 1 + y * y,),
    "sinh": (lambda a, y: apply("cosh", a),),
    "cosh": (lambda a, y: apply("sinh", a),),
    "tanh": (lambda a, y: 1 - y * y,),
    "arcsin": (lambda a, y: 1 / apply("sqrt", 1 - a * a),),
    "arccos": (lambda a, y: -1 / apply("sqrt", 1 - a * a),),
    "arctan": (lambda a, y: 1 / (1 + a * a),),
    "arctan2": (
        lambda a, b, y: _over_or_zero(b, a * a + b * b),
        lambda a, b, y: _over_or_zero(-a, a * a + b * b),
    ),
    "arcsinh": (lambda a, y: 1 / apply("sqrt", a * a + 1),),
    "arccosh": (lambda a, y: 1 / apply("sqrt", a * a - 1),),
    "arctanh": (lambda a, y: 1 / (1 - a * a),),
    "erf": (lambda a, y: 2 / math.sqrt(math.pi) * apply("exp", -a * a),),
    "erfc": (lambda a, y: -2 / math.sqrt(math.pi) * apply("exp", -a * a),),
    "fabs": (lambda a, y: sign(a),),
    "copysign": (lambda a, b, y: sign(a) * apply("copysign", 1.0, b),),
    "fmod": (lambda *_: 1.0, lambda a, b, y: -apply("rint", _over(a - y, b))),
}
#: The operations whose slope can be infinite where their value is finite.
_STEEP = frozenset({"power", "sqrt", "cbrt", "arcsin", "arccos", "arccosh"})


def forward(
    program: Program, inputs: Sequence[Value], tangents: Sequence[Value]
) -> tuple[list[Value], list[Value]]:
    """Record the outputs y, and their tangents (∂y/∂x) dx for the inputs' tangents dx."""
    return _unzipped(program.run(zip(inputs, tangents, strict=True), _on_duals, _loop_on_duals))


def directional(program: Program, index: int) -> Program:
    """The Jacobian-vector product in argument `index`, with the vector as a last argument."""
    tape = Tape(Symbol, bool)
    arguments = [tape.inputs(len(vector)) for vector in program.arguments]
    direction = tape.inputs(len(arguments[index]))
    tangents: list[Value] = []
    for position, vector in enumerate(arguments):
        tangents += direction if position == index else [0.0] * len(vector)
    _, changes = forward(program, [node for vector in arguments for node in vector], tangents)
    return Program([*arguments, direction], changes)


def _unzipped(duals: Sequence[Dual | float]) -> tuple[list[Value], list[Value]]:
    """The values and the tangents. That of a constant is 0."""
    pairs = [item if isinstance(item, tuple) else (item, 0.0) for item in duals]
    return [value for value, _ in pairs], [tangent for _, tangent in pairs]


def _on_duals(node: Node, operands: list[Dual | float]) -> Dual:
    values, tangents = _unzipped(operands)
    result = apply(node.op, *values)
    is_fixed = all(is_constant(tangent, 0) for tangent in tangents)
    return result, 0.0 if is_fixed else _tangent(node.op, values, result, tangents)


def _tangent(op: str, values: list[Value], result: Value, tangents: list[Value]) -> Value:
    if op == "where":
        return where(values[0], *tangents[1:])
    if op in ("maximum", "minimum"):
        (a, b), (of_a, of_b) = values if op == "maximum" else values[::-1], tangents
        return where(less(b, a), of_a, where(less(a, b), of_b, (of_a + of_b) * 0.5))
    total: Value = 0.0
    for slope, tangent in zip(_SLOPES.get(op, ()), tangents, strict=False):
        if not is_constant(tangent, 0):
            term = apply("multiply", slope(*map(_operand, values), _operand(result)), tangent)
            total = total + (where(tangent, term, 0.0) if op in _STEEP else term)
    return total


def _operand(value: Value) -> Value:
    """Python's own floats would raise on a division by zero."""
    return value if isinstance(value, Node) else np.float64(value)


def _loop_on_duals(body: Program, count: int, duals: list[Dual | float]) -> list[Dual]:
    (values, tangents), size = _unzipped(duals), len(body.outputs)
    moving = tuple(not is_constant(tangent, 0) for tangent in tangents)
    if not any(moving):
        return [(value, 0.0) for value in loop(body, count, values)]
    others = [tangent for tangent in tangents[size:] if not is_constant(tangent, 0)]
    operands = [*values[:size], *tangents[:size], *values[size:], *others]
    results = loop(_with_tangents(body, moving[size:]), count, operands)
    return list(zip(results[:size], results[size:], strict=True))


@functools.lru_cache(maxsize=32)
def _with_tangents(body: Program, moving: tuple[bool, ...]) -> Program:
    """A loop's body that carries its state's tangents too."""
    tape = Tape(Symbol, bool)
    size = len(body.outputs)
    state, changes, fixed = tape.inputs(size), tape.inputs(size), tape.inputs(len(moving))
    others = [tape.inputs(1)[0] if moves else 0.0 for moves in moving]
    values, tangents = forward(body, state + fixed, [*changes, *others])
    inputs = [*state, *changes, *fixed, *(item for item in others if isinstance(item, Node))]
    return Program([inputs], values + tangents)


def degrees(program: Program, inputs: Sequence[float]) -> list[int]:
    """Per output, a bound on its polynomial degree: 0 if constant, 1 if affine, and else 2.

    The inputs' degrees are ints. A float, as `Program.run` passes a constant, has degree 0.
    """
    return _as_degrees(program.run(inputs, _degree, _loop_degrees))


def _as_degrees(values: Sequence[float]) -> list[int]:
    return [item if isinstance(item, int) else 0 for item in values]


def _degree(node: Node, operands: list[float]) -> int:
    known = _as_degrees(operands)
    if node.op in ("add", "subtract", "negative") or (node.op == "divide" and not known[1]):
        return max(known)
    return min(sum(known), 2) if node.op == "multiply" else 2 * any(known)


def _loop_degrees(body: Program, _count: int, operands: list[float]) -> list[int]:
    """By fixed-point iteration, which ends since degrees only grow, and at most to 2."""
    known, size = _as_degrees(operands), len(body.outputs)
    while (grown := list(map(max, known, degrees(body, known)))) != known[:size]:
        known[:size] = grown
    return known[:size]

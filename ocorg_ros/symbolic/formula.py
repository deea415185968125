"""A traced function of vectors: its batched, scalar and symbolic evaluation, and its Jacobians."""

from __future__ import annotations

import contextlib
import contextvars
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from types import CodeType

import numpy as np

from ocorg_ros.arrays import DOMAIN_ERRORS, Array, Mask, jacobian
from ocorg_ros.symbolic import checks, derivatives
from ocorg_ros.symbolic.graph import Program, Untraceable
from ocorg_ros.symbolic.operations import ON_ARRAYS, ON_FLOATS, Namespace
from ocorg_ros.symbolic.python_code import Generated, defined, source_of
from ocorg_ros.symbolic.tracer.number_types import FLOAT
from ocorg_ros.symbolic.tracer.symbol import has_symbols, lowered, promoted, symbols
from ocorg_ros.symbolic.tracer.tracing import left_unchanged, trace

Vector = Sequence[float] | Array

#: Generated source and bytecode, by a program's digest and the argument of its derivative, if any.
#: Plants and designs trace many equal programs. The keys keep no tape alive.
_GENERATED: dict[tuple[str, int | None], tuple[str, CodeType]] = {}
_MOST_GENERATED = 1024

_BE_PURE = (
    "Compute the result from the arguments alone, in double precision: no random numbers, and "
    "nothing kept between calls."
)


class Formula:
    """Calling it evaluates a batch or symbols; `scalar` evaluates one point.

    Every form follows IEEE arithmetic: a division by zero or a domain error gives infinity or NaN.
    A function that cannot be traced is called point by point instead. Then `program` and `source`
    are None, and `failure` says why.

    Args:
        name: Names it in messages.
        function: Takes vectors and gives one number or several.
        example: Arguments at which it is defined.
        checked: Whether to compare the trace with the function at sampled points.
        limits: Per argument, the lowest and highest values, which that comparison covers.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., object],
        example: Sequence[Array],
        checked: bool = True,
        limits: checks.Limits | None = None,
    ) -> None:
        self.name, self._function = name, function
        self.program: Program | None = None
        self.failure: Untraceable | None = None
        self._example = [np.array(item, dtype=float) for item in example]
        self._directional: dict[int, Generated] = {}
        # It may be made in the middle of another trace, which must not see its plain calls.
        contextvars.Context().run(self._trace, checked, limits)

    def _trace(self, checked: bool, limits: checks.Limits | None) -> None:
        for merges_locally in (True, False):
            try:
                sizes = [len(item) for item in self._example]
                traced = trace(self._function, sizes, merges_locally)
            except Untraceable as failure:
                self.failure = failure.with_traceback(None)
                continue
            self.program, self.size = traced.program, len(traced.program.outputs)
            point = None
            if checked:
                with left_unchanged(self._function):
                    point = checks.difference(traced, self, self._plain, self._example, limits)
            if point is None:
                self.failure = None
                return
            self.program = None
            at = ", ".join(f"[{', '.join(f'{item:.4g}' for item in vector)}]" for vector in point)
            reason = f"its traced form gives other results at {at}"
            self.failure = Untraceable(reason, _BE_PURE, traced.place)
            for cached in ("source", "_on_arrays", "_on_floats", "scalar"):
                vars(self).pop(cached, None)
        self.size = len(self._plain(*self._example))

    @property
    def obstacle(self) -> str:
        """Why it is not traced, where, and what to do about it; empty if it is traced."""
        if self.failure is None:
            return ""
        place = f" ({self.failure.place})" if self.failure.place else ""
        return f"{self.failure.reason}{place}. {self.failure.fix}"

    @cached_property
    def source(self) -> str | None:
        """Its Python form. Functions with the same source compute the same."""
        return _generated(self.program)[0] if self.program else None

    @property
    def operations(self) -> int:
        """How many operations one evaluation takes; 0 if that is unknown."""
        return self.program.operations if self.program else 0

    @cached_property
    def is_affine(self) -> Mask:
        """Per output: whether its trace shows it to be affine in all arguments together."""
        if self.program is None:
            return np.zeros(self.size, dtype=bool)
        return np.array(derivatives.degrees(self.program, [1] * len(self.program.inputs))) < 2

    def has_constant_slope(self, index: int) -> bool:
        """Whether its trace is a constant matrix times argument `index`, plus a rest."""
        if self.program is None:
            return False
        own = [int(at == index) for at, vector in enumerate(self._example) for _ in vector]
        if 2 in derivatives.degrees(self.program, own):  # a jump does not show in the derivative
            return False
        degrees = [1] * len(self.program.inputs) + [0] * len(self._example[index])
        return not any(derivatives.degrees(derivatives.directional(self.program, index), degrees))

    def __call__(self, *arguments: Array) -> Array:
        """Evaluate on arrays of shape (..., size) that broadcast, or on vectors of symbols."""
        if all(map(_is_point, arguments)):
            return np.array(self.scalar(*arguments))
        if has_symbols(arguments):
            return promoted(symbols(self._traced().replay(self._entries(arguments))), FLOAT)
        arguments = tuple(map(np.asarray, lowered(arguments)))
        shape = _batch_shape(arguments)
        if self.program is not None and math.prod(shape) > 1:
            outputs = _stacked(self._on_arrays, arguments, shape, self.size)
            return outputs.transpose(*range(1, outputs.ndim), 0)
        return self._by_rows(self.scalar, arguments)

    def directly(self, *arguments: Array) -> Array:
        """Evaluate a batch by the function itself, whether or not it is traced."""
        return self._by_rows(self._call_directly, arguments)

    def at(self, *arguments: Array) -> Array:
        """Evaluate at one point."""
        return np.array(self.scalar(*[item.tolist() for item in arguments]))

    @cached_property
    def scalar(self) -> Generated:
        """The quickest Python form: it takes sequences and returns a tuple."""
        if self.program is None:
            return self._call_directly
        on_floats = self._on_floats

        def scalar(*arguments: Vector) -> tuple[float, ...]:
            try:
                return on_floats(*arguments)
            except (ArithmeticError, ValueError):
                with np.errstate(all="ignore"):
                    return tuple(map(float, self._on_arrays(*arguments)))

        return scalar

    def substitute(self, namespace: Namespace) -> Callable[..., Sequence[object]]:
        """The traced form on another kind of number, given the functions of `ON_ARRAYS` for it."""
        return self._defined({**ON_ARRAYS, "number": lambda value: value, **namespace})

    def jacobian(self, index: int, *arguments: Array) -> Array:
        """The derivative by argument `index`, of shape (..., size, that argument's size).

        It is exact if the function is traced, and then also takes symbols.
        """
        width = len(self._example[index])
        if has_symbols(arguments):
            entries = self._entries(arguments)
            units = np.eye(len(entries))[sum(map(len, self._example[:index])) :][:width].tolist()
            columns = [derivatives.forward(self._traced(), entries, unit)[1] for unit in units]
            return symbols(columns).reshape(width, self.size).T
        arguments = tuple(map(np.asarray, lowered(arguments)))
        shape = _batch_shape(arguments)
        if self.program is None:
            before, after = arguments[:index], arguments[index + 1 :]
            at = np.broadcast_to(arguments[index], (*shape, width))
            return jacobian(lambda moved: self(*before, moved, *after), at)
        if index not in self._directional:
            self._directional[index] = self._defined(ON_ARRAYS, index)
        directions = np.eye(width).reshape(width, *[1] * len(shape), width)
        slopes = _stacked(
            self._directional[index], (*arguments, directions), (width, *shape), self.size
        )
        return slopes.transpose(*range(2, slopes.ndim), 0, 1)

    def defined_at(self, *point: Array) -> bool:
        """False on a division by zero or a domain error, unless in a branch that is not taken."""
        if self.program is None:
            return bool(np.isfinite(self.at(*point)).all())
        with contextlib.suppress(ArithmeticError, ValueError):
            return all(map(math.isfinite, self._on_floats(*point)))
        return checks.is_defined(self.program, self._entries(point))

    def _defined(self, namespace: Namespace, index: int | None = None) -> Generated:
        return defined(_generated(self._traced(), index)[1], namespace)

    @cached_property
    def _on_floats(self) -> Generated:
        return self._defined(ON_FLOATS)

    @cached_property
    def _on_arrays(self) -> Generated:
        return self._defined(ON_ARRAYS)

    def _by_rows(self, function: Generated, arguments: Sequence[Array]) -> Array:
        shape = _batch_shape(arguments)
        rows = [np.broadcast_to(item, (*shape, item.shape[-1])) for item in arguments]
        values = [function(*(item[at] for item in rows)) for at in np.ndindex(*shape)]
        return np.reshape(values, (*shape, self.size))

    def _traced(self) -> Program:
        if self.program is None:
            assert self.failure is not None
            raise Untraceable(self.failure.reason, self.failure.fix, self.failure.place)
        return self.program

    def _entries(self, arguments: Sequence[Array]) -> list[float]:
        pairs = zip(arguments, self._example, strict=True)
        return [entry for vector, example in pairs for entry in vector[: len(example)]]

    def _plain(self, *arguments: Vector) -> Array:
        pairs = zip(arguments, self._example, strict=True)
        vectors = [np.array(item[: len(example)], dtype=float) for item, example in pairs]
        with np.errstate(all="ignore"):
            return np.ravel(np.asarray(self._function(*vectors), dtype=float))

    def _call_directly(self, *arguments: Vector) -> tuple[float, ...]:
        try:
            return tuple(self._plain(*arguments).tolist())
        except DOMAIN_ERRORS:
            return (np.nan,) * self.size


def _generated(program: Program, index: int | None = None) -> tuple[str, CodeType]:
    """The Python form of a program, or of its directional derivative in argument `index`."""
    key = program.digest, index
    if (found := _GENERATED.get(key)) is None:
        if len(_GENERATED) >= _MOST_GENERATED:
            _GENERATED.clear()
        source = source_of(program if index is None else derivatives.directional(program, index))
        found = _GENERATED[key] = source, compile(source, "<formula>", "exec")
    return found


def _batch_shape(arguments: Sequence[Array]) -> tuple[int, ...]:
    shapes = {item.shape[:-1] for item in arguments}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def _is_point(argument: object) -> bool:
    return type(argument) is np.ndarray and argument.ndim == 1 and argument.dtype == float


def _stacked(
    function: Generated, arguments: Sequence[Array], shape: tuple[int, ...], size: int
) -> Array:
    """Evaluate a batch of this shape. The outputs are on the first axis."""
    result = np.empty((size, *shape))
    with np.errstate(all="ignore"):
        outputs = function(*[item.transpose(-1, *range(item.ndim - 1)) for item in arguments])
    for index, output in enumerate(outputs):
        result[index] = output
    return result

"""Differential testing of a trace against its function, and the test of a trace's domain.

The two agree at a point if each finite output y of the function is met within
1e-9 |y| + 1e-13 max(|y|, 1), plus what rounding can explain there.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.symbolic.branch_search import witnesses
from ocorg_ros.symbolic.graph import Node, Program, Value, loop
from ocorg_ros.symbolic.operations import ON_ARRAYS
from ocorg_ros.symbolic.tracer.tracing import Trace

#: Per argument, its lowest and highest values; infinite where it is free.
Limits = Sequence[tuple[Array, Array]]

#: How far from the example, relative to its size, the two are always compared.
_DISTANCES = np.array([0, 0.01, 0.1, 0.3, 0.3, 1, 1, 3, 3])
#: The most random points, and the most points that are evaluated a second time.
_SPREAD, _REPEATED = 256, 96
#: Random points are compared up to this many operations in all, but no fewer than this many.
_FEWEST_COMPARED, _OPERATIONS_COMPARED = 16, 8000
#: What a call of Python costs, in operations.
_CALL = 50


def difference(
    traced: Trace,
    batched: Callable[..., Array],
    plain: Callable[..., Array],
    example: Sequence[Array],
    limits: Limits | None,
) -> list[Array] | None:
    """Arguments at which the function is finite and its trace differs by more than rounding.

    A function that is the user's, or has limits, is also compared on every branch that a search
    reaches. Any other only combines such functions, so points near the example do.
    """
    rng, centre = np.random.default_rng(0), np.concatenate(example)
    ends = itertools.accumulate(map(len, example), initial=0)
    spans = list(itertools.starmap(slice, itertools.pairwise(ends)))

    def split(rows: Array) -> list[Array]:
        return [rows[..., span] for span in spans]

    def on_rows(rows: Array) -> Array:
        return batched(*split(rows))

    def row_of(point: Array) -> Array:
        try:
            return plain(*split(point))
        except Exception:  # it need not be defined away from the example
            if np.array_equal(point, centre):
                raise
            return np.full(len(traced.program.outputs), np.nan)

    sizes = np.where(centre, abs(centre), 1)
    points = centre + sizes * _DISTANCES[:, None] * rng.normal(size=(len(_DISTANCES), len(centre)))
    reached = points[:0]
    with np.errstate(all="ignore"):
        if traced.place or limits:
            spread = _spread(centre, sizes, limits, rng)
            count = max(
                _OPERATIONS_COMPARED // (traced.program.operations + _CALL), _FEWEST_COMPARED
            )
            lost = ~np.isfinite(on_rows(spread[count:])).all(axis=1)
            reached = witnesses(traced.program, traced.sides, np.vstack([points[1:], spread]), rng)
            points = np.vstack([points, spread[:count], spread[count:][lost][:_FEWEST_COMPARED]])
            if len(reached) and traced.sides:
                # Again in another order, which shows memory between calls.
                reached = np.vstack([reached, rng.choice(reached, min(count, _REPEATED))])
        points = np.vstack([points, reached])
        for index, (point, found) in enumerate(zip(points, on_rows(points), strict=True)):
            expected = row_of(point)
            if found.tolist() != expected.tolist() and not _agree(found, expected, 0.0):
                # A round number that the search found is exactly on a threshold, and stays there.
                stays = (point == point.round(6)) & (index >= len(points) - len(reached))
                nudged = point * (1 + 1e-9 * rng.normal(size=(8, len(point))) * ~stays)
                rounding = np.nan_to_num(abs(on_rows(nudged) - found), posinf=0).max(axis=0)
                if not _agree(found, expected, rounding + _lost_in_sums(traced.program, point)):
                    return split(point)
    return None


def _agree(found: Array, expected: Array, rounding: Array | float) -> bool:
    if expected.shape != found.shape:
        return False
    known = np.isfinite(expected)
    allowed = 1e-9 * abs(expected) + 1e-13 * abs(expected[known]).max(initial=1)
    return bool((abs(found - expected) <= allowed + rounding)[known].all())


def _lost_in_sums(program: Program, point: Array) -> Array:
    """What an output that is a sum can lose by the order of its terms, which numpy may change."""
    lost: dict[int, float] = {}

    def lost_in(value: Value) -> float:
        return lost.get(value.index, 0.0) if isinstance(value, Node) else 0.0

    def operate(node: Node, operands: list[float]) -> float:
        if node.op in ("add", "subtract"):
            own = sum(1e-15 * abs(item) for item in operands if math.isfinite(item))
            lost[node.index] = own + sum(map(lost_in, node.operands))
        return float(ON_ARRAYS[node.op](*operands))

    def iterate(body: Program, count: int, operands: list[float]) -> list[float]:
        return [x for x in loop(body, count, operands) if not isinstance(x, Node)]

    program.run(point.tolist(), operate, iterate)
    return np.array(list(map(lost_in, program.outputs)))


def _spread(centre: Array, sizes: Array, limits: Limits | None, rng: np.random.Generator) -> Array:
    """Random points. In turn: twice within the limits, partly on them or 0, partly far away."""
    shape, free = (_SPREAD // 4, len(centre)), np.full(len(centre), np.inf)
    low, high = map(np.concatenate, zip(*limits, strict=True)) if limits else (-free, free)

    def away(least: float, most: float) -> Array:
        return centre + sizes * rng.normal(size=shape) * 10 ** rng.uniform(least, most, shape)

    def within() -> Array:
        evenly = low + (high - low) * rng.uniform(size=shape)
        return np.where(np.isfinite(evenly), evenly, np.clip(away(-1, 2), low, high))

    def partly(others: Array) -> Array:
        share = rng.uniform(size=(shape[0], 1))
        return np.where((rng.uniform(size=shape) < share) & np.isfinite(others), others, within())

    edges = np.choose(rng.integers(3, size=shape), [low, high, 0 * centre])
    kinds = [within(), within(), partly(edges), partly(away(0, 4))]
    return np.stack(kinds, axis=1).reshape(_SPREAD, -1)


def is_defined(program: Program, inputs: Sequence[float]) -> bool:
    """Whether no output rests on a division by zero, an overflow or a domain error."""
    with np.errstate(all="ignore"):
        return all(map(math.isfinite, program.run(inputs, _strictly, _loop_strictly)))


def _loop_strictly(body: Program, count: int, operands: list[float]) -> list[float]:
    for _ in range(count):
        operands[: len(body.outputs)] = body.run(operands, _strictly, _loop_strictly)
    return operands


def _strictly(node: Node, operands: list[float]) -> float:
    """An operation on numbers, where whatever follows from an infinite result is NaN."""
    if any(map(math.isnan, operands[:1] if node.op == "where" else operands)):
        return math.nan
    result = float(ON_ARRAYS[node.op](*map(float, operands)))
    return math.nan if math.isinf(result) and all(map(math.isfinite, operands)) else result

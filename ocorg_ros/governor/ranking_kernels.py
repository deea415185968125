"""Kernels that predict what a reference costs and how it moves the constraints."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.steady.quadratic_kernels import Quadratic, face_slack
from ocorg_ros.symbolic.array_kernels import distance, exchange, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

DIFFERENCE = 1e-3  # of a scale; wide enough to see past the kinks of saturation
PULL = 0.01  # toward the desired steady state, beside the cost's own slope and curvature
# Shares of the predicted cost, for a reference that is the whole width away from the target or from
# the last one. The first decides where saturation hides the reference; the second calms the input.
COST_OF_STRAYING, COST_OF_MOVING = 1e-3, 0.3
USED_SLACK = 0.9  # between two instants a constraint may peak higher
#: Of a broken constraint: the share to mend; and the move in widths beyond which it is ignored.
MENDED, REACH = 1.1, 0.1


@dataclass(eq=False)
class Ranking(Record):
    """The target is the desired reference, with its steady state and its gain."""

    #: The last known cost parameters.
    latest: Array
    #: What a round began with, in an earlier sample if it `is_resumed`: those, and the loop's own.
    parameters: Array
    x: Array
    correction: Array
    doubt: Array
    cleared: Array
    is_resumed: bool
    #: The last v; the point at which the programme is set up, and its rating.
    last: Array
    base: Array
    middle: float
    v: Array
    z: Array
    nominal: Array
    gain: Array
    #: The cost at the target, its gradient there, and each signal's weight in the pull.
    cost: float
    slope: Array
    pull: Array
    #: A candidate is held for `held` samples, and the target for the rest of `length`.
    held: int
    length: int
    #: False if the target would throw the plant off, so that the candidate is held throughout.
    moves_on: bool
    #: By how much the last prediction broke the constraints at its end.
    final_excess: float
    #: The samples at which the constraints are linearised; a last row is for the steady state.
    instants: Array
    values: Array
    moved: Array
    rises: Array
    probe: Array
    problem: Quadratic


@kernel
def begin_round(model: Formulas, loop: Loop, ranking: Ranking, last: Array, ranks: bool) -> None:
    """Keep this sample's data, and take the reference aimed at as the target."""
    put(ranking.parameters, ranking.latest)
    put(ranking.x, loop.x)
    put(ranking.correction, loop.correction)
    put(ranking.doubt, loop.doubt)
    put(ranking.cleared, loop.cleared)
    put(ranking.last, last)
    put(ranking.base, last)
    put(ranking.v, loop.v)
    ranking.moves_on = True
    if ranks:
        set_target(model, loop, ranking)


@kernel
def switch_time(model: Formulas, loop: Loop, ranking: Ranking, goes_back: bool) -> None:
    """Go back to the round's first sample, or forward again. Differences need the same data."""
    if ranking.is_resumed:
        exchange(loop.x, ranking.x)
        exchange(loop.correction, ranking.correction)
        exchange(loop.doubt, ranking.doubt)
        exchange(loop.cleared, ranking.cleared)
        loop.is_exact = False
        if goes_back:  # for its gain, if that is designed online
            aim(model, loop, ranking.base[:], True)


@kernel
def set_target(model: Formulas, loop: Loop, ranking: Ranking) -> None:
    z, scales, p = ranking.z, loop.steady.scales, floats(ranking.parameters)
    put(z, loop.steady.z)
    put(ranking.nominal, loop.steady.nominal)
    put(ranking.gain, loop.gain)
    ranking.cost = model.cost(model.state_of(floats(z)), model.input_of(floats(z)), p)[0]
    size = 0.0
    for j in range(len(z)):
        at, step = z[j], DIFFERENCE * scales[j]
        z[j] = at + step
        above = model.cost(model.state_of(floats(z)), model.input_of(floats(z)), p)[0]
        z[j] = at - step
        below = model.cost(model.state_of(floats(z)), model.input_of(floats(z)), p)[0]
        z[j], ranking.slope[j] = at, (above - below) / (2.0 * step)
        bend = abs(above - 2.0 * ranking.cost + below) / (2.0 * DIFFERENCE**2)
        size = max(size, bend, abs(ranking.slope[j]) * scales[j])
    for j in range(len(z)):
        ranking.pull[j] = PULL * (size if size > 0.0 else 1.0) / scales[j] ** 2


@kernel
def rate(model: Formulas, loop: Loop, ranking: Ranking, v: Array) -> float:
    """Of holding v and then the target, less the cost's tangent at the target.

    The tangent only prices the way there, which every candidate has to go; without it, the target
    is the cheapest point, whatever the planner meant by it.
    """
    switch_time(model, loop, ranking, True)
    aim(model, loop, v, False)
    x, w, p = model.state_of(floats(loop.x)), floats(loop.w), floats(ranking.parameters)
    reference, z = floats(loop.v[:]), floats(loop.steady.z[:])
    nominal, gain = floats(loop.steady.nominal[:]), floats(loop.gain[:])
    target, slope, pull = floats(ranking.z[:]), floats(ranking.slope), floats(ranking.pull)
    total = stage = 0.0
    for step in range(ranking.length):
        if step == ranking.held and ranking.moves_on:
            reference, z = floats(ranking.v[:]), target
            nominal, gain = floats(ranking.nominal[:]), floats(ranking.gain[:])
        u = model.saturate(x, model.control(x, reference, z, nominal, gain, w))
        cost, tangent, pulled = model.cost_beside(x, u, p, target, slope, pull)
        stage = abs(cost - ranking.cost - tangent) + pulled
        total += stage
        x = model.dynamics(x, u, w)
    u = model.saturate(x, model.control(x, reference, z, nominal, gain, w))
    ranking.final_excess = model.excess(x, u, w, floats(loop.no_margins))[0]
    total += ranking.length * stage  # what has not died out by now may last for long
    loop.spent[0] += ranking.length
    switch_time(model, loop, ranking, False)
    moved = distance(v, ranking.last, ranking.problem.width)
    away = distance(v, ranking.v, ranking.problem.width)
    total *= 1.0 + COST_OF_STRAYING * away * away + COST_OF_MOVING * moved * moved
    return total if total < inf else inf


@kernel
def probe_cost(model: Formulas, loop: Loop, ranking: Ranking, index: int) -> bool:
    """One finite difference for the programme's gradient and Hessian. False after the last."""
    problem, probe, h = ranking.problem, ranking.probe[:], DIFFERENCE
    i, j = 0, index  # axis i has two probes of its own, then one with each earlier axis
    while j >= i + 2:
        i, j = i + 1, j - i - 2
    put(probe, ranking.base)
    probe[i] += (-h if j == 1 else h) * problem.width[i]
    if j >= 2:
        probe[j - 2] += h * problem.width[j - 2]
    rise, rises = rate(model, loop, ranking, probe) - ranking.middle, ranking.rises
    if j == 0:
        rises[i] = rise
    elif j == 1:
        problem.gradient[i] = (rises[i] - rise) / (2.0 * h)
        problem.hessian[i, i] = (rises[i] + rise) / h**2
    else:
        problem.hessian[i, j - 2] = (rise - rises[i] - rises[j - 2]) / h**2
        problem.hessian[j - 2, i] = problem.hessian[i, j - 2]
    return i + 1 < model.REFERENCES or j < i + 1


@kernel
def probe_constraints(model: Formulas, loop: Loop, ranking: Ranking, index: int) -> bool:
    """The constraints' values at the base, then their slopes by each axis. False after the last."""
    problem, probe, values, moved = ranking.problem, ranking.probe[:], ranking.values, ranking.moved
    i, h = max(index - 1, 0), DIFFERENCE if index else 0.0
    h = h if ranking.base[i] < problem.high[i] - h * problem.width[i] else -h
    put(probe, ranking.base)
    probe[i] += h * problem.width[i]
    switch_time(model, loop, ranking, True)
    aim(model, loop, probe, index == 0)
    sense(model, loop, ranking, moved[:] if index else values[:])
    switch_time(model, loop, ranking, False)
    for k in range(len(values) if index else 0):
        change = moved[k] - values[k]
        problem.normals[k, i] = change / h if abs(change) < inf else 0.0
    if index < model.REFERENCES:
        return True
    for k in range(len(values)):
        slack, reach = -values[k] * (USED_SLACK if values[k] < 0.0 else MENDED), 0.0
        for j in range(model.REFERENCES):
            reach += abs(problem.normals[k, j])
        problem.slack[k] = slack if slack >= -REACH * reach else inf
    face_slack(model, problem, ranking.base[:])
    return False


@kernel
def sense(model: Formulas, loop: Loop, ranking: Ranking, out: Array) -> None:
    """The watched constraints at each instant and at the steady state, one after the other."""
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal, gain = floats(loop.steady.z), floats(loop.steady.nominal), floats(loop.gain)
    count, margins, step = len(out) // (len(ranking.instants) + 1), floats(loop.kept_now), 0
    for row in range(len(ranking.instants)):
        u = model.saturate(x, model.control(x, v, z, nominal, gain, w))
        while step < ranking.instants[row]:
            x, step = model.dynamics(x, u, w), step + 1
            u = model.saturate(x, model.control(x, v, z, nominal, gain, w))
        put(out[row * count :], model.watched(x, u, w, margins))
        margins = floats(loop.kept)
    loop.spent[0] += step
    put(out[len(out) - count :], model.watched(model.state_of(z), model.input_of(z), w, margins))

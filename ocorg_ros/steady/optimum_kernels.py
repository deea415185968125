"""The optimal steady state: the global minimiser of the steady-state cost.

    minimise L_s(v) = L(z(v), p)  over the reference set,  subject to  c(z(v)) + margins <= 0,

where z(v) is the steady state (x, u) under the correction w. A scan over a lattice finds the
basins, and feasible sequential quadratic programming (SQP) descends in the most promising ones:
derivatives by central differences, a quadratic programme for the step, and a line search whose
every trial is first restored to the feasible set.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan, tau

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.steady.formulas import SteadyFormulas
from ocorg_ros.steady.quadratic_kernels import (
    Quadratic,
    advance,
    aim_at,
    face_slack,
    minimise_quadratic,
)
from ocorg_ros.steady.state_kernels import Steady, settle
from ocorg_ros.symbolic.array_kernels import distance, dot, fill, floats, least, put, same
from ocorg_ros.symbolic.kernels import Record, kernel

DIFFERENCE_STEP = 1e-4  # of the reference set's width
BASINS = 3  # the most scanned points that a search descends from
NEAR = 0.1  # of a constraint's scale; the tangents of those further off would only be in the way
EXCESS_ALLOWED = 1e-7  # of a constraint's scale
TIE = 10 * EXCESS_ALLOWED  # of the cost, which is no more exact than that on a limit
STALE = 0.02  # of the scales, by which a scanned steady state may be off
FAR = 0.1  # of the width; two minimisers this far apart are different ones
#: The tasks of `perform`.
VALUE, DERIVATIVES, RESTORE, NEWTON_STEP, MINIMISE = range(5)


@dataclass(eq=False)
class Optimum(Record):
    """The kernels work on `v`, under the cost parameters `p` and the correction `w`."""

    v: Array
    p: Array
    w: Array
    steady: Steady
    #: Its first rows are the constraints on the steady state.
    problem: Quadratic
    #: What a steady state keeps clear of each constraint.
    margins: Array
    #: The references to scan, their steady states under a recent w, 1 where those break a limit,
    #: and the indices of the points around each.
    points: Array
    scan: Array
    is_beyond: Indices
    neighbours: Indices
    #: The points' spacing, of the width; 0 if they are too sparse to show the basins.
    spacing: float
    #: Of `renew_scan`: the next point, the points since one had moved, and whether more will have.
    next_renewed: int
    unmoved: int
    is_stale: bool
    #: Per point: its cost, and the bound of `scan`, which is infinite unless it is a local minimum.
    costs: Array
    starts: Array
    #: The last minimiser, and the p and w that it is for.
    has_searched: bool
    best: Array
    best_p: Array
    best_w: Array
    #: Of the references: where a descent starts if all others fail.
    centre: Array
    #: The plant's state, or NaN; and for an endless reference the state of that name, else -1.
    x: Array
    endless_states: Indices
    #: The reference that was last applied, or NaN.
    applied: Array
    #: Working memory.
    trial: Array
    point: Array
    above: Array
    below: Array


@kernel
def value(model: SteadyFormulas, optimum: Optimum, v: Array) -> float:
    """L_s(v). It leaves v's steady state in `optimum.steady`."""
    settle(model, optimum.steady, v, optimum.w[:], optimum.steady.is_pinned)
    z = floats(optimum.steady.z)
    return model.cost(model.state_of(z), model.input_of(z), floats(optimum.p))[0]


@kernel
def is_admissible(model: SteadyFormulas, optimum: Optimum) -> bool:
    """Whether the steady state of the last `value` keeps the margins."""
    z, margins = floats(optimum.steady.z), floats(optimum.margins)
    return model.steady_excess(z, floats(optimum.w), margins)[0] <= EXCESS_ALLOWED


@kernel
def value_and_constraints(model: SteadyFormulas, optimum: Optimum, out: Array) -> float:
    """L_s at `optimum.point`. `out` gets the constraints there."""
    cost = value(model, optimum, optimum.point[:])
    z = floats(optimum.steady.z)
    put(out, model.constraints(model.state_of(z), model.input_of(z), floats(optimum.w)))
    return cost


@kernel
def differentiate(model: SteadyFormulas, optimum: Optimum, v: Array) -> None:
    """Set the quadratic programme around v, by central differences that stay inside the box."""
    size, problem, point, h = model.REFERENCES, optimum.problem, optimum.point, DIFFERENCE_STEP
    gradient, hessian, width = problem.gradient, problem.hessian, problem.width
    for i in range(size):
        point[i] = min(max(v[i], problem.low[i] + h * width[i]), problem.high[i] - h * width[i])
    middle = value_and_constraints(model, optimum, optimum.above[:])
    for k in range(len(optimum.margins)):
        slack = -optimum.above[k] - optimum.margins[k]
        problem.slack[k] = slack if slack < NEAR else inf
    for i in range(size):
        for j in range(i + 1):  # j == i comes last
            at_i, at_j = point[i], point[j]
            point[i], point[j] = at_i + h * width[i], at_j + h * width[j]
            above = value_and_constraints(model, optimum, optimum.above[:])
            point[i], point[j] = at_i - h * width[i], at_j - h * width[j]
            below = value_and_constraints(model, optimum, optimum.below[:])
            point[i], point[j] = at_i, at_j
            hessian[i, j] = (above - 2.0 * middle + below) / (h * h)
            gradient[i] = (above - below) / (2.0 * h)
        for k in range(len(optimum.margins)):
            slope = (optimum.above[k] - optimum.below[k]) / (2.0 * h)
            problem.normals[k, i] = slope if abs(slope) < inf else 0.0
            problem.slack[k] -= problem.normals[k, i] * (v[i] - point[i]) / width[i]
        for j in range(i):
            hessian[i, j] = hessian[j, i] = (hessian[i, j] - hessian[i, i] - hessian[j, j]) / 2.0
    for i in range(size):
        for j in range(size):
            gradient[i] += hessian[i, j] * (v[j] - point[j]) / width[j]
    face_slack(model, problem, v)


@kernel
def restore(model: SteadyFormulas, optimum: Optimum, v: Array) -> float:
    """Project v onto the linearised constraints until it is feasible. Returns its cost, or NaN."""
    for _ in range(12):
        cost = value(model, optimum, v)
        if is_admissible(model, optimum) and face_slack(model, optimum.problem, v) > -1e-12:
            return cost
        differentiate(model, optimum, v)
        aim_at(model, optimum.problem, v, v)
        minimise_quadratic(model, optimum.problem)
        length = 1e-300
        for i in range(model.REFERENCES):
            length = max(length, abs(optimum.problem.step[i]))
        advance(model, optimum.problem, v, v, min(0.25 / length, 1.0 + 1e-9))
    return nan


@kernel
def descend(model: SteadyFormulas, optimum: Optimum, cost: float, most_steps: int) -> float:
    """Move `optimum.v`, which has this cost, by SQP with backtracking. Returns its new cost."""
    v, trial, width = optimum.v[:], optimum.trial[:], optimum.problem.width
    for _ in range(most_steps):
        differentiate(model, optimum, v)
        minimise_quadratic(model, optimum.problem)
        advance(model, optimum.problem, trial, v, 1.0)
        length = distance(trial, v, width)
        slope = dot(optimum.problem.gradient, optimum.problem.step)
        while length > 1e-9:
            reached = restore(model, optimum, trial)
            if reached <= cost + 1e-14 * abs(cost):
                cost = extend(model, optimum, cost, reached, slope)
                break
            length /= 2.0
            share = length / max(distance(trial, v, width), length)
            for i in range(model.REFERENCES):
                trial[i] = v[i] + share * (trial[i] - v[i])
        if not length > 1e-6:
            break
    return cost


@kernel
def extend(
    model: SteadyFormulas, optimum: Optimum, before: float, cost: float, slope: float
) -> float:
    """Move v to `trial`, and on while the cost falls nearly as its `slope` predicts (Wolfe).

    The Hessian's regularisation shortens a step in all directions, even if the only one that is
    not convex is blocked by a bound.
    """
    v, trial, problem = optimum.v[:], optimum.trial[:], optimum.problem
    while True:
        for i in range(model.REFERENCES):
            further = trial[i] + 3.0 * (trial[i] - v[i])
            v[i], trial[i] = trial[i], min(max(further, problem.low[i]), problem.high[i])
        if not (cost - before < 0.8 * slope < 0.0 and distance(trial, v, problem.width) > 1e-6):
            return cost
        reached = restore(model, optimum, trial)
        if not reached < cost:
            return cost
        before, cost, slope = cost, reached, 3.0 * slope


@kernel
def perform(model: SteadyFormulas, optimum: Optimum, task: int) -> float:
    """The one entry from Python, so that `SteadyCosts` needs a single binding."""
    v = optimum.v[:]
    if task == VALUE:
        return value(model, optimum, v)
    if task == RESTORE:
        return restore(model, optimum, v)
    if task == NEWTON_STEP:
        return descend(model, optimum, restore(model, optimum, v), 1)
    if task == DERIVATIVES:
        differentiate(model, optimum, v)
    else:
        minimise(model, optimum, len(optimum.points) + 1)
    return 0.0


@kernel
def minimise(model: SteadyFormulas, optimum: Optimum, most_renewed: int) -> None:
    """Set `best` to the global minimiser; of those a turn apart, the one nearest to the state."""
    search(model, optimum, most_renewed)
    best, trial = optimum.best[:], optimum.trial[:]
    for i in range(model.REFERENCES):
        away = optimum.x[optimum.endless_states[i]] - best[i]
        if optimum.endless_states[i] >= 0 and tau / 2.0 < abs(away) < inf:
            put(trial, best)
            trial[i] += tau * round(away / tau)
            cost = value(model, optimum, best)
            if value(model, optimum, trial) <= cost + 1e-9 * (1.0 + abs(cost)):
                put(best, trial)


@kernel
def search(model: SteadyFormulas, optimum: Optimum, most_renewed: int) -> None:
    """Descend from the last minimiser, and for a new cost or scan from each promising point."""
    is_new_cost = not (optimum.has_searched and same(optimum.p, optimum.best_p))
    is_stale = optimum.is_stale or not same(optimum.w, optimum.best_w)
    if not (is_new_cost or is_stale):
        return
    optimum.has_searched = True
    put(optimum.best_p, optimum.p)
    put(optimum.best_w, optimum.w)
    is_due = (is_stale and renew_scan(model, optimum, most_renewed)) or is_new_cost
    put(optimum.v, optimum.best)
    fill(optimum.best, nan)
    cost = restore(model, optimum, optimum.v[:]) if optimum.v[0] == optimum.v[0] else nan
    if not is_due and descend_and_keep(model, optimum, cost, inf) < inf:
        return
    scan(model, optimum)
    first, lowest = least(optimum.costs), inf
    if cost <= optimum.costs[first] or optimum.spacing == 0.0 or not is_new_cost:
        lowest = descend_and_keep(model, optimum, cost, lowest)
    if optimum.spacing == 0.0 and is_new_cost:
        optimum.starts[first] = -inf
    for _ in range(BASINS):
        start = least(optimum.starts)
        if not optimum.starts[start] < lowest:
            break
        optimum.starts[start] = inf
        put(optimum.v, optimum.points[start])
        is_near = distance(optimum.v, optimum.best, optimum.problem.width) <= optimum.spacing
        if not is_near or optimum.costs[start] < lowest:
            lowest = descend_and_keep(model, optimum, restore(model, optimum, optimum.v[:]), lowest)
    if not lowest < inf:  # the admissible references may lie between the scanned ones
        put(optimum.v, optimum.centre)
        descend_and_keep(model, optimum, restore(model, optimum, optimum.v[:]), lowest)


@kernel
def prefer_near(model: SteadyFormulas, optimum: Optimum) -> None:
    """Of equally good minimisers, take the one that a descent from the applied reference finds."""
    if distance(optimum.applied, optimum.best, optimum.problem.width) > FAR:
        lowest = value(model, optimum, optimum.best[:])
        put(optimum.v, optimum.applied)
        cost = restore(model, optimum, optimum.v[:])
        descend_and_keep(model, optimum, cost, lowest + 2.0 * (TIE * abs(lowest) + 1e-11))


@kernel
def renew_scan(model: SteadyFormulas, optimum: Optimum, most: int) -> bool:
    """Update up to `most` scanned steady states to w, in turn, until one has not moved.

    Returns whether to search the scan again: it has changed and is up to date, or a pass is over.
    """
    steady, count, has_changed = optimum.steady, len(optimum.points), optimum.is_stale
    is_due = False
    for _ in range(most):
        k, optimum.next_renewed = optimum.next_renewed, (optimum.next_renewed + 1) % count
        value(model, optimum, optimum.points[k])
        excess = model.steady_excess(floats(steady.z), floats(optimum.w), floats(steady.inside))[0]
        moved = distance(optimum.scan[k], steady.z, steady.scales)
        put(optimum.scan[k], steady.z)
        optimum.is_beyond[k] = 0 if excess <= EXCESS_ALLOWED else 1
        optimum.unmoved = optimum.unmoved + 1 if not moved > STALE else 0
        optimum.is_stale = not moved <= STALE and optimum.unmoved < count
        has_changed, is_due = has_changed or moved > STALE, is_due or k == 0
        if not optimum.is_stale:
            return is_due or has_changed
    return is_due


@kernel
def descend_and_keep(model: SteadyFormulas, optimum: Optimum, cost: float, lowest: float) -> float:
    """Descend from `optimum.v`, and keep the result if it is clearly the lowest so far."""
    cost = descend(model, optimum, cost, 50 if cost < inf else 0)
    if not cost + TIE * abs(cost) + 1e-11 < lowest:
        return lowest
    put(optimum.best, optimum.v)
    return cost


@kernel
def scan(model: SteadyFormulas, optimum: Optimum) -> None:
    """Set each point's cost, and for each local minimum an optimistic bound on its basin.

    The bound lies as far below the point's cost as its highest neighbour lies above.
    """
    p, costs = floats(optimum.p), optimum.costs
    for k in range(len(costs)):
        z = floats(optimum.scan[k])
        cost = (
            inf if optimum.is_beyond[k] else model.cost(model.state_of(z), model.input_of(z), p)[0]
        )
        costs[k] = cost if cost < inf else inf
    rated, around = floats(costs), floats(optimum.neighbours)
    fill(optimum.starts, inf)
    for k in range(len(costs)):
        highest = rated[k]
        for other in around[k]:  # type: ignore[attr-defined]
            if rated[other] < rated[k]:
                break
            highest = max(highest, rated[other]) if rated[other] < inf else highest
        else:
            if rated[k] < inf:
                optimum.starts[k] = 2.0 * rated[k] - highest if optimum.spacing else rated[k]

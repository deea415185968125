"""The economic governor's objective J(v), and the quadratic programme for one step in v.

The saturated closed loop is predicted for N = `length` samples: under v for the first `hold` of
them, and under r from then on. With z = (x, u), and z_r the steady state and input of r,

    l_k  = |L(z_k) - L(z_r) - ∇L(z_r)'(z_k - z_r)| + (x_k - h(r))' W (x_k - h(r))
    J(v) = (l_0 + ... + l_{N-1} + N l_{N-1}) (1 + 0.001 |v - r|² + 0.3 |v - v_last|²)

The first term of l is the Bregman divergence of the stage cost L. It is 0 at z_r, even where r is
not the optimum, as when the planner leads it. W is a small diagonal regularisation, N l_{N-1} is a
terminal cost, and references are measured in widths of the reference set. J(v) is v's rating.

Finite differences at a base point b give the programme for the step s:

    minimise    ∇J(b)'s + s'∇²J(b) s / 2
    subject to  c_k(b) + ∇c_k(b)'s <= 0,   b + s in the reference set

Here c_k(v) are the constraints, with their margins, after v has been held for k samples: for each k
in `instants`, and in the steady state. The right side is tightened by a tenth of |c_k(b)|.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.steady.quadratic_kernels import Quadratic, face_slack
from ocorg_ros.symbolic.array_kernels import distance, exchange, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: The step of the differences, in widths or scales; wide enough to span the kinks of saturation.
DIFFERENCE = 1e-3
#: W, as a share of L's largest slope or half curvature at z_r, with each signal in its scale.
REGULARISATION = 0.01
#: In J. The first decides where saturation makes J flat in v; the second keeps the input calm.
WEIGHT_OF_GAP, WEIGHT_OF_MOVE = 1e-3, 0.3
#: The share of a constraint's slack that a step may use; between two instants it may peak higher.
USED_SLACK = 0.9
#: A step must undo this multiple of a violation...
OVERCORRECTION = 1.1
#: ...unless that needs a move of more than this many widths, in which case the row is dropped.
LONGEST_REPAIR = 0.1


@dataclass(eq=False)
class Ranking(Record):
    """The data of one round of the search. Its target is r, as it was when the round began."""

    #: The last known cost parameters.
    latest: Array
    #: A snapshot from the round's first sample: those parameters, and the loop's fields.
    parameters: Array
    x: Array
    correction: Array
    doubt: Array
    cleared: Array
    #: Whether that sample was an earlier one.
    is_resumed: bool
    #: v_last, b and J(b).
    last: Array
    base: Array
    base_rating: float
    #: The target r; z_r as estimated, and as the model has it; and K(r).
    v: Array
    z: Array
    nominal: Array
    gain: Array
    #: L(z_r), ∇L(z_r) and the diagonal of W.
    cost: float
    slope: Array
    weights: Array
    #: In samples: how long J holds v, and N.
    hold: int
    length: int
    #: False if r would take the plant far beyond a limit. J then holds v for all N samples.
    switches: bool
    #: The largest constraint value at the end of the last prediction of J.
    final_excess: float
    instants: Indices
    #: The c_k at b and at the probe; and J(probe) - J(b) for the forward probe of each axis.
    values: Array
    probed: Array
    rises: Array
    #: b, moved by one or two differences.
    probe: Array
    problem: Quadratic


@kernel
def begin_round(model: Formulas, loop: Loop, ranking: Ranking, last: Array, ranks: bool) -> None:
    """Take the snapshot and set b = v_last. The loop must have been set up for r, by `aim`."""
    put(ranking.parameters, ranking.latest)
    put(ranking.x, loop.x)
    put(ranking.correction, loop.correction)
    put(ranking.doubt, loop.doubt)
    put(ranking.cleared, loop.cleared)
    put(ranking.last, last)
    put(ranking.base, last)
    put(ranking.v, loop.v)
    ranking.switches = True
    if ranks:
        set_target(model, loop, ranking)


@kernel
def swap_snapshot(model: Formulas, loop: Loop, ranking: Ranking, to_past: bool) -> None:
    """Exchange the loop's data with the snapshot: a difference needs both ends from one sample."""
    if ranking.is_resumed:
        exchange(loop.x, ranking.x)
        exchange(loop.correction, ranking.correction)
        exchange(loop.doubt, ranking.doubt)
        exchange(loop.cleared, ranking.cleared)
        loop.is_exact = False
        if to_past:  # for its gain, if that is designed online
            aim(model, loop, ranking.base[:], True)


@kernel
def set_target(model: Formulas, loop: Loop, ranking: Ranking) -> None:
    """Store z_r and K(r), and find L(z_r), ∇L(z_r) and W by central differences."""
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
        curvature = abs(above - 2.0 * ranking.cost + below) / (2.0 * DIFFERENCE**2)
        size = max(size, curvature, abs(ranking.slope[j]) * scales[j])
    for j in range(len(z)):
        ranking.weights[j] = REGULARISATION * (size if size > 0.0 else 1.0) / scales[j] ** 2


@kernel
def rate(model: Formulas, loop: Loop, ranking: Ranking, v: Array) -> float:
    """J(v), from the snapshot's state; infinite if the prediction is not finite."""
    swap_snapshot(model, loop, ranking, True)
    aim(model, loop, v, False)
    x, w, p = model.state_of(floats(loop.x)), floats(loop.w), floats(ranking.parameters)
    reference, z = floats(loop.v[:]), floats(loop.steady.z[:])
    nominal, gain = floats(loop.steady.nominal[:]), floats(loop.gain[:])
    target, slope, weights = floats(ranking.z[:]), floats(ranking.slope), floats(ranking.weights)
    total = stage = 0.0
    for step in range(ranking.length):
        if step == ranking.hold and ranking.switches:
            reference, z = floats(ranking.v[:]), target
            nominal, gain = floats(ranking.nominal[:]), floats(ranking.gain[:])
        u = model.saturate(x, model.control(x, reference, z, nominal, gain, w))
        cost, tangent, penalty = model.cost_beside(x, u, p, target, slope, weights)
        stage = abs(cost - ranking.cost - tangent) + penalty
        total += stage
        x = model.dynamics(x, u, w)
    u = model.saturate(x, model.control(x, reference, z, nominal, gain, w))
    ranking.final_excess = model.excess(x, u, w, floats(loop.no_margins))[0]
    total += ranking.length * stage  # an error that is left by now may last long
    loop.spent[0] += ranking.length
    swap_snapshot(model, loop, ranking, False)
    moved = distance(v, ranking.last, ranking.problem.width)
    away = distance(v, ranking.v, ranking.problem.width)
    total *= 1.0 + WEIGHT_OF_GAP * away * away + WEIGHT_OF_MOVE * moved * moved
    return total if total < inf else inf


@kernel
def probe_cost(model: Formulas, loop: Loop, ranking: Ranking, index: int) -> bool:
    """One evaluation of J for ∇J (central differences) and ∇²J. Returns whether more follow.

    With o references, `index` runs over o (o + 3) / 2 probes.
    """
    problem, probe, h = ranking.problem, ranking.probe[:], DIFFERENCE
    i, j = 0, index  # axis i has two probes of its own, then one with each earlier axis
    while j >= i + 2:
        i, j = i + 1, j - i - 2
    put(probe, ranking.base)
    probe[i] += (-h if j == 1 else h) * problem.width[i]
    if j >= 2:
        probe[j - 2] += h * problem.width[j - 2]
    rise, rises = rate(model, loop, ranking, probe) - ranking.base_rating, ranking.rises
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
    """One prediction of the c_k: at b for `index` 0, then along each axis for ∇c_k.

    Returns whether more follow. The last sets the programme's right side.
    """
    problem, probe = ranking.problem, ranking.probe[:]
    values, probed = ranking.values, ranking.probed
    i, h = max(index - 1, 0), DIFFERENCE if index else 0.0
    h = h if ranking.base[i] < problem.high[i] - h * problem.width[i] else -h
    put(probe, ranking.base)
    probe[i] += h * problem.width[i]
    swap_snapshot(model, loop, ranking, True)
    aim(model, loop, probe, index == 0)
    predict_constraints(model, loop, ranking, probed[:] if index else values[:])
    swap_snapshot(model, loop, ranking, False)
    for k in range(len(values) if index else 0):
        change = probed[k] - values[k]
        problem.normals[k, i] = change / h if abs(change) < inf else 0.0
    if index < model.REFERENCES:
        return True
    for k in range(len(values)):
        slack, sensitivity = -values[k] * (USED_SLACK if values[k] < 0.0 else OVERCORRECTION), 0.0
        for j in range(model.REFERENCES):
            sensitivity += abs(problem.normals[k, j])
        problem.slack[k] = slack if slack >= -LONGEST_REPAIR * sensitivity else inf
    face_slack(model, problem, ranking.base[:])
    return False


@kernel
def predict_constraints(model: Formulas, loop: Loop, ranking: Ranking, out: Array) -> None:
    """Write the c_k of the reference that the loop is set up for, one instant after the other."""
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

"""Kernels for the robust safe sets: a nominal prediction with a tube around it.

From the measurement, the model is rolled forward with v held. In the norm of P, the prediction is
at a distance d from the steady state, and the true state is within the gap s of it:

    s = ε at first,    s+ = (rate + rate_slope (d + s)) s + push.

v is safe if c_j + slope_j s + noise_j <= 0 for each constraint j at each step, until d + s is at
most the radius of the level set. design/robust/tube.py computes these coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.design.design import Design
from ocorg_ros.symbolic.array_kernels import Values, blend, fill, floats
from ocorg_ros.symbolic.kernels import Record, kernel

_BOUNDS = "noise_radius push reach rate rate_slope saturated_rate saturated_slope"
NOISE_RADIUS, PUSH, REACH, RATE, RATE_SLOPE, SATURATED_RATE, SATURATED_SLOPE = range(7)
LOST = -10.0  # the least slack that is reported


@dataclass(eq=False)
class Tube(Record):
    """The tube's tables, with a row per node, each followed by its interpolation at v."""

    all_bounds: Array
    bounds: Array
    all_slopes: Array
    slopes: Array
    all_noises: Array
    noises: Array
    #: Per constraint: 1 for an input's limit or rate, and the slack that a steady state needs.
    is_enforced: Array
    admission: Array
    #: False for a version 1 file, whose rollouts must keep the input limits too.
    covers_saturation: bool
    #: Each constraint's least slack in the last rollout, and then that of its end.
    slacks: Array

    @classmethod
    def of(cls, design: Design) -> Tube:
        tube, steady = design.tube, design.steady_states
        assert tube is not None
        unsaturated = {"saturated_rate": tube["rate"], "saturated_slope": tube["rate_slope"]}
        bounds = np.column_stack([(unsaturated | tube)[name] for name in _BOUNDS.split()])
        bounds[:, NOISE_RADIUS] **= 2
        slopes, noises = tube["constraint_slope"], tube["constraint_noise"]
        enforced = design.plant.constraints.enforced
        return cls(
            all_bounds=bounds,
            bounds=bounds[0],
            all_slopes=slopes,
            slopes=slopes[0],
            all_noises=noises,
            noises=noises[0],
            is_enforced=1.0 * enforced,
            admission=steady.margins / 2 * steady.has_holes,
            covers_saturation="saturated_rate" in tube,
            slacks=np.zeros(len(enforced) + 1),
        )


@kernel
def aim_tube(model: Formulas, loop: Loop, tube: Tube) -> float:
    """Interpolate the tables at `loop.asked`. The result is negative if that is not admissible."""
    aim(model, loop, loop.asked[:], True)
    steady = loop.steady
    blend(tube.bounds, tube.all_bounds, steady.corners, steady.weights)
    tube.bounds[NOISE_RADIUS] = sqrt(tube.bounds[NOISE_RADIUS])
    blend(tube.slopes, tube.all_slopes, steady.corners, steady.weights)
    blend(tube.noises, tube.all_noises, steady.corners, steady.weights)
    room = -model.steady_excess(floats(steady.z), floats(loop.w), floats(tube.admission))[0]
    return room if room > LOST else LOST


@kernel
def level_slack(model: Formulas, loop: Loop, tube: Tube) -> float:
    """1 - (d + ε) / radius, at the measurement `loop.x`."""
    room = aim_tube(model, loop, tube)
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    x = model.state_of(floats(loop.x))
    distance = model.norm(x, floats(loop.v), z, nominal, floats(loop.metric))[0]
    if room < 0.0 or not distance < inf:
        return room if room < 0.0 else LOST
    return 1.0 - (distance + tube.bounds[NOISE_RADIUS]) / max(loop.radius, 1e-100)


@kernel
def surely_arrives(model: Formulas, loop: Loop, tube: Tube, horizon: int, to_end: bool) -> bool:
    """Whether every true state keeps the constraints until it is within the level.

    It fills `tube.slacks`; unless `to_end`, only up to the first failure.
    """
    slacks = tube.slacks
    fill(slacks, 1.0)
    room = aim_tube(model, loop, tube)
    if room < 0.0:
        slacks[-1] = room
        return False
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    gain, metric, bounds = floats(loop.gain), floats(loop.metric), floats(tube.bounds)
    slopes, noises, is_enforced = floats(tube.slopes), floats(tube.noises), floats(tube.is_enforced)
    gap, holds, farthest = bounds[NOISE_RADIUS], True, inf
    for _ in range(horizon + 1):
        farthest = model.norm(x, v, z, nominal, metric)[0] + gap
        if farthest <= loop.radius:
            return holds
        if not farthest <= bounds[REACH]:
            slacks[-1] = 1.0 - farthest / bounds[REACH] if farthest < inf else LOST
            return False
        wanted = model.control(x, v, z, nominal, gain, w)
        u = model.saturate(x, wanted)
        values = model.constraints(x, wanted, w)
        saturates = may_saturate(values, tube, gap)
        if saturates and tube.covers_saturation:
            values = model.constraints(x, u, w)
        for k in range(len(values)):
            if not (is_enforced[k] and tube.covers_saturation):
                slack = -(values[k] + slopes[k] * gap + noises[k])
                if not slack >= slacks[k]:
                    slacks[k] = slack if slack > LOST else LOST
                    holds = holds and slack >= 0.0
        if not (holds or to_end):
            return False
        gap = growth(bounds, farthest, saturates) * gap + bounds[PUSH]
        if min(gap, bounds[RATE] * loop.radius + bounds[PUSH]) > loop.radius:
            break  # the gap alone will never fit into the level again
        x = model.dynamics(x, u, w)
    slacks[-1] = max(1.0 - farthest / max(loop.radius, 1e-100), LOST)
    return False


@kernel
def may_arrive(model: Formulas, loop: Loop, tube: Tube, horizon: int) -> bool:
    """Whether some true state might reach the level safely, if disturbance and noise stopped.

    This is the test of `surely_arrives` with the gap in its favour. Zero errors are within the
    bounds too, so it holds for as long as the guarantee does.
    """
    if aim_tube(model, loop, tube) < 0.0:
        return False
    x, w, v = model.state_of(floats(loop.x)), floats(loop.w), floats(loop.v)
    z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
    gain, metric, bounds = floats(loop.gain), floats(loop.metric), floats(tube.bounds)
    slopes, is_enforced = floats(tube.slopes), floats(tube.is_enforced)
    gap = bounds[NOISE_RADIUS]
    for _ in range(horizon + 1):
        distance = model.norm(x, v, z, nominal, metric)[0]
        if distance - gap <= loop.radius:
            return True
        if not distance - gap <= bounds[REACH]:
            return False
        wanted = model.control(x, v, z, nominal, gain, w)
        u = model.saturate(x, wanted)
        values = model.constraints(x, u, w)
        for k in range(len(values)):
            if not (is_enforced[k] or values[k] <= slopes[k] * gap):
                return False
        saturates = may_saturate(model.constraints(x, wanted, w), tube, gap)
        gap *= growth(bounds, distance + gap, saturates)
        x = model.dynamics(x, u, w)
    return False


@kernel
def may_saturate(values: Values, tube: Tube, gap: float) -> bool:
    """Whether the unsaturated input, with these constraint values, may exceed a limit or rate."""
    for k in range(len(values)):
        if tube.is_enforced[k] and not values[k] + tube.slopes[k] * gap + tube.noises[k] <= 0.0:
            return True
    return False


@kernel
def growth(bounds: Values, farthest: float, saturates: bool) -> float:
    """The most that the gap is multiplied by in one sample."""
    if saturates:
        return bounds[SATURATED_RATE] + bounds[SATURATED_SLOPE] * farthest
    return bounds[RATE] + bounds[RATE_SLOPE] * farthest

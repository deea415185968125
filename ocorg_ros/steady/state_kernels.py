"""The steady state z = (x, u) of a reference v, under the correction w.

It solves f(x, u, w) = x with y(x, u, w) = v for the reference output y, by Newton's method
(`plant/newton.py`). Where y does not determine z, the rows C (z - nominal) = 0 take its place; they
are called pins. The first guess is the model's closed form, or comes from the design's table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, inf, nan, tau

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.plant.newton import MOST_STEPS, Iteration, newton_step
from ocorg_ros.plant.steady_states import SteadyStates
from ocorg_ros.steady.formulas import SteadyFormulas
from ocorg_ros.symbolic.array_kernels import (
    add_scaled,
    blend,
    fill,
    floats,
    invert,
    put,
    same,
)
from ocorg_ros.symbolic.kernels import Record, kernel

#: In units of each signal's scale: the longest Newton step, and that of a forward difference.
LONGEST_STEP, DIFFERENCE = 0.5, 1e-7
_INSIDE = 1e-8  # of a constraint's scale


@dataclass(eq=False)
class Steady(Iteration, Record):
    """After `settle`, `nominal` is the model's steady state (x, u), and `z` the corrected one."""

    nominal: Array
    z: Array
    #: The correction that changes nothing.
    neutral: Array
    #: Per constraint, a tiny margin that tells a steady state inside it from one on it.
    inside: Array
    is_closed_form: bool
    #: Whether `pins` tie z to `nominal`. Otherwise z is what has the reference as its output.
    is_pinned: bool
    pins: Array
    #: The grid: its first node, nodes per unit and nodes per axis. Without one, some references.
    origin: Array
    density: Array
    count: int
    anchors: Array
    #: The box, which an endless reference enters again by whole turns; else infinite.
    low: Array
    high: Array
    #: Per node or anchor, a first guess of `nominal`.
    guesses: Array
    #: The nodes around the reference, and their weights.
    corners: Indices
    weights: Array
    #: C at this reference; and z - nominal at the last one, which improves the first guess.
    pin: Array
    shift: Array
    #: The equation that is being solved.
    v: Array
    w: Array
    uses_pins: bool
    moved_error: Array
    jacobian: Array
    #: Of the Jacobian at an earlier reference, unpinned and pinned; renewed when it fails.
    inverses: Array

    @classmethod
    def of(cls, steady: SteadyStates, neutral: Array, pins: Array | None = None) -> Steady:
        """`pins`, per node, has m rows that are zero on z - nominal."""
        plant, grid, references = steady.plant, steady.grid, steady.references
        size, nodes = plant.n + plant.m, 1 if grid is None else len(grid.nodes)
        unfixed = plant.reference_of(plant.initial_state, plant.input_guess) is None
        if pins is None and (unfixed or plant.o != plant.m):
            pins = np.tile(_across_steady_states(steady), (nodes, 1, 1))
        corners = 1 if grid is None else 2**plant.o
        return cls(
            nominal=np.zeros(size),
            z=np.zeros(size),
            neutral=neutral,
            scales=steady.scales,
            longest_step=LONGEST_STEP,
            inside=np.full(len(plant.constraints.names), _INSIDE),
            is_closed_form=not steady.guide,
            is_pinned=pins is not None,
            pins=np.zeros((1, plant.m * size)) if pins is None else pins.reshape(nodes, -1),
            origin=references.low if grid is None else grid.low,
            density=1 / references.width if grid is None else grid.geometry[1],
            count=1 if grid is None else grid.count,
            anchors=steady.guide.get("reference", np.zeros((1, plant.o))),
            low=np.where(steady.reachable.is_endless, references.low, -np.inf),
            high=np.where(steady.reachable.is_endless, references.high, np.inf),
            guesses=steady.guide.get("solution", np.zeros((1, size))),
            corners=np.zeros(corners, dtype=np.int64),
            weights=np.ones(corners),
            pin=np.zeros(plant.m * size),
            shift=np.zeros(size),
            v=np.zeros(plant.o),
            w=neutral,
            uses_pins=False,
            error=np.zeros(size),
            moved_error=np.zeros(size),
            step=np.zeros(size),
            jacobian=np.zeros((size, size)),
            inverses=np.full((2, size, size), np.nan),
        )


def steady_kernels(steady: SteadyStates) -> dict[str, Callable[..., object]]:
    """The members of `SteadyFormulas` that are kernels."""
    guess = guess_by_anchor if steady.grid is None else guess_by_table
    return {
        "guess": guess if steady.guide else guess_by_formula,
        "find_error": find_error,
        "renew_inverse": renew_inverse,
    }


def _across_steady_states(steady: SteadyStates) -> Array:
    """Pins that keep z - nominal normal to the steady states' manifold, as at the centre."""
    x, u = steady(steady.references.centre[None])
    a, b = steady.plant.linearise(x, u)
    slopes = np.hstack([a[0] - np.eye(steady.plant.n), b[0]]) * steady.scales
    # The null space, without scipy's: a node would pay for that import in memory.
    along = np.linalg.svd(slopes)[2][np.linalg.matrix_rank(slopes) :]
    return along[: steady.plant.m] / steady.scales


@kernel
def locate(model: SteadyFormulas, steady: Steady, v: Array) -> None:
    """Set the corners and weights of multilinear interpolation at v."""
    steady.corners[0], steady.weights[0] = 0, 1.0
    for axis in range(model.REFERENCES if len(steady.corners) > 1 else 0):
        at = v[axis]
        if at < steady.low[axis] or at > steady.high[axis]:
            at -= tau * floor((at - steady.low[axis]) / tau)
        position = (at - steady.origin[axis]) * steady.density[axis]
        position = min(position, steady.count - 1.0) if position > 0.0 else 0.0
        cell, known = min(int(position), steady.count - 2), 1 << axis
        for k in range(known):
            steady.corners[k] = steady.corners[k] * steady.count + cell
            steady.corners[known + k] = steady.corners[k] + 1
            steady.weights[known + k] = steady.weights[k] * (position - cell)
            steady.weights[k] *= 1.0 - (position - cell)


@kernel
def guess_by_formula(model: SteadyFormulas, steady: Steady, v: Array) -> None:
    put(steady.nominal, model.closed_form(floats(v)))


@kernel
def guess_by_table(model: SteadyFormulas, steady: Steady, v: Array) -> None:
    locate(model, steady, v)
    blend(steady.nominal, steady.guesses, steady.corners, steady.weights)


@kernel
def guess_by_anchor(model: SteadyFormulas, steady: Steady, v: Array) -> None:
    """The steady state of the nearest stored reference."""
    nearest, shortest = 0, inf
    for k in range(len(steady.anchors)):
        length = 0.0
        for axis in range(model.REFERENCES):
            length += ((v[axis] - steady.anchors[k, axis]) * steady.density[axis]) ** 2
        if length < shortest:
            nearest, shortest = k, length
    put(steady.nominal, steady.guesses[nearest])


@kernel
def settle(model: SteadyFormulas, steady: Steady, v: Array, w: Array, wants_nominal: bool) -> None:
    """Find z, and `nominal` too if that is wanted. NaN where there is no steady state."""
    model.guess(model, steady, v)
    is_corrected = not same(w, steady.neutral)
    if not steady.is_closed_form and (wants_nominal or not is_corrected):
        solve(model, steady, steady.nominal[:], v, steady.neutral[:], 0)
    put(steady.z, steady.nominal)
    if not is_corrected:
        return
    if steady.is_pinned:
        locate(model, steady, v)
        blend(steady.pin, steady.pins, steady.corners, steady.weights)
    add_scaled(steady.z, 1.0, steady.shift)
    if not solve(model, steady, steady.z[:], v, w, int(steady.is_pinned)):
        fill(steady.shift, 0.0)
    elif model.steady_excess(floats(steady.z), floats(w), floats(steady.inside))[0] < 0.0:
        put(steady.shift, steady.z)  # one beyond the limits may lie on another branch
        add_scaled(steady.shift, -1.0, steady.nominal)


@kernel
def solve(model: SteadyFormulas, steady: Steady, z: Array, v: Array, w: Array, pinned: int) -> bool:
    """Newton's method in place, from the J⁻¹ of the last call. z becomes NaN if it fails."""
    put(steady.v, v)
    put(steady.w, w)
    steady.uses_pins, length = pinned > 0, LONGEST_STEP
    for _ in range(MOST_STEPS):
        length, is_solved = newton_step(model, steady, z, steady.inverses[pinned], length)
        if is_solved:
            return True
        if not length < inf:
            break
    fill(z, nan)
    return False


@kernel
def find_error(model: SteadyFormulas, steady: Steady, z: Array) -> None:
    residual(model, steady, steady.error[:], z)


@kernel
def renew_inverse(
    model: SteadyFormulas, steady: Steady, z: Array, inverse: Array, is_kept: bool
) -> bool:
    """By forward differences."""
    if is_kept:
        return False
    for j in range(len(z)):
        at, change = z[j], DIFFERENCE * steady.scales[j]
        z[j] = at + change
        residual(model, steady, steady.moved_error[:], z)
        z[j] = at
        for i in range(len(z)):
            steady.jacobian[i, j] = (steady.moved_error[i] - steady.error[i]) / change
    invert(inverse, steady.jacobian)
    return True


@kernel
def residual(model: SteadyFormulas, steady: Steady, out: Array, z: Array) -> None:
    point, w = floats(z), floats(steady.w)
    following = model.dynamics(model.state_of(point), model.input_of(point), w)
    if steady.uses_pins:
        put(out, model.displacement(point, following, floats(steady.nominal), floats(steady.pin)))
    else:
        put(out, model.unsteadiness(point, following, floats(steady.v), w))

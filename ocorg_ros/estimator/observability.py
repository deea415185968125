"""Observability of the plant, linearised at some steady states as x+ = A x + B u, y = C x.

It decides whether the sensors suffice, which states get an additive error d, and how large that
may become.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.closed_loop.system import System
from ocorg_ros.errors import InputError
from ocorg_ros.symbolic.kernels import Library

#: The number of steady states; a singular value that is 0; the largest |λ| of a stable mode.
_REFERENCES = 5
_NEGLIGIBLE = 1e-7
_DIES_OUT = 1 - 1e-6


@dataclass(frozen=True)
class Linearised:
    """Per sampled steady state, in units of the scales: x+ = a x + b u + e θ and y = c x + f θ."""

    a: Array
    b: Array
    c: Array
    e: Array
    f: Array
    #: The steady (x, u), not scaled.
    z: Array
    channel_scales: Array
    parameter_scales: Array
    #: Per state, the most that a swing of all inputs across their ranges changes it in a sample.
    authority: Array


class Analysis(NamedTuple):
    """What the filter takes from the linearised plant, per state."""

    linear: Linearised
    #: Whether it gets an additive error d, and the bound on |d|.
    has_offset: Mask
    largest_offsets: Array


_analyses: WeakKeyDictionary[Library, Analysis] = WeakKeyDictionary()


def analyse(system: System) -> Analysis:
    """Raises InputError if the plant is unobservable. A system and its forks share the result."""
    if system.library not in _analyses:
        linear = _linearise(system)
        _refuse_unobservable(system, linear)
        offsets = _states_with_offset(system, linear), _largest_offsets(system, linear)
        _analyses[system.library] = Analysis(linear, *offsets)
    return _analyses[system.library]


def _linearise(system: System) -> Linearised:
    """At the steady states of the central reference and of some random ones."""
    plant, steady, sensors = system.plant, system.design.steady_states, system.sensors
    n, count, scales = plant.n, len(sensors.estimated), steady.scales
    v = system.references.random(np.random.default_rng(0), 8 * _REFERENCES)
    v = system.references.centre + 0.8 * (v - system.references.centre)
    z = steady.stacked(steady.admitted(np.vstack([system.references.centre, v]))[:_REFERENCES])
    point = (z[:, :n], z[:, n:], np.tile(system.neutral, (len(z), 1)))
    dynamics, readings = map(system.library.formula, ("dynamics", "readings"))
    a, b, e = (np.nan_to_num(dynamics.jacobian(index, *point)) for index in range(3))
    c, f = (np.nan_to_num(readings.jacobian(i, *point))[:, sensors.channels] for i in (0, 2))
    channel_scales = np.linalg.norm(c * scales[:n], axis=2).max(axis=0)
    for name, scale in zip(sensors.names, channel_scales, strict=False):
        if not scale > 0:
            raise InputError(f"The output '{name}' depends on no state. Drop it from measured:=.")
    parameter_scales = np.array([plant.parameter_scale(name) for name in sensors.estimated])
    rows, channels = scales[:n, None], channel_scales[:, None]
    a, b = a * scales[:n] / rows, b * scales[n:] / rows
    authority = (np.abs(b).sum(axis=2) + np.abs(a[..., plant.declared :]).sum(axis=2)).max(axis=0)
    return Linearised(
        a=a,
        b=b,
        authority=authority * (np.arange(n) < plant.declared),
        c=c * scales[:n] / channels,
        e=e[..., n : n + count] * parameter_scales / rows,
        f=f[..., n : n + count] * parameter_scales / channels,
        z=z,
        channel_scales=channel_scales,
        parameter_scales=parameter_scales,
    )


def _refuse_unobservable(system: System, linear: Linearised) -> None:
    """Demand detectability, and that no unobservable state enters a constraint or the cost."""
    if not system.sensors.unmeasured or system.plant.model.setpoints:
        return
    plant, declared = system.plant, system.plant.declared
    x, u = linear.z[:, : plant.n], linear.z[:, plant.n :]
    x = x + 0.01 * system.design.steady_states.scales[: plant.n]  # beside the cost's minimum
    slopes = (
        plant.constraints.values.jacobian(0, x, u),
        plant.cost.jacobian(0, x, u, plant.cost_defaults),
    )
    matters = np.abs(np.hstack(slopes)).sum(axis=(0, 1))[:declared] != 0
    hidden = [
        _hidden_states(a[:declared, :declared], c[:, :declared], matters)
        for a, c in zip(linear.a, linear.c, strict=True)
    ]
    if all(item.any() for item in hidden):
        names = ", ".join(np.array(plant.state_names[:declared])[np.any(hidden, axis=0)])
        seen = ",".join(system.sensors.states + system.sensors.outputs)
        raise InputError(
            f"With measured:={seen} the plant is not observable: {names} cannot be seen from "
            "these sensors. Add a sensor for one of them, or for a state that they drive."
        )


def _hidden_states(a: Array, c: Array, matters: Mask) -> Mask:
    """The states in the unobservable subspace that matter, or are part of a mode that lasts.

    That subspace is the largest A-invariant one within the null space of C.
    """
    from scipy.linalg import null_space, schur

    rate = a - np.eye(len(a))
    rate /= max(float(np.linalg.norm(rate, 2)), 1e-300)
    unseen = null_space(c, _NEGLIGIBLE)
    while unseen.shape[1]:  # shrink to the largest subspace that the motion does not leave
        leaving = rate @ unseen - unseen @ (unseen.T @ rate @ unseen)
        _, sizes, directions = np.linalg.svd(leaving)
        if sizes.max() <= _NEGLIGIBLE:
            break
        unseen = unseen @ directions[sizes <= _NEGLIGIBLE].T
    if not unseen.shape[1]:
        return np.zeros(len(a), dtype=bool)
    inside = unseen.T @ a @ unseen
    _, basis, lasting = schur(inside, sort=lambda re, im: np.hypot(re, im) > _DIES_OUT)
    is_lasting = np.linalg.norm(unseen @ basis[:, :lasting], axis=1) > 1e-3
    return is_lasting | (matters & (np.linalg.norm(unseen, axis=1) > 1e-3))


def _states_with_offset(system: System, linear: Linearised) -> Mask:
    """The disturbance model of offset-free control: which states get an additive error.

    A state gets one if its column of B_d raises the rank of [A - I, E, B_d; C, F, 0], where E and F
    belong to the parameters that `estimate` names. The states that the inputs drive hardest come
    first, since an error of an actuator or a load enters there.
    """
    n, declared = system.plant.n, system.plant.declared
    chosen = np.zeros(n, dtype=bool)
    rate, c = linear.a[0, :declared, :declared] - np.eye(declared), linear.c[0, :, :declared]
    first = [name in system.sensors.suspected for name in system.sensors.estimated]
    known = np.block([[rate, linear.e[0, :declared][:, first]], [c, linear.f[0][:, first]]])
    driven = np.abs(linear.b[0]).sum(axis=1)
    for _ in range(n - declared):  # through the delays
        driven = np.maximum(driven, np.abs(linear.a[0][:, declared:]) @ driven[declared:])
    for state in np.argsort(-driven[:declared], kind="stable"):
        wider = np.column_stack([known, np.eye(len(known))[state]])
        if _rank(wider) > _rank(known):
            known, chosen[state] = wider, True
    return chosen


def _rank(matrix: Array) -> int:
    """With the columns scaled to unit length."""
    lengths = np.linalg.norm(matrix, axis=0)
    used = lengths > 1e-12
    return int(np.linalg.matrix_rank(matrix[:, used] / lengths[used], _NEGLIGIBLE))


def _largest_offsets(system: System, linear: Linearised) -> Array:
    """Per state, the additive error that shifts a steady input or state across its whole range.

    With the reference fixed, the shift dz solves [A - I, B; dv/dz] dz = [-d; 0]. Of the sampled
    steady states, the most tolerant counts.
    """
    plant, scales = system.plant, system.design.steady_states.scales
    n, z, w = plant.n, linear.z, np.tile(system.neutral, (len(linear.z), 1))
    output = system.library.formula("reference_output")
    kept = np.concatenate([output.jacobian(i, z[:, :n], z[:, n:], w) for i in (0, 1)], axis=2)
    kept = np.nan_to_num(kept) * scales / system.references.width[:, None]
    rates = np.concatenate([linear.a - np.eye(n), linear.b], axis=2)
    shifts = np.abs(np.linalg.pinv(np.concatenate([rates, kept], axis=1))[..., :n])
    is_limited = np.isfinite(
        np.concatenate([plant.state_high - plant.state_low, plant.input_high - plant.input_low])
    )
    with np.errstate(divide="ignore"):
        return scales[:n] / shifts[:, is_limited].max(axis=1, initial=0.0).min(axis=0)

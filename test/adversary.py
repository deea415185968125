"""Runs the loop against disturbance and noise that are chosen, within their bounds, to hurt."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocorg_ros import Setup
from ocorg_ros.arrays import Array
from ocorg_ros.plant.constraints import VIOLATION_TOLERANCE

#: Random within the bounds; one corner for a random while; the corner that leads closest to a
#: limit; the corner that raises V most.
STRATEGIES = ("uniform", "held corner", "toward a limit", "away from rest")
#: Per plant: its settings, the bounds on the disturbance, and those on the noise.
CASES: dict[str, tuple[dict[str, object], list[float], list[float]]] = {
    "cstr": ({"limits.temperature": [0, 0.66]}, [1e-4] * 2, [1e-3] * 2),
    "arm": ({"model": "arm"}, [1e-4, 1e-4, 5e-3, 5e-3], [1e-3, 1e-3, 5e-3, 5e-3]),
}
#: The reactor's settings, and the references that the summed impulse response of its linearised
#: loop leaves if the input must never saturate.
LINEAR_LIMITS: list[tuple[dict[str, object], tuple[float, float]]] = [
    (
        {"robust.disturbance": 1e-4, "robust.noise": 1e-3, "limits.temperature": [0, 0.66]},
        (0.470, 0.655),
    ),
    ({"robust.noise": 0.004}, (0.474, 0.85)),
    ({"robust.noise": 0.005}, (0.498, 0.85)),
    ({"robust.disturbance": 6e-4}, (0.561, 0.85)),
]
_MOST_CORNERS = 64


class Outcome(NamedTuple):
    """Counts of samples, the least slack that saturation does not keep, and the last v."""

    violations: int
    lost: int
    least_slack: float
    v: Array | None


class Adversary:
    """Chooses the disturbance w and the noise e of each sample, within the design's bounds.

    Args:
        bounds: Other bounds on w and e, per declared state.
    """

    def __init__(
        self, setup: Setup, strategy: str, seed: int, bounds: Sequence[Sequence[float]] = ()
    ) -> None:
        self._system, self._plant, self._strategy = setup.system, setup.plant, strategy
        self._rng = np.random.default_rng(seed)
        options, size = setup.design.options, self._plant.declared
        if 2**size <= _MOST_CORNERS:
            signs = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
        else:
            signs = self._rng.choice((-1.0, 1.0), (_MOST_CORNERS // 2, size))
            signs = np.vstack([-np.ones(size), signs, -signs, np.ones(size)])
        self._w, self._e = (
            np.pad(signs * half_widths[:size], ((0, 0), (0, self._plant.n - size)))
            for half_widths in bounds or (options.disturbance, options.noise)
        )
        self._held = self._rng.integers(len(signs), size=2)

    def measure(self, x: Array, v: Array | None) -> Array:
        """x + e."""
        if self._strategy in STRATEGIES[:2] or v is None:
            return x + self._random(self._e, 0)
        demands = np.array([self._system.feedback(y, v) for y in x + self._e])
        following = self._plant.dynamics(x, np.clip(demands, *self._plant.input_bounds(x)))
        return x + self._e[self._harm(following, v).argmax()]

    def disturb(self, x: Array, v: Array | None) -> Array:
        """x + w."""
        if self._strategy in STRATEGIES[:2] or v is None:
            return x + self._random(self._w, 1)
        return x + self._w[self._harm(x + self._w, v).argmax()]

    def _random(self, corners: Array, which: int) -> Array:
        if self._strategy == "uniform":
            return self._rng.uniform(corners[0], corners[-1])
        if self._rng.random() < 0.01:
            self._held[which] = self._rng.integers(len(corners))
        return corners[self._held[which]]

    def _harm(self, states: Array, v: Array) -> Array:
        self._system.feedback(states[0], v)  # leaves P(v) and the steady state in the loop
        loop, n = self._system.loop, self._plant.n
        errors = states - loop.steady.z[:n]
        levels = np.sqrt((errors @ loop.metric.reshape(n, n) * errors).sum(axis=1))
        if self._strategy == "away from rest":
            return levels
        constraints = self._plant.constraints
        values = constraints.values(states, loop.steady.z[n:])
        return values[:, ~constraints.enforced].max(axis=1, initial=-1.0) + 1e-9 * levels


def run_against(setup: Setup, adversary: Adversary, costs: Array, stops: bool = False) -> Outcome:
    """One run, judged on the true state. `lost` counts samples outside the guarantee.

    If it `stops`, it ends at the first violation.
    """
    plant, controller = setup.plant, setup.controller()
    x, states, inputs, lost = plant.start, [], [], 0
    for parameters in costs:
        u = controller.command(adversary.measure(x, controller.v)[: plant.declared])
        controller.reveal(parameters)
        states.append(x)
        inputs.append(u.copy())
        lost += controller.mode.value in ("fallback", "recovering")
        if stops and plant.constraints.broken(x, u):
            break
        x = adversary.disturb(plant.dynamics.at(x, u), controller.v)
    values = plant.constraints.values(np.array(states), np.array(inputs))
    violations = int((~(values.max(axis=1) <= VIOLATION_TOLERANCE)).sum())
    slack = -float(values[:, ~plant.constraints.enforced].max(initial=-1.0))
    return Outcome(violations, lost, slack, controller.v)


def case_settings(plant: str, robust: bool) -> dict[str, object]:
    settings, disturbance, noise = CASES[plant]
    return settings | ({"robust.disturbance": disturbance, "robust.noise": noise} if robust else {})


def pushing_costs(plant: str, seed: int) -> Array:
    """Random jumps. The reactor's lead to the temperature limit, away from it, and back."""
    rng = np.random.default_rng(seed)
    if plant == "arm":
        return np.repeat(rng.uniform(-0.9, 0.9, (4, 2)), rng.integers(20, 70, 4), axis=0)
    targets = rng.uniform([0, 0.3, 0], [0.2, 0.7, 0.2])
    costs = np.column_stack([rng.uniform(50, 250, 3), targets])
    return np.repeat(costs, rng.integers([50, 50, 400], [150, 300, 500]), axis=0)


def hostile_run(setup: Setup, plant: str, seed: int, stops: bool = False) -> Outcome:
    """One of the seeded runs of a case, with a nominal or a robust design."""
    adversary = Adversary(setup, STRATEGIES[seed % len(STRATEGIES)], seed, CASES[plant][1:])
    return run_against(setup, adversary, pushing_costs(plant, seed), stops)

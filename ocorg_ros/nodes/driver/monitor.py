"""The feedback node's checks after each command: the constraints, and the declared bounds.

The bounds are left if the one-step prediction error |y⁺ − f(y, u)| exceeds what the declared
disturbance and noise explain; see `plant/prediction_error.py`.
"""

from __future__ import annotations

import math

import numpy as np

from ocorg_ros.arrays import Array, labelled
from ocorg_ros.interfaces.mode import PHASES, Mode
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.health import ERROR, WARN
from ocorg_ros.plant.limit_check import LimitCheck
from ocorg_ros.plant.prediction_error import share_of_bounds

_COUNTED = ("violations", "clipped", "readings_set_aside", "standby_samples", "standby_violations")


class Monitor:
    def __init__(self, node: LoopNode) -> None:
        self._plant, self._health = node.plant, node.health
        self._limits = LimitCheck(node.plant)
        correction = node.setup.system.correction
        self._disturbances = correction[len(correction) - len(node.plant.disturbance_names) :]
        options = node.setup.design.options
        self._bounds = (
            (np.array(options.disturbance), np.array(options.noise)) if options.robust else None
        )
        # The usual sample is checked without numpy, which would take longer than the controller.
        self._constraints = node.plant.constraints.values.scalar
        self._is_plain = not (options.robust or node.plant.disturbance_names)
        self._last: tuple[Array, Array] | None = None
        self._health.figures |= dict.fromkeys(_COUNTED, 0)
        if self._bounds:
            self._health.figures["bounds_left"] = 0

    def report(self, inner: InnerLoop) -> None:
        """The last sample's mode, counts and warnings."""
        health, mode = self._health, inner.mode
        on_standby = mode is Mode.STANDBY
        if mode is not Mode.FALLBACK:
            health.clear("fallback")
        if on_standby != (health.figures["mode"] == Mode.STANDBY.value):
            health.changed = True
            health.clear("standby")
        for cause, text in inner.warnings().items():
            health.report(cause, WARN, text, 2 + self._plant.sample_time)
        health.count("clipped", inner.clipped)
        health.count("standby_samples", on_standby)
        health.figures |= {"mode": mode.value, "phase": PHASES[inner.phase].name}

    def observe(self, read: list[float], inner: InnerLoop, follows_last: bool) -> None:
        """`read` is the state as far as sensors tell it, and NaN elsewhere."""
        plant, health, u = self._plant, self._health, inner.u
        is_estimated = math.isnan(sum(read))
        is_plain = self._is_plain and not is_estimated
        if is_plain and all(value <= 0 for value in self._constraints(read, u.tolist())):
            return
        on_standby = inner.mode is Mode.STANDBY
        x = np.where(np.isnan(read), inner.state, read) if is_estimated else np.array(read)
        if broken := self._surely_broken(x, u):
            state = ("estimated: " if is_estimated else "") + labelled(plant.state_names, x)
            level, when = (WARN, " on standby") if on_standby else (ERROR, "")
            health.count("standby_violations" if on_standby else "violations")
            text = f"Constraint broken{when}: {', '.join(broken)} ({state})."
            health.report("violation", level, text)
        if self._bounds and self._last and follows_last and not is_estimated:
            self._check_prediction(share_of_bounds(plant, *self._last, x, *self._bounds))
        self._last = None if is_estimated or on_standby else (x, u)

    def _surely_broken(self, x: Array, u: Array) -> list[str]:
        """A measurement beyond a limit by no more than the declared noise proves nothing."""
        broken = self._limits.broken(x, u, self._disturbances)
        if not broken or not self._bounds:
            return broken
        errors = np.diag(self._bounds[1])
        plausible = [self._limits.broken(x + e, u, self._disturbances) for e in (*errors, *-errors)]
        return [name for name in broken if all(name in found for found in plausible)]

    def _check_prediction(self, shares: Array) -> None:
        worst = int(shares.argmax())
        self._health.figures["share_of_bounds"] = round(float(shares[worst]), 3)
        if not shares[worst] <= 1:
            self._health.count("bounds_left")
            self._health.report(
                "bounds",
                ERROR,
                f"The plant has left the declared bounds: the prediction error of "
                f"{self._plant.state_names[worst]} is {shares[worst]:.2f} times what they "
                "allow, so the guarantee does not hold. `ocorg analyze` suggests new bounds.",
                seconds=5.0,
            )

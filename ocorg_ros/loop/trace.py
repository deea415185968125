"""What happened in a run, sample by sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.interfaces.mode import Mode


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """Arrays with one row per sample used.

    Args:
        step: Sample numbers. They rise, with gaps where samples are missing.
        time: Seconds since sample 0.
        x: The state: the true one if it is known, or else the measured one.
        measured: The states' readings; NaN where there was none.
        u: The command.
        r: The desired reference; NaN while there was none.
        v: The reference applied; NaN while the fallback input was.
        p: The cost parameters.
        mode: The value of each sample's `Mode`; empty text where it is unknown.
        clipped: Whether the input limits changed the command.
        step_time: Seconds of computing in a simulation, or from state to command on nodes.
        missing: How many samples between the first and the last could not be used.
        problems: Failures during the run, as sentences.
        estimated: The state as the controller used it.
        outputs: The readings of the measured outputs.
        correction: The estimator's additive errors and parameters, then the disturbances.
        correction_names: The names of its columns.
        disturbances: The measured disturbances.
        x_is_estimated: Whether x holds estimates, for want of sensors and of a true state.
        notes: What a reader of the figures should know about the recording.
        set_aside: How many readings were rejected as outliers, and count as absent.
    """

    step: Indices
    time: Array
    x: Array
    measured: Array
    u: Array
    r: Array
    v: Array
    p: Array
    mode: NDArray[np.object_]
    clipped: Mask
    step_time: Array
    missing: int = 0
    problems: tuple[str, ...] = ()
    estimated: Array | None = None
    outputs: Array | None = None
    correction: Array | None = None
    correction_names: tuple[str, ...] = ()
    disturbances: Array | None = None
    x_is_estimated: bool = False
    notes: tuple[str, ...] = ()
    set_aside: Indices | None = None

    @property
    def on_standby(self) -> Mask:
        """Per sample, whether the loop was not in charge."""
        return self.mode == Mode.STANDBY.value

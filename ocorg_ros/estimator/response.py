"""The memory of the actuator fault detection that `response_kernels.py` describes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.input_kernels import Inverse
from ocorg_ros.closed_loop.system import System
from ocorg_ros.symbolic.kernels import Record

#: The fewest samples that tell a lasting effect from a late command or an impact.
FEWEST_SAMPLES = 5
#: The first guess of `jitter`, as a share of a state's range, and its first relative step.
FIRST_NOISE, FIRST_STEP = 1e-3, 0.3
#: The columns of `signals`: u, the net command and g.
COMMAND, NET, GAP = 0, 1, 2


@dataclass(eq=False)
class Response(Record):
    """Of m inputs, row i judges input i by the states, and row m + i by its own reading."""

    #: Whether the plant has speeds, which brakes may impose.
    is_mechanical: bool
    #: In samples: how long ρ = 0 must hold for a fault, and the baselines' time constant.
    persistence: int
    baseline_time: float
    #: The last state and command, and this state. A state is its reading, if it has one.
    before: Array
    command: Array
    now: Array
    #: Per state: the last two residuals, the median of their second difference, the bound on a
    #: sensor's error, and the residual's standard deviation that follows from those.
    history: Array
    jitter: Array
    known_errors: Array
    deviations: Array
    #: Per state: 1 if this sample has a new reading for it, and 1 if it has a sensor.
    is_fresh: Array
    is_measured: Array
    #: The relative step by which the median is tracked.
    step: float
    #: B and B⁺, whether they have been computed, and the input that acts after its delay.
    inverse: Inverse
    has_slopes: bool
    acting: Array
    #: The residual f(x, u) - x⁺, and the predicted motion f(x, u) - x.
    gap: Array
    motion: Array
    #: Per input: g, not filtered, and its noise floor.
    gaps: Array
    floors: Array
    #: Per input: the level of u - g; g when that level began; the samples that it has lasted, with
    #: g's sign; and that sign if the input is stuck, or else 0.
    levels: Array
    first_gaps: Array
    stuck: Indices
    stuck_signs: Array
    #: Per row: the filtered signals, which are NaN until the first sample, and their baselines.
    signals: Array
    baselines: Array
    #: Per row, consecutive samples in which: ρ shows an answer; ρ ≈ 0 with Δg above the noise;
    #: ρ ≈ 0 with Δg above the alarm threshold; neither hypothesis fits.
    responding: Indices
    pending: Indices
    unresponsive: Indices
    misfits: Indices
    #: Per input, how far its whole range moves a state in a sample; per row, the cumulative sum of
    #: the motion lost to Δg while it is pending. Both are shares of that state's range.
    effects: Array
    lost_motion: Array
    #: Whether the plant is clearly off its reference.
    is_off_reference: bool
    #: The results: whether some input has answered for long enough; whether one does now, by u
    #: alone; whether one is pending or stuck; and the row with a fault, or -1.
    is_answered: bool
    is_working: bool
    is_pending: bool
    faulty: int

    @classmethod
    def of(cls, system: System) -> Response:
        plant, horizon = system.plant, system.design.horizon
        state, declared, rows = np.zeros(plant.n), np.zeros(plant.declared), 2 * plant.m
        is_measured = 1.0 * np.isin(plant.state_names[: plant.declared], system.sensors.states)
        jitter = FIRST_NOISE * system.design.steady_states.scales[: plant.declared]
        for position, speed in system.position_speed_pairs:  # by its difference quotient
            if position in system.sensors.channels and not is_measured[speed]:
                is_measured[speed], jitter[speed] = 1.0, jitter[position] / plant.sample_time
        return cls(
            is_mechanical=bool(system.position_speed_pairs),
            persistence=min(max(FEWEST_SAMPLES, horizon // 20), 4 * FEWEST_SAMPLES),
            baseline_time=float(max(horizon, 10 * FEWEST_SAMPLES)),
            before=state + np.nan,
            command=np.zeros(plant.m),
            now=state,
            history=np.zeros((plant.declared, 2)),
            jitter=jitter,
            known_errors=declared,
            deviations=declared,
            is_fresh=declared,
            is_measured=is_measured,
            step=FIRST_STEP,
            inverse=Inverse.of(system.design),
            has_slopes=False,
            acting=np.zeros(plant.m),
            gap=state,
            motion=state,
            gaps=np.zeros(plant.m),
            floors=np.zeros(plant.m),
            levels=np.full(plant.m, np.nan),
            first_gaps=np.zeros(plant.m),
            stuck=np.zeros(plant.m, dtype=np.int64),
            stuck_signs=np.zeros(plant.m),
            signals=np.full((rows, 3), np.nan),
            baselines=np.zeros((rows, 3)),
            responding=np.zeros(rows, dtype=np.int64),
            pending=np.zeros(rows, dtype=np.int64),
            unresponsive=np.zeros(rows, dtype=np.int64),
            misfits=np.zeros(rows, dtype=np.int64),
            effects=np.zeros(plant.m),
            lost_motion=np.zeros(rows),
            is_off_reference=False,
            is_answered=False,
            is_working=False,
            is_pending=False,
            faulty=-1,
        )

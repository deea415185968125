"""The memory of the test of actuator effectiveness, which `response_kernels.py` explains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.input_kernels import Inverse
from ocorg_ros.closed_loop.system import System
from ocorg_ros.symbolic.kernels import Record

#: The shortest time that tells a lasting effect from a late command or an impact.
FEWEST_SAMPLES = 5
#: The first guess of the gap's jitter, of a state's range, and the first relative step from it.
FIRST_NOISE, FIRST_STEP = 1e-3, 0.3
COMMAND, NET, GAP = 0, 1, 2


@dataclass(eq=False)
class Response(Record):
    """A row is an input as the states show it, and then as it is read."""

    #: Whether the plant has speeds, which brakes may impose.
    is_mechanical: bool
    #: Samples that an input must go unanswered, and in which a baseline fades.
    patience: int
    memory: float
    #: The last state and command, and this state, as far as they are read.
    before: Array
    command: Array
    now: Array
    #: Per state: the last gaps, their median jitter, a sensor's known error, the deviation of the
    #: gap's noise that follows, and 1 if this sample brought news of it.
    history: Array
    jitter: Array
    known_errors: Array
    deviations: Array
    is_news: Array
    is_measured: Array
    step: float
    inverse: Inverse
    has_slopes: bool
    acting: Array
    #: f(x, u) - x⁺ and f(x, u) - x.
    gap: Array
    motion: Array
    #: Per input: g unsmoothed, and the least of it that means anything.
    gaps: Array
    floors: Array
    #: Per input: the level of u - g, the gap when it came there, the samples that it has kept it,
    #: with the gap's sign, and that sign if the input is stuck.
    levels: Array
    first_gaps: Array
    stuck: Array
    withheld: Array
    #: Per row: COMMAND, NET and GAP, smoothed and at the baseline. NaN until the first sample.
    signals: Array
    baselines: Array
    #: Per row, consecutive samples in which a change is answered, is unanswered, a large one is,
    #: and in which the changes fit no hypothesis.
    following: Array
    pending: Array
    silent: Array
    astray: Array
    #: Per input, how far its whole range moves a state in a sample; per row, the motion that the
    #: silence has cost. Both are shares of that state's range.
    effects: Array
    missing: Array
    #: Whether the plant is clearly off its reference.
    is_away: bool
    #: The verdicts: some input has answered; some has ρ = 1 at least for u; some has a change
    #: pending; and the row that has long been silent, or -1.
    is_answered: bool
    is_working: bool
    is_pending: bool
    culprit: int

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
            patience=min(max(FEWEST_SAMPLES, horizon // 20), 4 * FEWEST_SAMPLES),
            memory=float(max(horizon, 10 * FEWEST_SAMPLES)),
            before=state + np.nan,
            command=np.zeros(plant.m),
            now=state,
            history=np.zeros((plant.declared, 2)),
            jitter=jitter,
            known_errors=declared,
            deviations=declared,
            is_news=declared,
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
            withheld=np.zeros(plant.m),
            signals=np.full((rows, 3), np.nan),
            baselines=np.zeros((rows, 3)),
            following=np.zeros(rows, dtype=np.int64),
            pending=np.zeros(rows, dtype=np.int64),
            silent=np.zeros(rows, dtype=np.int64),
            astray=np.zeros(rows, dtype=np.int64),
            effects=np.zeros(plant.m),
            missing=np.zeros(rows),
            is_away=False,
            is_answered=False,
            is_working=False,
            is_pending=False,
            culprit=-1,
        )

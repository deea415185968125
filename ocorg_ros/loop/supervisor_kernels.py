"""The supervisor: a finite-state machine that says whether the loop is in charge of the plant.

`interfaces/mode.py` has its table of phases and events, and `detection_kernels.py` raises the
events that the user does not. A transition resets the estimator, for a bumpless transfer.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import nan

import numpy as np

from ocorg_ros.arrays import Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.filter import Filter
from ocorg_ros.estimator.filter_kernels import reopen_parameters, reset_correction
from ocorg_ros.estimator.response import Response
from ocorg_ros.estimator.windup_kernels import AntiWindup, revert
from ocorg_ros.interfaces import mode
from ocorg_ros.interfaces.mode import ANSWERED, DISABLED, FOLLOWING, IN_CHARGE, WAITING
from ocorg_ros.symbolic.array_kernels import fill, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: So many answers show that the commands act again. One may be chance.
ANSWERS = 2


@dataclass(eq=False)
class Supervisor(Record):
    """The phase, and the counters of the fault detection."""

    #: The next phase, by phase and event.
    transitions: Indices
    #: Whether a detected fault leads to a standby; and whether only a new target ends that.
    infers: bool
    waits_for_target: bool
    phase: Indices
    #: Samples in this phase, since any input last worked, and in a row with a large residual.
    age: int
    since_answer: int
    large_gaps: int
    #: Answers in this phase.
    answers: int
    #: Samples in a row in which the plant was off its reference, and came no nearer.
    stalled: int
    #: Samples in a row without usable readings.
    outage: int
    #: The input that does not answer in this sample, or -1; and the one that caused the
    #: standby, or -1 for an outage.
    failed_input: Indices
    cause: Indices
    response: Response
    windup: AntiWindup

    @classmethod
    def of(cls, system: System, infers: bool) -> Supervisor:
        waits_for_target = system.plant.model.waits_for_target
        return cls(
            transitions=np.array(mode.transitions(waits_for_target), dtype=np.int64),
            infers=infers,
            waits_for_target=waits_for_target,
            phase=np.array([IN_CHARGE], dtype=np.int64),
            age=0,
            since_answer=0,
            large_gaps=0,
            answers=0,
            stalled=0,
            outage=0,
            failed_input=np.array([-1], dtype=np.int64),
            cause=np.zeros(1, dtype=np.int64),
            response=Response.of(system),
            windup=AntiWindup.of(system),
        )


@kernel
def follows_plant(model: Formulas, supervisor: Supervisor) -> bool:
    """Whether the reference tracks the plant's state, as a controller in manual does."""
    return supervisor.phase[0] == DISABLED or supervisor.phase[0] == FOLLOWING


@kernel
def may_be_braked(model: Formulas, supervisor: Supervisor) -> bool:
    """Whether the phase is `waiting`, and the plant has not shown that its brakes are open."""
    return supervisor.phase[0] == WAITING and supervisor.answers < ANSWERS


@kernel
def take_transition(
    model: Formulas, loop: Loop, memory: Filter, supervisor: Supervisor, event: int
) -> None:
    """Take the transition for this event, if there is one."""
    before, response = supervisor.phase[0], supervisor.response
    has_followed = follows_plant(model, supervisor)
    phase = supervisor.phase[0] = supervisor.transitions[before, event]
    if phase == before or model.HAS_SERVOS:
        return
    if phase == FOLLOWING or (phase == DISABLED and response.is_pending):
        revert(model, loop, memory, supervisor.windup)
    elif has_followed:
        reset_correction(model, loop, memory, memory.estimate[model.STATES :])
    if before == DISABLED and supervisor.waits_for_target:  # the load may be another one now
        reopen_parameters(model, memory)
    fill(supervisor.windup.effect, 0.0)
    supervisor.stalled = 0
    supervisor.age, supervisor.large_gaps, supervisor.answers = 0, 0, 0
    for row in range(len(response.unresponsive)):
        response.pending[row] = response.unresponsive[row] = 0
        if event != ANSWERED:
            put(response.baselines[row], response.signals[row])
    if before == DISABLED:
        fill(response.signals[:, 0], nan)
        fill(response.stuck_signs, 0.0)

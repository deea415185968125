"""The loop's modes, and the supervisor's state machine, which docs/standby.md explains."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple


class Mode(str, Enum):
    """How a sample's command came about."""

    TRACKING = "tracking"
    LIMITING = "limiting"
    HOLDING = "holding"
    RECOVERING = "recovering"
    FALLBACK = "fallback"
    STANDBY = "standby"


#: Kernels know a mode by its place here.
MODES = tuple(Mode)
TRACKING, LIMITING, HOLDING, RECOVERING, FALLBACK, STANDBY = range(len(MODES))

#: The supervisor's phases, and the events that change them. The plant "answers" if it responds
#: to the commands.
IN_CHARGE, DISABLED, FOLLOWING, WAITING, TESTING = range(5)
DISABLE, ENABLE, UNANSWERED, ANSWERED, TIMEOUT, NEW_TARGET = range(6)
EVENTS = ("disabled", "enabled", "no answer", "answer", "time is up", "new target")


class Phase(NamedTuple):
    """A state, where its reference comes from, and the next state for each event that has one."""

    name: str
    reference: str
    leads_to: dict[int, int]


_ON_REQUEST = {DISABLE: DISABLED, ENABLE: IN_CHARGE}
PHASES = (
    Phase("in charge", "the governor's", {DISABLE: DISABLED, UNANSWERED: FOLLOWING}),
    Phase("disabled", "where the plant is", {ENABLE: IN_CHARGE}),
    Phase(
        "following",
        "where the plant is",
        _ON_REQUEST | {ANSWERED: WAITING, TIMEOUT: WAITING, NEW_TARGET: TESTING},
    ),
    Phase("waiting", "held", _ON_REQUEST | {UNANSWERED: FOLLOWING, NEW_TARGET: TESTING}),
    Phase(
        "testing",
        "the governor's",
        _ON_REQUEST | {UNANSWERED: FOLLOWING, ANSWERED: IN_CHARGE, TIMEOUT: IN_CHARGE},
    ),
)


def transitions(waits_for_target: bool) -> list[list[int]]:
    """The next phase, by phase and event. A plant that resumes by itself skips `waiting`."""
    table = [
        [phase.leads_to.get(event, own) for event in range(len(EVENTS))]
        for own, phase in enumerate(PHASES)
    ]
    if waits_for_target:
        return table
    table[FOLLOWING][NEW_TARGET] = FOLLOWING
    return [[TESTING if phase == WAITING else phase for phase in row] for row in table]

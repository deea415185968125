"""Settles by the feedback law u = g(x, v) what stamps leave open.

That is which unstamped state or command belongs to a sample, and whether a reference that is
absent or late was held by the feedback or only lost by the recorder.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array
from ocorg_ros.bags.streams import MODES, Stream
from ocorg_ros.closed_loop.system import System
from ocorg_ros.errors import InputError
from ocorg_ros.feedback import Feedback
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.loop.setup import Setup

_NEIGHBOURS = (0, -1, 1, -2, 2, -3, 3)
_EXACT, _CLOSE = 1e-14, 1e-9  # another machine's design may differ by rounding
_PROBES = 40
_HOLDING, _FALLBACK = MODES.index(Mode.HOLDING.value), MODES.index(Mode.FALLBACK.value)
_log = logging.getLogger("ocorg")


@dataclass
class Guesses:
    """Per sample, the best that stamps and arrival say. An index is -1 for a lost message."""

    states: Stream
    state_index: Array
    state_is_guess: Array
    commands: Stream
    command_index: Array
    v: Array
    answered: Array
    maybe_dropped: Array
    mode: Array


class _Explanation(NamedTuple):
    error: float
    state: int
    command: int
    v: Array | None
    clipped: bool


def settle(setup: Setup, guesses: Guesses, law_applies: bool) -> tuple[Array, Array]:
    """Corrects `guesses`. Returns per sample whether u was saturated, and whether v is known.

    The law applies only where the feedback acted on the readings alone.
    """
    has_v, commands_are_guesses = guesses.answered.copy(), not guesses.commands.is_stamped
    u, plant = guesses.commands.values[guesses.command_index], setup.plant
    at_limit = ((u <= plant.input_low) | (u >= plant.input_high)).any(axis=1)
    clipped = at_limit & np.isfinite(guesses.v).all(axis=1)
    unpaired = guesses.state_is_guess | commands_are_guesses | ~has_v
    in_doubt = (unpaired | guesses.maybe_dropped) & (guesses.state_index >= 0)
    if not in_doubt.any():
        return clipped, has_v
    if not law_applies or (law := _law_that_fits(setup, guesses)) is None:
        if unpaired.any():
            _log.warning(
                "The bag lacks the topic %s, and its commands do not follow from the readings and "
                "these settings alone. So unstamped messages are paired by arrival, and a sample "
                "without its governed_reference is missing.",
                topics.APPLIED,
            )
        return clipped, has_v
    held, next_state, next_command = None, -1, -1
    for row, doubtful in enumerate(in_doubt.tolist()):
        if doubtful and (found := law.explain(row, held, next_state, next_command)):
            guesses.state_index[row], guesses.command_index[row] = found.state, found.command
            if found.v is None or found.v is held:
                guesses.v[row] = np.nan if found.v is None else found.v
                guesses.mode[row] = _FALLBACK if found.v is None else _HOLDING
            has_v[row], clipped[row] = True, found.clipped
            next_state = found.state + max(found.state - guesses.state_index[max(row - 1, 0)], 1)
            next_command = found.command + 1
        elif doubtful and commands_are_guesses:
            guesses.command_index[row] = -1
        elif doubtful and guesses.state_is_guess[row]:
            guesses.state_index[row] = -1
        if guesses.v[row, 0] == guesses.v[row, 0]:
            held = guesses.v[row]
    return clipped, has_v


def _law_that_fits(setup: Setup, guesses: Guesses) -> _Law | None:
    """None if these settings are not those of the recording, so that their law proves nothing."""
    rows = np.flatnonzero(guesses.answered & (guesses.state_index >= 0))
    probes = rows[:: 1 + len(rows) // _PROBES].tolist()
    try:
        law = _Law(Feedback(System(setup.design)), guesses)
        # A recorder that lags puts a topic far off in time, but keeps its order.
        if sum(law.explain(row, None, row, row) is not None for row in probes) > len(probes) / 4:
            return law
    except InputError as error:
        _log.warning("%s", error)
    return None


class _Law:
    def __init__(self, feedback: Feedback, guesses: Guesses) -> None:
        self._feedback, self._guesses = feedback, guesses
        self._commands_are_stamped = guesses.commands.is_stamped
        self._states_are_stamped = guesses.states.is_stamped

    def explain(
        self, row: int, held: Array | None, next_state: int, next_command: int
    ) -> _Explanation | None:
        """The messages near this sample, or next in their topic's order, that obey the law."""
        guesses, best = self._guesses, None
        states, commands = [int(guesses.state_index[row])], [int(guesses.command_index[row])]
        if not self._states_are_stamped:
            states = _around(states[0], next_state, len(guesses.states))
        if not self._commands_are_stamped:
            commands = _around(commands[0], next_command, len(guesses.commands))
        recorded = guesses.commands.values[commands]
        for v in self._references(row, held):
            for state in states:
                u, clipped = self._feedback.step(guesses.states.values[state], v)
                errors = (abs(recorded - u) / (1 + abs(u))).max(axis=1).tolist()
                for error, command in zip(errors, commands, strict=True):
                    if error < (_CLOSE if best is None else best.error):
                        best = _Explanation(error, state, command, v, clipped)
                if best is not None and best.error < _EXACT:
                    return best
        return best

    def _references(self, row: int, held: Array | None) -> list[Array | None]:
        """The governor's answer, the last reference, and none for the fallback input."""
        guesses = self._guesses
        v = guesses.v[row]
        if guesses.mode[row] == _FALLBACK or (guesses.answered[row] and v[0] != v[0]):
            return [None]
        answer: list[Array | None] = [v] if guesses.answered[row] else []
        if answer and not guesses.maybe_dropped[row]:
            return answer
        return [*answer, *([] if held is None else [held]), None]


def _around(index: int, next_in_order: int, count: int) -> list[int]:
    near = [index + shift for shift in _NEIGHBOURS] + [next_in_order, next_in_order + 1]
    return [item for item in dict.fromkeys(near) if 0 <= item < count]

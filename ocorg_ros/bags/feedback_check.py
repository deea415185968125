"""Pairs messages that their stamps do not, by testing which ones satisfy the feedback u = g(x, v).

That decides which unstamped state or command belongs to a sample, and whether a reference that is
absent or late was held by the feedback or only lost by the recorder.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.bags.streams import MODES, Stream
from ocorg_ros.closed_loop.system import System
from ocorg_ros.errors import InputError
from ocorg_ros.feedback import Feedback
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.loop.setup import Setup

_NEIGHBOURS = (0, -1, 1, -2, 2, -3, 3)  # offsets of the messages that are tried, in order
#: Relative errors of u that end the search, and that pass: a design may differ by rounding.
_EXACT, _CLOSE = 1e-14, 1e-9
_PROBES = 40  # samples that test whether this g is that of the recording
_HOLDING, _FALLBACK = MODES.index(Mode.HOLDING.value), MODES.index(Mode.FALLBACK.value)
_log = logging.getLogger("ocorg")


@dataclass
class Pairing:
    """Each sample's messages, at first by stamps and arrival. An index is -1 for a lost one."""

    states: Stream
    state_index: Indices
    state_is_guess: Mask
    commands: Stream
    command_index: Indices
    v: Array
    answered: Mask
    maybe_dropped: Mask
    mode: Indices


class _Match(NamedTuple):
    error: float
    state: int
    command: int
    v: Array | None
    clipped: bool


def resolve(setup: Setup, pairing: Pairing, law_applies: bool) -> tuple[Mask, Mask]:
    """Corrects `pairing`. Returns per sample whether u was saturated, and whether v is known.

    The law applies only where the feedback acted on the readings alone.
    """
    has_v, commands_are_guesses = pairing.answered.copy(), not pairing.commands.is_stamped
    u, plant = pairing.commands.values[pairing.command_index], setup.plant
    at_limit = ((u <= plant.input_low) | (u >= plant.input_high)).any(axis=1)
    clipped = np.asarray(at_limit & np.isfinite(pairing.v).all(axis=1))
    unpaired = pairing.state_is_guess | commands_are_guesses | ~has_v
    ambiguous = (unpaired | pairing.maybe_dropped) & (pairing.state_index >= 0)
    if not ambiguous.any():
        return clipped, has_v
    if not law_applies or (law := _law_that_fits(setup, pairing)) is None:
        if unpaired.any():
            _log.warning(
                "The bag lacks the topic %s, and its commands do not follow from the readings and "
                "these settings alone. So unstamped messages are paired by arrival, and a sample "
                "without its governed_reference is missing.",
                topics.APPLIED,
            )
        return clipped, has_v
    held, next_state, next_command = None, -1, -1
    for row, is_ambiguous in enumerate(ambiguous.tolist()):
        if is_ambiguous and (found := law.match(row, held, next_state, next_command)):
            pairing.state_index[row], pairing.command_index[row] = found.state, found.command
            if found.v is None or found.v is held:
                pairing.v[row] = np.nan if found.v is None else found.v
                pairing.mode[row] = _FALLBACK if found.v is None else _HOLDING
            has_v[row], clipped[row] = True, found.clipped
            next_state = found.state + max(found.state - pairing.state_index[max(row - 1, 0)], 1)
            next_command = found.command + 1
        elif is_ambiguous and commands_are_guesses:
            pairing.command_index[row] = -1
        elif is_ambiguous and pairing.state_is_guess[row]:
            pairing.state_index[row] = -1
        if not math.isnan(pairing.v[row, 0]):
            held = pairing.v[row]
    return clipped, has_v


def _law_that_fits(setup: Setup, pairing: Pairing) -> _Law | None:
    """None if these settings are not those of the recording, so that their law proves nothing."""
    rows = np.flatnonzero(pairing.answered & (pairing.state_index >= 0))
    probes = rows[:: 1 + len(rows) // _PROBES].tolist()
    try:
        law = _Law(Feedback(System(setup.design)), pairing)
        # A recorder that lags puts a topic far off in time, but keeps its order.
        if sum(law.match(row, None, row, row) is not None for row in probes) > len(probes) / 4:
            return law
    except InputError as error:
        _log.warning("%s", error)
    return None


class _Law:
    def __init__(self, feedback: Feedback, pairing: Pairing) -> None:
        self._feedback, self._guesses = feedback, pairing
        self._commands_are_stamped = pairing.commands.is_stamped
        self._states_are_stamped = pairing.states.is_stamped

    def match(
        self, row: int, held: Array | None, next_state: int, next_command: int
    ) -> _Match | None:
        """The messages near this sample, or next in their topic's order, that obey the law."""
        pairing, best = self._guesses, None
        states, commands = [int(pairing.state_index[row])], [int(pairing.command_index[row])]
        if not self._states_are_stamped:
            states = _around(states[0], next_state, len(pairing.states))
        if not self._commands_are_stamped:
            commands = _around(commands[0], next_command, len(pairing.commands))
        recorded = pairing.commands.values[commands]
        for v in self._references(row, held):
            for state in states:
                u, clipped = self._feedback.step(pairing.states.values[state], v)
                errors = (abs(recorded - u) / (1 + abs(u))).max(axis=1).tolist()
                for error, command in zip(errors, commands, strict=True):
                    if error < (_CLOSE if best is None else best.error):
                        best = _Match(error, state, command, v, clipped)
                if best is not None and best.error < _EXACT:
                    return best
        return best

    def _references(self, row: int, held: Array | None) -> list[Array | None]:
        """The governor's answer, the last reference, and none for the fallback input."""
        pairing = self._guesses
        v = pairing.v[row]
        if pairing.mode[row] == _FALLBACK or (pairing.answered[row] and math.isnan(v[0])):
            return [None]
        answer: list[Array | None] = [v] if pairing.answered[row] else []
        if answer and not pairing.maybe_dropped[row]:
            return answer
        return [*answer, *([] if held is None else [held]), None]


def _around(index: int, next_in_order: int, count: int) -> list[int]:
    near = [index + shift for shift in _NEIGHBOURS] + [next_in_order, next_in_order + 1]
    return [item for item in dict.fromkeys(near) if 0 <= item < count]

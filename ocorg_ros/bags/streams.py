"""Reads each topic into arrays, with its values in the model's order."""

from __future__ import annotations

import logging
import math
from array import array
from dataclasses import dataclass, fields

import numpy as np

from ocorg_ros import topics
from ocorg_ros.arrays import Array, Indices, Mask
from ocorg_ros.bags import cdr
from ocorg_ros.bags.recorded_loop import Loop
from ocorg_ros.bags.recorded_runs import ticket_parts
from ocorg_ros.errors import InputError
from ocorg_ros.interfaces.mode import Mode
from ocorg_ros.interfaces.sensors import Sensors
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.schedule import updated_parameters
from ocorg_ros.progress import progress_bar
from ocorg_ros.topics import Tag

#: A stream holds each mode as its index here.
MODES = ("", *(mode.value for mode in Mode))
_MODE_CODES = {mode: code for code, mode in enumerate(MODES)}
_TAGGED = (topics.APPLIED, topics.COMMAND, topics.GOVERNED_REFERENCE)
_COSTS = (topics.COST_PARAMETERS, topics.HELD_COST)
_LARGEST_STEP = 2**53
_SMALLEST_JUMP = 20_000_000  # ns; a recorder's threads may write slightly out of order
_log = logging.getLogger("ocorg")


@dataclass
class Stream:
    """One topic's messages, in order of arrival. Times are in nanoseconds.

    Args:
        stamp: That of the header, or 0.
        received: The recorder's clock.
        arrival: The same, with any jump back taken out.
        values: NaN where a message lacks a name.
        step: From the tag, or -1.
        serial: The number that ends the tag's ticket, or -1.
        mode: From the tag, as an index into `MODES`.
    """

    stamp: Indices
    received: Indices
    arrival: Indices
    values: Array
    step: Indices
    serial: Indices
    mode: Indices

    def __len__(self) -> int:
        return len(self.stamp)

    def __getitem__(self, rows: Indices | Mask) -> Stream:
        return Stream(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_stamped(self) -> bool:
        """A simulated clock may start at zero, so one zero proves nothing."""
        return int(np.count_nonzero(self.stamp == 0)) <= max(len(self) // 2, 1)

    def rows(self, index: Indices) -> Array:
        """The values of these messages; NaN for the index -1."""
        return np.vstack([self.values, np.full(self.values.shape[1], np.nan)])[index]


def read_streams(
    loop: Loop, plant: Plant, sensors: Sensors, applied: dict[str, list[str]]
) -> dict[str, Stream]:
    """A stream for every vector topic; an empty one where the bag lacks it."""
    names, bag = loop.topics, loop.runs.bag
    columns = {
        topics.APPLIED: [name for kind in applied.values() for name in kind],
        topics.COMMAND: plant.input_names,
        topics.STATE: sensors.names,
        topics.TRUE_STATE: plant.state_names[: plant.declared],
        **dict.fromkeys(
            (topics.DESIRED_REFERENCE, topics.GOVERNED_REFERENCE), plant.reference_names
        ),
        **dict.fromkeys(_COSTS, plant.cost_names),
    }
    required = columns | {
        topics.APPLIED: [*applied["x"], *applied["u"], *applied["v"], *applied["outputs"]],
        topics.STATE: sensors.states + sensors.outputs,
    }
    collectors = {
        topic: _Collector(topic, *names.get(topic, ("", "")), wanted, plant)
        for topic, wanted in columns.items()
    }
    by_name = {name: collectors[topic].add for topic, (name, _) in names.items()}
    total, times = sum(bag.counts[key] for key in names.values()), array("q")
    with progress_bar("Reading the bag") as progress:
        for position, (name, received, data) in enumerate(loop.messages()):
            times.append(received)
            by_name[name](position, data)
            if not position % 4096:
                progress(position / total)
    for topic, collector in collectors.items():
        collector.report(required[topic])
    receive_times = np.array(times)
    arrivals = _without_jumps(receive_times, [item.positions() for item in collectors.values()])
    return {topic: item.stream(receive_times, arrivals) for topic, item in collectors.items()}


def _without_jumps(received: Indices, topics_positions: list[Indices]) -> Indices:
    """Receive times that go on rising when the recorder's clock jumps back."""
    change = np.diff(received, prepend=received[:1])
    drops = np.flatnonzero(change < -_SMALLEST_JUMP)
    if len(drops) > 1 + len(received) // 50:
        return received  # stored out of order, so the times are the better guide
    # A bag that is stored topic by topic has drops too, but none within a topic.
    is_jump = np.zeros(len(drops), bool)
    for positions in topics_positions:
        if len(positions) > 1:
            after = positions.searchsorted(drops).clip(1, len(positions) - 1)
            is_jump |= received[positions[after]] < received[positions[after - 1]]
    shift = np.zeros_like(received)
    shift[drops[is_jump]] = -change[drops[is_jump]]
    return received + shift.cumsum()


class _Collector:
    """Keeps a topic's messages as packed numbers, which a ten-hour bag needs."""

    def __init__(self, topic: str, name: str, kind: str, columns: list[str], plant: Plant) -> None:
        self._name, self._columns, self._plant = name, columns, plant
        self._is_tagged, self._is_cost = topic in _TAGGED, topic in _COSTS
        self._decode = self._unnamed if kind == cdr.MULTI_ARRAY else cdr.JointStates()
        self._integers, self._tags, self._values = array("q"), array("q"), array("d")
        self._picks: dict[tuple[str, ...], list[int]] = {}
        self._absent = np.full(len(columns), np.nan)
        self._rejected, self._reason = 0, ""

    def add(self, position: int, data: bytes) -> None:
        try:
            stamp, frame, names, values = self._decode(data)
            if self._is_cost:
                row = updated_parameters(self._plant, self._absent, [*names], [*values]).tolist()
            else:
                # As in the nodes, a name without a value is absent.
                picks = self._picks.get(names) or self._learn(names)
                padded = (*values, *[math.nan] * (len(names) - len(values)), math.nan)
                row = [padded[pick] for pick in picks]
        except (*cdr.MALFORMED, ValueError) as error:
            self._rejected += 1
            cause = str(error) if isinstance(error, ValueError) else "it cannot be decoded"
            self._reason = self._reason or cause[:200]
            return
        self._values.fromlist(row)
        self._integers.fromlist([position, stamp])
        if self._is_tagged:
            self._tags.fromlist(_tag_numbers(frame))

    def report(self, required: list[str]) -> None:
        """Say what was left out, and refuse a topic that is about another plant."""
        if self._rejected:
            _log.warning(
                "Ignoring %d message(s) on %s; the first because %s.",
                self._rejected,
                self._name,
                self._reason,
            )
        seen = dict.fromkeys(name for names in self._picks for name in names)
        if seen and (absent := [name for name in required if name not in seen]):
            raise InputError(
                f"{self._name} names {', '.join(seen)[:300]}, but never {', '.join(absent)} of the "
                f"model '{self._plant.name}'. Give the model of the recording with model:=."
            )

    def positions(self) -> Indices:
        """Each message's place among those of all topics."""
        return np.array(self._integers[::2])

    def stream(self, received: Indices, arrivals: Indices) -> Stream:
        positions, stamps = np.array(self._integers).reshape(-1, 2).T
        values = np.array(self._values).reshape(len(stamps), len(self._columns))
        values[np.isinf(values)] = np.nan
        tags = np.array(self._tags).reshape(-1, 3)
        step, serial, mode = (
            tags.T if self._is_tagged else np.outer([-1, -1, 0], np.ones_like(stamps))
        )
        stream = Stream(
            stamps, received[positions], arrivals[positions], values, step, serial, mode
        )
        return stream[stream.arrival.argsort(kind="stable")]

    def _learn(self, names: tuple[str, ...]) -> list[int]:
        """Where a message with these names has each column, or -1."""
        places = {name: place for place, name in enumerate(names)}
        self._picks[names] = [places.get(name, -1) for name in self._columns]
        return self._picks[names]

    def _unnamed(self, data: bytes) -> cdr.Vector:
        values = cdr.multi_array(data)
        if len(values) != len(self._columns):
            raise ValueError(f"it has {len(values)} value(s), not {len(self._columns)}")
        return 0, b"", tuple(self._columns), values


def _tag_numbers(frame: bytes) -> list[int]:
    tag = Tag.parse(frame.decode(errors="replace"))
    return [
        tag.step if 0 <= tag.step < _LARGEST_STEP else -1,
        ticket_parts(tag)[1],
        _MODE_CODES.get(tag.mode, 0),
    ]

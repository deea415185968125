"""Tells apart the runs that follow each other in one bag, which must not be summed.

A feedback node that restarts goes on counting the run's samples. A new run counts from zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ocorg_ros.bags import cdr
from ocorg_ros.bags.storage import Bag, Message, Topic
from ocorg_ros.errors import InputError
from ocorg_ros.topics import Tag

MOST_OVERTAKEN = 64  # samples by which a message may be recorded out of order
_SAMPLES_TO_REJOIN = 64  # until the governor has told a restarted feedback where the run stands
_PAUSE = 5  # times the usual spacing of samples; with a new loop_info, it parts untagged runs


@dataclass
class RecordedRun:
    """A stretch of the messages on a topic that has one for each sample.

    Args:
        descriptions: The `loop_info` messages that were sent for it.
        began: When the first message was received, in nanoseconds.
        ended: Likewise for the last.
        count: How many there are.
        last_step: The highest step in their tags; -1 if they have none.
        steps_before: How many samples the run had had before the stretch began.
    """

    descriptions: list[bytes]
    began: int
    ended: int = 0
    count: int = 0
    last_step: int = -1
    steps_before: int = 0


@dataclass
class Runs:
    """The runs of one loop, in the order stored. `anchor` is the topic that they were found on."""

    bag: Bag
    anchor: Topic | None
    items: list[RecordedRun] = field(default_factory=list)

    def choose(self, run: int | str | None) -> int | None:
        """The index of a run that is given by its number from 1; None stands for all."""
        count = len(self.items)
        if run == "all" or (run is None and count == 1):
            return None
        if isinstance(run, int) and 1 <= run <= count:
            return run - 1
        choices = "".join(
            f"\n  --run {number}: {item.count} samples from {_date(item.began)}"
            for number, item in enumerate(self.items[:50], 1)
        )
        raise InputError(
            f"{self.bag.path} holds {count} run(s){'' if run is None else f', and no run {run}'}. "
            f"Choose one for `ocorg analyze`, or --run all to join them:{choices}"
        )

    def messages(self, index: int | None, wanted: Collection[Topic]) -> Iterator[Message]:
        """Those of one run. What lies between two runs goes to the nearer."""
        if index is None or self.anchor is None:
            yield from self.bag.messages(wanted)
            return
        run, earlier, later = self.items[index], self.items[:index], self.items[index + 1 :]
        first, passed = sum(item.count for item in earlier), 0
        for message in self.bag.messages({*wanted, self.anchor}):
            name, received, _ = message
            if name == self.anchor[0]:
                passed += 1
                ours = first < passed <= first + run.count and self.anchor in wanted
            elif passed == first and earlier:
                ours = abs(received - run.began) < abs(received - earlier[-1].ended)
            elif passed == first + run.count and later:
                ours = abs(received - run.ended) <= abs(received - later[0].began)
            else:
                ours = first <= passed <= first + run.count
            if passed > first + run.count:
                return
            if ours:
                yield message


def find_runs(bag: Bag, anchor: Topic | None, loop_info: Collection[Topic]) -> Runs:
    """`anchor` is a topic with one tagged message per sample."""
    first, *others = _stretches(bag, anchor, loop_info)
    runs = [first]
    for stretch in others:
        run = runs[-1]
        if stretch.last_step >= 0 and stretch.steps_before >= max(run.last_step, 1):
            run.descriptions += stretch.descriptions
            run.ended, run.last_step = stretch.ended, stretch.last_step
            run.count += stretch.count
        else:
            runs.append(stretch)
    for before, run in itertools.pairwise(runs):
        run.descriptions = run.descriptions or before.descriptions[-1:]
    return Runs(bag, anchor, runs)


def _stretches(bag: Bag, anchor: Topic | None, loop_info: Collection[Topic]) -> list[RecordedRun]:
    """The messages on `anchor`, split where a new feedback process begins."""
    stretches = [RecordedRun([], 0)]
    announced: list[bytes] = []
    sessions: set[str] = set()
    last_serial = -1
    for name, received, data in bag.messages({*loop_info, *([anchor] if anchor else [])}):
        if anchor is None or name != anchor[0]:
            announced.append(data)
            continue
        stretch, tag = stretches[-1], Tag.parse(cdr.frame(data).decode(errors="replace"))
        session, serial = ticket_parts(tag)
        if serial < 0:
            spacing = (stretch.ended - stretch.began) / max(stretch.count - 1, 1)
            is_new = bool(announced) and abs(received - stretch.ended) > _PAUSE * spacing > 0
        else:
            fall = last_serial - serial
            is_new = session not in sessions or fall > MOST_OVERTAKEN
            is_new |= bool(announced) and serial == 1 and fall > 0
            sessions.add(session)
            last_serial = serial
        if not stretch.count:
            stretch.began = received
        elif is_new:
            stretches.append(stretch := RecordedRun([], received))
        stretch.descriptions += announced
        announced.clear()
        stretch.ended, stretch.last_step = received, max(stretch.last_step, tag.step)
        stretch.count += 1
        if stretch.count <= _SAMPLES_TO_REJOIN and serial > 0:
            stretch.steps_before = max(stretch.steps_before, tag.step + 1 - serial)
    stretches[-1].descriptions += announced
    return stretches


def ticket_parts(tag: Tag) -> tuple[str, int]:
    """The feedback process's id, and the serial number of its request to the governor, or -1."""
    session, _, serial = tag.ticket.rpartition("-")
    return session, int(serial) if serial.isdecimal() and len(serial) < 16 else -1


def _date(nanoseconds: int) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=nanoseconds // 10**9)} UTC"

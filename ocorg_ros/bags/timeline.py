"""Puts samples in order and numbers them, and finds the messages that belong to each."""

from __future__ import annotations

import logging

import numpy as np

from ocorg_ros.arrays import Indices, Mask
from ocorg_ros.bags.recorded_runs import MOST_OVERTAKEN
from ocorg_ros.bags.streams import Stream

SAME_STAMP = 1000  # ns; a stamp may have been through a float
_LONGEST_JITTER = 1.7  # sample times; two samples closer than this are consecutive
_log = logging.getLogger("ocorg")


class Timeline:
    """The samples, from a topic that has one message for each.

    Stamps repeat once a clock jumps back. Each stretch between jumps, an epoch, is therefore
    shifted to follow the one before, which gives a `time` that only rises.

    Args:
        stream: That topic; `messages` is what is left of it, one per sample and in order.
        sample_time: In seconds.
    """

    def __init__(self, stream: Stream, sample_time: float) -> None:
        self.period = round(sample_time * 1e9)
        epoch = _epochs(stream, self.period)
        order = np.lexsort((stream.stamp, epoch))
        order = order[epoch[order] >= 0]
        self.messages, epoch = stream[order], epoch[order]
        stamp, jumped = self.messages.stamp, np.diff(epoch) > 0
        advance = self._advances(jumped)
        self.step = np.cumsum([max(self.messages.step[0], 0), *advance])
        shift = np.where(jumped, advance * self.period - np.diff(stamp), 0)
        self._offset = np.concatenate([[0], shift[jumped].cumsum()])
        self.time = stamp + self._offset[epoch]
        self._first = np.flatnonzero(np.concatenate([[True], jumped]))
        self._last = np.append(self._first[1:], len(stamp)) - 1
        #: When each sample's state arrived, as well as that is known.
        self.began = self.messages.arrival
        # Serial numbers tell a pause of the loop, which skips none, from a gap in the recording.
        serial = self.messages.serial
        asked_next = (serial[1:] > 0) & ((np.diff(serial) == 1) | (serial[1:] == 1))
        #: Whether the sample that the loop had before this one is in the bag.
        self.follows = np.concatenate([[False], (advance == 1) | asked_next])

    def __len__(self) -> int:
        return len(self.time)

    def place(self, stream: Stream) -> Indices:
        """The `time` of each message: its stamp, in the epoch that best fits its arrival."""
        if len(self._offset) == 1:
            return stream.stamp
        arrival = self.messages.arrival
        during = arrival[self._first].searchsorted(stream.arrival, side="right") - 1
        epochs = (during + np.array([[0], [-1], [1]])).clip(0, len(self._offset) - 1)
        times = stream.stamp + self._offset[epochs]
        sample = nearest(self.time, times).clip(self._first[epochs], self._last[epochs])
        misfit = abs(arrival[sample] - stream.arrival) + abs(self.time[sample] - times)
        return times[misfit.argmin(axis=0), np.arange(len(stream))]

    def latest(self, times: Indices) -> Indices:
        """For each sample, the index of the latest of `times` that is not after it, or -1."""
        order = times.argsort(kind="stable")
        found = times[order].searchsorted(self.time + SAME_STAMP, side="right")
        return np.append(-1, order)[found]

    def match(self, stream: Stream) -> Indices:
        """For each sample, the index of the last message with its stamp, or -1."""
        times = self.place(stream)
        index = self.latest(times)
        return np.where(self.time - np.append(times, 0)[index] <= SAME_STAMP, index, -1)

    def _advances(self, jumped: Mask) -> Indices:
        """Steps from each sample to the next: by the tags, or by time where those restart."""
        messages = self.messages
        elapsed = np.where(jumped, np.diff(messages.arrival), np.diff(messages.stamp)) / self.period
        by_time = np.where(elapsed < _LONGEST_JITTER, 1, np.rint(elapsed)).astype(np.int64)
        by_tag = np.diff(messages.step)
        tagged = (messages.step[:-1] >= 0) & (by_tag > 0)
        if len(elapsed) > 10 and not tagged.any() and not 0.8 < np.median(elapsed) < 1.25:
            _log.warning(
                "The samples are %.3g s apart, but the model's sample time is %g s.",
                np.median(elapsed) * self.period / 1e9,
                self.period / 1e9,
            )
        return np.where(tagged, by_tag, by_time)


def nearest(rising: Indices, values: Indices) -> Indices:
    """For each value, the index of the closest entry."""
    after = rising.searchsorted(values).clip(0, len(rising) - 1)
    before = (after - 1).clip(0)
    return np.where(abs(rising[before] - values) <= abs(rising[after] - values), before, after)


def _epochs(stream: Stream, period: int) -> Indices:
    """Each message's epoch, or -1 for a duplicate. An old stamp in a gap is only out of order."""
    epochs = np.zeros(len(stream), np.int64)
    if (np.diff(stream.stamp) > 0).all():
        return epochs
    stamps, steps = stream.stamp.tolist(), stream.step.tolist()
    epoch = start = newest = 0
    for index in range(1, len(stamps)):
        stamp, step = stamps[index], steps[index]
        if stamp > stamps[newest]:
            newest = index
        else:
            recent = range(max(start, index - 2 * MOST_OVERTAKEN), index)
            close = min(recent, key=lambda other: abs(stamps[other] - stamp))
            if (stamps[close], steps[close]) == (stamp, step) and (
                step >= 0 or close == newest or (stream.values[close] == stream.values[index]).all()
            ):
                epochs[index] = -1
                continue
            fills_a_gap = abs(stamps[close] - stamp) > period / 2
            too_old = stamps[newest] - stamp > MOST_OVERTAKEN * period
            if step >= 0:
                fills_a_gap = step < steps[newest] and all(steps[other] != step for other in recent)
            if too_old or not fills_a_gap:
                epoch, start, newest = epoch + 1, index, index
        epochs[index] = epoch
    return epochs

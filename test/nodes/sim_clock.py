"""Simulated time that waits for the loop, so that a busy machine makes no command late."""

import contextlib
import threading
import time

from harness import JointState, joint_state, stamp
from rosgraph_msgs.msg import Clock

START = 10_000 * 10**9
#: A driver's stamps may be ahead of this clock by any multiple of this.
EPOCH = 10**15
_SPEED = 2.5  # at most, times real time


class SimClock:
    """Publishes /clock in ticks of 1 / `rate`, and calls `on_tick` after each.

    It runs in real time until the loop's first message on `topic`. From then on it stops one
    sample after the newest stamp there, until that sample is answered. With `has_gaps` a sample
    may lack readings, and the loop makes it only once more time has passed: the clock then only
    slows down after one sample, and stops after three.

    Clear `waits` while no answer can come.
    """

    def __init__(
        self, ros, rate=10, sample_time=0.1, topic="applied", has_gaps=False, on_tick=None
    ):
        self.now, self.waits = START, True
        self._tick, self._sample = round(1e9 / rate), round(1e9 * sample_time)
        self._lead = self._sample * (3 if has_gaps else 1)
        self._on_tick, self._answered, self._is_paused = on_tick, None, False
        self._news, self.ticking = threading.Event(), threading.Lock()
        self._publisher = ros.node.create_publisher(Clock, "/clock", 10)
        ros.node.create_subscription(JointState, topic, self._on_answer, 100)
        ros.repeat(self._advance)

    @contextlib.contextmanager
    def paused(self):
        """Stands still, from when the last sample has been answered."""
        with self.ticking:
            self._is_paused = True
        while self._is_ahead(self._sample):
            assert self._news.wait(60), "the last sample got no answer"
            self._news.clear()
        yield
        self._is_paused = False

    def jump(self, nanoseconds):
        """While it is paused."""
        self.now += nanoseconds
        self._answered += nanoseconds

    def _on_answer(self, message):
        self._answered = stamp(message) % EPOCH
        self._news.set()

    def _is_ahead(self, by):
        return self._answered is not None and self.now - self._answered >= by

    def _advance(self):
        time.sleep(self._tick / 1e9 / (1 if self._answered is None else _SPEED))
        if not self._is_paused:
            self._news.clear()
        if self._is_paused or self._is_ahead(self._sample):
            self._news.wait(self._sample / 1e9)
        with self.ticking:
            if self._is_paused or (self.waits and self._is_ahead(self._lead)):
                self._publish(self.now)  # for a node that has just started
                return
            self.now += self._tick
            if self._on_tick is None:
                # A node takes one message per topic in turn. So the plant node gets its command
                # before its time is up, and the feedback gets the time before the state.
                self._publish(self.now - 1)
            self._publish(self.now)
            if self._on_tick is not None:
                self._on_tick(self.now)

    def _publish(self, now):
        self._publisher.publish(Clock(clock=joint_state(now).header.stamp))

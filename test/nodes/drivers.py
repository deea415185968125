"""A reactor driver with the habits of real ones, which a test can change while it runs."""

import math
import random
import time

from harness import BEST_EFFORT, JointState, joint_state
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray


class Driver:
    """Stamps advance by exactly one period per tick, so a busy machine cannot distort them."""

    def __init__(
        self,
        ros,
        rate=10,
        state="state",
        command="command",
        plain=False,
        sim_time=False,
        reliable=False,
    ):
        self.x = [0.2632, 0.6519]
        self.flow = 0.7583
        self.frozen = True  # until the first command, so that start-up time does not matter
        self.silent = self.paused = False
        self.messages = lambda now, c, t: [joint_state(now, concentration=c, temperature=t)]
        self.jitter, self.sent, self.flows = 0.0, {}, []
        self._period, self._random = round(1e9 / rate), random.Random(1)
        self._states = ros.node.create_publisher(
            JointState, state, 100 if reliable else BEST_EFFORT
        )
        self._clock = ros.node.create_publisher(Clock, "/clock", 10) if sim_time else None
        self._tick_at = time.time_ns()
        self.now = 1000 * 10**9 if sim_time else self._tick_at
        kind = Float64MultiArray if plain else JointState
        ros.node.create_subscription(kind, command, self._on_command, BEST_EFFORT)
        ros.repeat(self._tick)

    def _on_command(self, message):
        self.flow = (message.data if hasattr(message, "data") else message.position)[0]
        self.flows.append(self.flow)
        self.frozen = False

    def _tick(self):
        self._tick_at += self._period
        late = round(self._random.uniform(0, self.jitter) * self._period)
        time.sleep(max(self._tick_at + late - time.time_ns(), 0) / 1e9)
        if self.paused:
            return
        self.now += self._period
        if not self.frozen:
            c, t = self.x
            reaction, seconds = 300 * c * math.exp(-5 / t), self._period / 1e9
            heating = (0.3947 - t) / 20 + reaction - 0.117 * self.flow * (t - 0.3816)
            self.x = [c + seconds * ((1 - c) / 20 - reaction), t + seconds * heating]
        if self._clock is not None:
            self._clock.publish(Clock(clock=joint_state(self.now).header.stamp))
        self.sent[self.now + late] = tuple(self.x)
        for message in [] if self.silent else self.messages(self.now + late, *self.x):
            self._states.publish(message)

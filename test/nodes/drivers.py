"""Drivers with the habits of real ones, which a test can change while they run."""

import math
import queue
import random

import numpy as np
from harness import BEST_EFFORT, JointState, joint_state, wait_for
from sim_clock import SimClock
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool


def reactor_step(x, flow, seconds, k=300):
    c, t = x
    reaction = k * c * math.exp(-5 / t)
    heating = (0.3947 - t) / 20 + reaction - 0.117 * flow * (t - 0.3816)
    return [c + seconds * ((1 - c) / 20 - reaction), t + seconds * heating]


class Driver:
    """The reactor on simulated time. `sent` has its states by stamp; `timing` is `SimClock`'s."""

    def __init__(
        self, ros, rate=10, state="state", command="command", plain=False, reliable=False, k=300,
        **timing,
    ):  # fmt: skip
        self.x, self._k = [0.2632, 0.6519], k
        self.flow = 0.7583
        self.frozen = True  # until the first command, so that start-up time does not matter
        self.silent = False
        self.messages = lambda now, c, t: [joint_state(now, concentration=c, temperature=t)]
        self.jitter, self.sent, self.flows = 0.0, {}, []
        self._period, self._random = round(1e9 / rate), random.Random(1)
        self._states = ros.node.create_publisher(
            JointState, state, 100 if reliable else BEST_EFFORT
        )
        kind = Float64MultiArray if plain else JointState
        ros.node.create_subscription(kind, command, self._on_command, BEST_EFFORT)
        self.clock = SimClock(ros, rate, on_tick=self._tick, **timing)

    def _on_command(self, message):
        self.take((message.data if hasattr(message, "data") else message.position)[0])

    def take(self, flow):
        self.flow, self.frozen = flow, False
        self.flows.append(flow)

    def reset(self, x, messages):
        with self.clock.ticking:
            self.x, self.messages = x, messages

    def _tick(self, now):
        read_at = now - round(self._random.uniform(0, self.jitter) * self._period)
        if not self.frozen:
            self.x = reactor_step(self.x, self.flow, self._period / 1e9, self._k)
        self.sent[read_at] = tuple(self.x)
        for message in [] if self.silent else self.messages(read_at, *self.x):
            self._states.publish(message)


class ArmPhysics:
    """Two links with point masses, from Lagrange's equations, in steps of 10 ms and with noise."""

    LIMITS = np.array([[-1.7, 0.1, -1.5, -1.5], [1.7, 2.7, 1.5, 1.5]])

    def __init__(self):
        self.x, self.torque = np.array([0, math.pi / 2, 0, 0]), np.zeros(2)
        self.states, self._rng = [], np.random.default_rng(0)

    def advance(self):
        self.x = self.x + 0.01 * self._slope(self.x + 0.005 * self._slope(self.x))
        self.states.append(self.x)

    def read(self):
        return (self.x + self._rng.uniform(-0.002, 0.002, 4)).tolist()

    @property
    def tip(self):
        angles = np.cumsum(self.x[:2])
        return np.array([np.cos(angles), np.sin(angles)]) @ [0.5, 0.4]

    def kept_its_limits(self):
        states = np.array(self.states[:])
        return ((self.LIMITS[0] <= states) & (states <= self.LIMITS[1])).all()

    def _slope(self, x):
        (w1, w2), cos, sin = x[2:], 0.2 * math.cos(x[1]), 0.2 * math.sin(x[1])
        inertia = [[0.91 + 2 * cos, 0.16 + cos], [0.16 + cos, 0.16]]
        bias = sin * np.array([-2 * w1 * w2 - w2**2, w1**2]) + 0.2 * x[2:]
        return np.concatenate([x[2:], np.linalg.solve(inertia, self.torque - bias)])


class Arm(ArmPhysics):
    """Its driver, at 100 Hz of simulated time. A command acts 10 ms late."""

    def __init__(self, ros, publish):
        super().__init__()
        self._publish, self.torques, self.is_stuck = publish, [], False
        self.clock = SimClock(ros, rate=100, sample_time=0.05, on_tick=self._tick)

    def _tick(self, now):
        self.advance()
        if self.torques:
            self.torque = np.array(self.torques[-1])
        if not self.is_stuck:
            self._reading = self.read()
        self._publish(now, self._reading)


class Lockstep:
    """Sends a state, once, and returns its command."""

    def __init__(self, ros, state="state", command="command", kind=JointState, period=10**9):
        self._ros, self._period = ros, period
        self._states = ros.node.create_publisher(JointState, state, 10)
        self._commands, self._count = queue.Queue(), 0
        ros.node.create_subscription(kind, command, self._commands.put, 10)

    def connect(self):
        """DDS announces endpoints in order, and the node makes `hold` after its topics."""
        self._ros.call(SetBool, "hold", data=False)
        wait_for(self._states.get_subscription_count, "the feedback node")

    def exchange(self, message):
        if not self._count:
            self.connect()
        self._count += 1
        message.header.stamp = joint_state(self._count * self._period).header.stamp
        self._states.publish(message)
        return self._commands.get(timeout=120)

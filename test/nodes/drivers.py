"""Drivers with the habits of real ones, which a test can change while they run."""

import math
import queue
import random
import threading
import time

import numpy as np
from harness import BEST_EFFORT, JointState, joint_state, wait_for
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray


def reactor_step(x, flow, seconds, k=300):
    c, t = x
    reaction = k * c * math.exp(-5 / t)
    heating = (0.3947 - t) / 20 + reaction - 0.117 * flow * (t - 0.3816)
    return [c + seconds * ((1 - c) / 20 - reaction), t + seconds * heating]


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
        k=300,
    ):
        self.x, self._k = [0.2632, 0.6519], k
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
        self.take((message.data if hasattr(message, "data") else message.position)[0])

    def take(self, flow):
        self.flow, self.frozen = flow, False
        self.flows.append(flow)

    def _tick(self):
        self._tick_at += self._period
        late = round(self._random.uniform(0, self.jitter) * self._period)
        time.sleep(max(self._tick_at + late - time.time_ns(), 0) / 1e9)
        if self.paused:
            return
        self.now += self._period
        if not self.frozen:
            self.x = reactor_step(self.x, self.flow, self._period / 1e9, self._k)
        if self._clock is not None:
            self._clock.publish(Clock(clock=joint_state(self.now).header.stamp))
        self.sent[self.now + late] = tuple(self.x)
        for message in [] if self.silent else self.messages(self.now + late, *self.x):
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
    """Its driver, at 100 Hz.

    On simulated time it lets a command be 10 ms late and then waits, however busy the machine is.
    """

    def __init__(self, ros, publish, sim_time=False):
        super().__init__()
        self._publish, self.torques, self.is_stuck = publish, [], False
        self._now = 1000 * 10**9 if sim_time else time.time_ns()
        self._clock = ros.node.create_publisher(Clock, "/clock", 10) if sim_time else None
        self._commands = threading.Semaphore(0)
        self._ticks_left = math.inf
        ros.repeat(self._tick)

    def command(self, torque):
        self.torque = np.array(torque)
        self.torques.append(tuple(torque))
        self._commands.release()

    def _tick(self):
        self._now += 10**7
        if self._clock is None:
            time.sleep(max(self._now - time.time_ns(), 0) / 1e9)
        else:
            time.sleep(0 if self.torques else 0.03)  # the nodes need the processor to start
            self._ticks_left -= 1
            if self._commands.acquire(timeout=0.005 if self._ticks_left > 0 else 1):
                self._ticks_left = 5
            self._clock.publish(Clock(clock=joint_state(self._now).header.stamp))
        self.advance()
        if not self.is_stuck:
            self._reading = self.read()
        self._publish(self._now, self._reading)


class Lockstep:
    """Sends a state and returns its command. The stamp lets it repeat one that came too early."""

    def __init__(self, ros, state="state", command="command", kind=JointState, period=10**9):
        self._period = period
        self._states = ros.node.create_publisher(JointState, state, 10)
        self._commands, self._count = queue.Queue(), 0
        ros.node.create_subscription(kind, command, self._commands.put, 10)

    def exchange(self, message):
        self._count += 1
        message.header.stamp = joint_state(self._count * self._period).header.stamp

        def answer():
            self._states.publish(message)
            try:
                return self._commands.get(timeout=1)
            except queue.Empty:
                return None

        return wait_for(answer, "a command", 120)

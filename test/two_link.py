"""A robot for data/two_link.urdf, with physics of its own and the situations that real ones bring.

Both speed limits are 1 rad/s. Times are in seconds, and spans are (from, to).
"""

import functools
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from loop_runs import variant

from ocorg_ros import Setup

URDF = Path(__file__).with_name("data") / "two_link.urdf"
DT, FINE = 0.02, 20
MOVE = {1: (-0.5, 1.2)}
_OF_THE_RUN = ("enabled", "infer_standby", "cost", "steps", "sim.initial_state")


def within(t, span):
    return span[0] - 1e-9 <= t < span[1] - 1e-9


@dataclass
class Robot:
    start: tuple = (1.0, 0.5)
    targets: dict = field(default_factory=dict)
    seconds: float = 8
    braked: tuple = (0, 0)
    jogged: tuple = (0, 0)
    jog_speed: float = -0.3
    #: Seconds that the brakes take from full speed.
    braking: float = 0
    zeros: tuple = (0, 0)
    outage: tuple = (0, 0)
    frozen: tuple = (0, 0)
    noise: float = 0
    flicker: float = 0
    resolution: float = 0
    no_speed: bool = False
    most: tuple = (30, 10)
    friction: tuple = (0, 0)
    payload: float = 0
    late: int = 0
    seed: int = 1
    #: Whether the elbow's reading wraps at ±π.
    wraps: bool = False
    #: What the commands are. For a servo: the time by which it trails a ramp, its damping ratio
    #: and its error with the arm held level. The gain applies to efforts too.
    takes: str = "effort"
    lag: float = 0.06
    damping: float = 1
    gain: float | tuple = 1
    sag: float = 0

    def __post_init__(self):
        self.q, self.w, self.t = np.array(self.start, float), np.zeros(2), 0.0
        self.efforts, self.top_speed = np.zeros(2), 0.0
        self._rng, self._bit, self._last = np.random.default_rng(self.seed), 0, None
        self._on_the_way = []

    def read(self):
        errors = self._rng.uniform(-1, 1, 4)
        p, v = self.q + self.noise * errors[:2], self.w + 50 * self.noise * errors[2:]
        if self.wraps:
            p[1] = math.remainder(p[1], math.tau)
        if self.flicker:  # an encoder that toggles its last bit; speed by difference
            before, self._bit = self._bit, self._rng.integers(0, 2, 2) * self.flicker
            p, v = p + self._bit, v + (self._bit - before) / DT
        y = np.concatenate([p, 0 * v if self.no_speed else v])
        if self.resolution:
            steps = self.resolution * np.array([1, 1, 10, 10])
            y = steps * np.round(y / steps)
        if not within(self.t, self.frozen):
            self._last = y
        if within(self.t, self.outage):
            return np.nan * y
        return 0 * y if within(self.t, self.zeros) else self._last.copy()

    def step(self, u):
        self._on_the_way += [u] * (1 if self._on_the_way or self.t else 1 + self.late)
        wanted, most = np.multiply(self._on_the_way.pop(0), self.gain), np.array(self.most)
        self._wanted, self.efforts = wanted.tolist(), np.minimum(np.maximum(wanted, -most), most)
        if within(self.t, self.braked):
            slower = np.maximum(abs(self.w) - DT / max(self.braking, DT), 0) * np.sign(self.w)
            self.w = np.full(2, self.jog_speed) if within(self.t, self.jogged) else slower
            self.q = self.q + DT * self.w
        else:
            q, w, efforts, h = self.q.tolist(), self.w.tolist(), self.efforts.tolist(), DT / FINE
            for _ in range(FINE):  # on floats, since small arrays are slow
                w1, w2 = self._next_speeds(q, w, efforts, h)
                q, w = (q[0] + h * (w[0] + w1) / 2, q[1] + h * (w[1] + w2) / 2), (w1, w2)
                self.top_speed = max(self.top_speed, abs(w1), abs(w2))
            self.q, self.w = np.array(q), np.array(w)
        self.t = round(self.t + DT, 6)

    def _served(self, joint, q, w, h):
        """One joint's next speed under its servo."""
        angle = q[0] + q[1] if joint else q[0]
        wanted = self._wanted[joint] - self.sag * math.sin(angle)
        if self.takes == "velocity":
            return w[joint] + h * (wanted - w[joint]) / self.lag
        if self.wraps and joint:  # such a driver takes its commands by the short way too
            wanted = q[1] + math.remainder(wanted - q[1], math.tau)
        pole = 2 * self.damping / self.lag
        push = pole**2 * (wanted - q[joint])
        new = (w[joint] + h * push) / (1 + h * 2 * self.damping * pole)
        return math.copysign(max(abs(new) - h * pole**2 * self.friction[joint], 0), new)

    def _next_speeds(self, q, w, efforts, h):
        if self.takes != "effort":
            return self._served(0, q, w, h), self._served(1, q, w, h)
        (q1, q2), (w1, w2), load = q, w, self.payload
        a, b, c = 0.27 + 0.16 * load, 0.0325 + 0.09 * load, 0.06 + 0.12 * load
        own, coupling, side = a + b + 2 * c * math.cos(q2), b + c * math.cos(q2), c * math.sin(q2)
        det = own * b - coupling**2  # of the mass matrix [[own, coupling], [coupling, b]]
        inverse = i11, i12, i22 = b / det, -coupling / det, own / det
        outer = 9.81 * (0.15 + 0.3 * load) * math.sin(q1 + q2)
        inner = 9.81 * (0.8 + 0.4 * load) * math.sin(q1) + outer
        net1 = efforts[0] + side * (2 * w1 * w2 + w2**2) - 0.2 * w1 - inner
        net2 = efforts[1] - side * w1**2 - 0.2 * w2 - outer
        w1, w2 = w1 + h * (i11 * net1 + i12 * net2), w2 + h * (i12 * net1 + i22 * net2)
        if any(self.friction):
            w1, w2 = self._after_friction(w1, w2, inverse, h)
        return 0.0 if abs(w1) < 1e-9 else w1, 0.0 if abs(w2) < 1e-9 else w2

    def _after_friction(self, w1, w2, inverse, h):
        """Coulomb's, with the two impulses by projected Gauss-Seidel."""
        (i11, i12, i22), most1, most2 = inverse, h * self.friction[0], h * self.friction[1]
        impulse1 = impulse2 = 0.0
        for _ in range(12):
            first = min(max(impulse1 - w1 / i11, -most1), most1) - impulse1
            w1, w2, impulse1 = w1 + first * i11, w2 + first * i12, impulse1 + first
            second = min(max(impulse2 - w2 / i22, -most2), most2) - impulse2
            w1, w2, impulse2 = w1 + second * i12, w2 + second * i22, impulse2 + second
            if not (first or second):
                break
        return w1, w2


def tour(seed, **flaws):
    """From a random start to four random targets, with one of three levels of noise."""
    rng = np.random.default_rng(seed)
    start = tuple(rng.uniform(-1, 1, 2))
    targets = {time: tuple(rng.uniform(-1.5, 1.5, 2)) for time in (0.2, 3, 6, 9)}
    return Robot(start, targets, 12, noise=(0, 1e-5, 1e-4)[seed % 3], seed=seed, **flaws)


@dataclass
class Run:
    """Per sample, the angles after it and the mode; and all that the loop has said."""

    q: np.ndarray
    modes: list
    said: str
    top_speed: float

    def at(self, seconds):
        return self.q[round(seconds / DT) - 1]


@functools.cache
def _shared(**settings):
    return Setup({"model": str(URDF), "compile": "always"} | settings)


def arm_setup(takes="effort", **settings):
    """Setups that differ only in `_OF_THE_RUN` share their design and their compiled code."""
    own = {name: settings.pop(name) for name in _OF_THE_RUN if name in settings}
    settings |= {} if takes == "effort" else {"command_interface": takes}
    return variant(_shared(**settings), own) if own else _shared(**settings)


def play(robot, tells=(), **settings):
    """Against the controller in this process."""
    controller, target = arm_setup(robot.takes, **settings).controller(), None
    q, modes, said = [], [], {}
    while robot.t < robot.seconds:
        target = robot.targets.get(robot.t, target)
        if "enable" in tells:
            controller.enable(not within(robot.t, robot.braked))
        actual = robot.efforts if "inputs" in tells and robot.t else None
        robot.step(controller.command(robot.read()[: len(controller.system.sensors.names)], actual))
        if target is not None:
            controller.reveal(target)
        q.append(robot.q)
        modes.append(controller.mode.value)
        said |= dict.fromkeys([*controller.inner.warnings().values(), controller.blind])
    return Run(np.array(q), modes, " ".join(said), robot.top_speed)

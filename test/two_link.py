"""A robot for data/two_link.urdf, with physics of its own and the situations that real ones bring.

Both speed limits are 1 rad/s. Times are in seconds, and spans are (from, to).
"""

import functools
import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ocorg_ros import Setup

URDF = Path(__file__).with_name("data") / "two_link.urdf"
DT, FINE = 0.02, 20
MOVE = {1: (-0.5, 1.2)}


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
        p = self.q + self.noise * self._rng.uniform(-1, 1, 2)
        v = self.w + 50 * self.noise * self._rng.uniform(-1, 1, 2)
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
        self.command = np.asarray(self._on_the_way.pop(0))
        self.efforts = np.clip(self.command * self.gain, -np.array(self.most), self.most)
        if within(self.t, self.braked):
            slower = np.maximum(abs(self.w) - DT / max(self.braking, DT), 0) * np.sign(self.w)
            self.w = np.full(2, self.jog_speed) if within(self.t, self.jogged) else slower
            self.q = self.q + DT * self.w
        else:
            q, w, efforts, h = self.q.tolist(), self.w.tolist(), self.efforts.tolist(), DT / FINE
            for _ in range(FINE):  # on floats, since small arrays are slow
                new = self._next_speeds(q, w, efforts, h)
                q, w = [q[j] + h * (w[j] + new[j]) / 2 for j in (0, 1)], new
                self.top_speed = max(self.top_speed, *map(abs, new))
            self.q, self.w = np.array(q), np.array(w)
        self.t = round(self.t + DT, 6)

    def _served(self, q, w, h):
        wanted = self.gain * self.command - self.sag * np.sin(np.cumsum(q))
        if self.takes == "velocity":
            return w + h * (wanted - w) / self.lag
        if self.wraps:  # such a driver takes its commands by the short way too
            wanted[1] = q[1] + math.remainder(wanted[1] - q[1], math.tau)
        pole = 2 * self.damping / self.lag
        push = pole**2 * (wanted - q)
        new = (w + h * push) / (1 + h * 2 * self.damping * pole)
        return np.sign(new) * np.maximum(abs(new) - h * pole**2 * np.array(self.friction), 0)

    def _next_speeds(self, q, w, efforts, h):
        if self.takes != "effort":
            return self._served(q, w, h).tolist()
        (q1, q2), load = q, self.payload
        a, b, c = 0.27 + 0.16 * load, 0.0325 + 0.09 * load, 0.06 + 0.12 * load
        own, coupling, side = a + b + 2 * c * math.cos(q2), b + c * math.cos(q2), c * math.sin(q2)
        det = own * b - coupling**2  # of the mass matrix [[own, coupling], [coupling, b]]
        inverse = [[b / det, -coupling / det], [-coupling / det, own / det]]
        outer = 9.81 * (0.15 + 0.3 * load) * math.sin(q1 + q2)
        weight = [9.81 * (0.8 + 0.4 * load) * math.sin(q1) + outer, outer]
        coriolis = [-side * (2 * w[0] * w[1] + w[1] ** 2), side * w[0] ** 2]
        net = [efforts[j] - coriolis[j] - 0.2 * w[j] - weight[j] for j in (0, 1)]
        new = [w[j] + h * (inverse[j][0] * net[0] + inverse[j][1] * net[1]) for j in (0, 1)]
        impulses = [0.0, 0.0]
        for j in [0, 1] * (12 if any(self.friction) else 0):  # Coulomb's, by Gauss-Seidel
            most = h * self.friction[j]
            change = min(max(impulses[j] - new[j] / inverse[j][j], -most), most) - impulses[j]
            new[0] += change * inverse[0][j]
            new[1] += change * inverse[1][j]
            impulses[j] += change
        return [0.0 if abs(speed) < 1e-9 else speed for speed in new]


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


def play(robot, tells=(), **settings):
    """Against the controller in this process."""
    settings |= {} if robot.takes == "effort" else {"command_interface": robot.takes}
    controller, target, q, modes, said = _shared(**settings).controller(), None, [], [], {}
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

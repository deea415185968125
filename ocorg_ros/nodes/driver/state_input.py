"""The feedback's view of its sensors: when there is a sample, and what is wrong with them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.clock import LoopClock
from ocorg_ros.nodes.driver.graph import SECONDS_TO_DISCOVER
from ocorg_ros.nodes.driver.readers import Readers
from ocorg_ros.nodes.driver.routes import sensor_wires
from ocorg_ros.nodes.driver.sampler import LockstepSampler, Sample, Sampler
from ocorg_ros.nodes.driver.takeover import Takeover
from ocorg_ros.nodes.health import WARN
from ocorg_ros.nodes.wiring import NANOSECONDS

#: How long an overdue sample waits for a reading that may be queued already.
_SECONDS_TO_CONFIRM = 0.002


class StateInput:
    """Calls `on_sample` with each sample and the steady time at which it was complete.

    A sample's y holds the states and outputs, and `disturbances_at` the rest.
    """

    def __init__(
        self, node: LoopNode, takeover: Takeover, on_sample: Callable[[Sample, float], None]
    ) -> None:
        self._takeover = takeover
        self._node, self._on_sample, settings = node, on_sample, node.settings
        sensors = node.setup.sensors
        self._names = [*sensors.states, *sensors.outputs]
        self._index = {name: index for index, name in enumerate(self._names)}
        self._held = dict.fromkeys(sensors.disturbances, math.nan)
        self._schedule = node.setup.schedule if self._held else None
        self._scheduled = self._schedule.disturbance_columns if self._schedule else []
        self._sampler = (LockstepSampler if node.lockstep else Sampler)(
            len(self._names), node.period, settings["state_timeout"], settings["sensor_timeout"]
        )
        self.clock = LoopClock(node)
        self._now = time.monotonic_ns if node.lockstep else self.clock.now
        # In lock-step the stamps run ahead of every clock.
        seconds = 0 if node.lockstep else settings["max_state_age"]
        self._max_age = seconds * NANOSECONDS or math.inf
        self._rejected: dict[str, str] = {}
        self._opened, self._opened_steady = 0, math.inf
        self._confirm_at = math.inf
        self.has_sampled = False
        # One subscription per topic, so that what comes in one message counts for one sample.
        wires, held = sensor_wires(node.setup) | takeover.wires, {*self._held, *takeover.wires}
        self.readers = Readers(node, wires, self._on_values, held)

    def open(self, with_latest: bool) -> None:
        """Begin. Until now it has only measured the sensors' rates."""
        self._opened, self._opened_steady = self._now(), time.monotonic()
        self._sampler.open(self._opened, with_latest)
        self._emit(self._opened, time.monotonic())

    def poll(self, steady: float) -> float:
        """Make the sample that is overdue; return the steady time of the next deadline."""
        now = self._now()
        if (left := self._sampler.deadline - now) > 0:
            self._confirm_at = math.inf
            woken_by_clock = self.clock.is_simulated and not self._node.lockstep
            return math.inf if woken_by_clock else steady + left / NANOSECONDS
        # If this process was held up, the reading may wait in its queue. Look there first.
        self._confirm_at = min(self._confirm_at, steady + _SECONDS_TO_CONFIRM)
        if steady < self._confirm_at:
            return self._confirm_at
        self._confirm_at = math.inf
        self._emit(now, steady, is_overdue=True)
        return steady

    def disturbances_at(self, step: int) -> list[float]:
        """The latest readings; where none has come, the cost file's column, or else NaN."""
        if self._schedule is None or not self._scheduled:
            return list(self._held.values())
        names = self._node.plant.disturbance_names
        planned = dict(zip(names, self._schedule.disturbances_at(step).tolist(), strict=True))
        return [value if value == value else planned[name] for name, value in self._held.items()]

    def fails_to_start(self) -> bool:
        """Whether the first sample is so late that something is wrong."""
        if self.has_sampled or time.monotonic() < self._opened_steady + SECONDS_TO_DISCOVER:
            return False
        # Where something has come, the rest may only be slow.
        may_be_slow = len(self._unheard()) < len(self._names) and not self._faults(self._names)
        patience = self._node.settings["sensor_timeout" if may_be_slow else "state_timeout"]
        return self._now() - self._opened > patience * self._node.period

    def why_silent(self, silent: list[int]) -> str:
        """The likeliest reason that these sensors, or before the first sample any, give nothing."""
        names = [self._names[index] for index in silent] or self._unheard() or self._names
        if faults := self._faults(names):
            return faults[0]
        reader = self.readers.reader_of(names[0])
        sensor = self._sampler.sensors[self._index[names[0]]]
        names = [name for name in names if name in reader.wires]
        if sensor.valid_at is None or not self._node.count_publishers(reader.full_name):
            return f"No state: {reader.why_unheard(names)}"
        which = f"the reading of {', '.join(names)} on {reader.full_name}"
        if sensor.is_too_slow:
            samples = sensor.last_gap / self._node.period
            return (
                f"Slow sensor: {which} comes only every {sensor.last_gap / NANOSECONDS:.3g} s. "
                f"Speed it up, or raise sensor_timeout above {samples:.0f}."
            )
        return (
            f"Stale state: {which} has stopped or slowed down, or its stamp has stopped. Check the "
            "driver and the network."
        )

    def check(self) -> None:
        node = self._node
        self.readers.check()
        if time.monotonic() < self._opened_steady + SECONDS_TO_DISCOVER:
            return
        if not self.has_sampled and not self.fails_to_start() and self._unheard():
            node.health.report("start", WARN, f"Waiting. {self.why_silent([])}", 0.6)
        self._check_disturbances()
        self._takeover.check(self.readers)
        spacing = min(sensor.usual_gap for sensor in self._sampler.sensors)
        if node.settings["state_timeout"] * node.period < spacing < math.inf:
            node.health.report(
                "rate",
                WARN,
                f"Slow sensor: even the fastest comes only every {spacing / NANOSECONDS:.3g} s, "
                f"and a sample takes {node.plant.sample_time:g} s. In between, the loop steers by "
                "the model alone.",
            )

    def _check_disturbances(self) -> None:
        for name, value in self._held.items():
            reader = self.readers.reader_of(name)
            if name in reader.invalid:
                text = f"Invalid disturbance: {reader.invalid[name]}. Its last value holds."
            elif value != value and name not in self._scheduled:
                text = f"No {name} yet, so the model's value holds: {reader.why_unheard([name])}"
            else:
                continue
            self._node.health.report(f"disturbance {name}", WARN, text, 0.6)

    def _on_values(self, stamp: int, values: dict[str, float]) -> None:
        arrived, readings = time.monotonic(), []
        for name, value in values.items():
            if name in self._index:
                readings.append((self._index[name], value))
            elif name in self._takeover.wires:
                self._takeover.take(name, value)
            elif value == value:
                self._held[name] = value
        if not readings:
            return
        ros_time = self._node.ros_time()
        if stamp and abs(ros_time - stamp) > self._max_age:
            self._rejected |= dict.fromkeys(values, _clock_problem(ros_time - stamp))
            return
        for name in values if self._rejected else ():
            self._rejected.pop(name, None)
        now = self._now()
        self._sampler.add(readings, stamp or ros_time, now, stamped=stamp != 0)
        self._emit(now, arrived)

    def _emit(self, now: int, steady: float, is_overdue: bool = False) -> None:
        if (sample := self._sampler.take(now, is_overdue)) is not None:
            self.has_sampled = True
            self._on_sample(sample, steady)

    def _unheard(self) -> list[str]:
        pairs = zip(self._names, self._sampler.sensors, strict=True)
        return [name for name, sensor in pairs if sensor.valid_at is None]

    def _faults(self, names: list[str]) -> list[str]:
        faults = [self._rejected[name] for name in names if name in self._rejected]
        for name in names:
            if invalid := self.readers.reader_of(name).invalid.get(name):
                faults.append(f"Invalid state: {invalid}. Check the sensor and the driver.")
        return faults


def _clock_problem(age: int) -> str:
    return (
        f"Stale state or clock mismatch: its stamp is {abs(age) / NANOSECONDS:.3g} s "
        f"{'behind' if age > 0 else 'ahead of'} this node's clock. Set use_sim_time alike "
        "everywhere, synchronise the clocks, send zero stamps, or raise max_state_age."
    )

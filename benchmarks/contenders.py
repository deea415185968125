"""Loops, and bare rclpy nodes with the same hops, whose plant is played and timed here."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from functools import cached_property

import psutil
import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from benchmarks.processes import OCORG_RUN, started
from ocorg_ros import Setup
from ocorg_ros.models import cstr
from ocorg_ros.nodes.direct_executor import DirectExecutor
from ocorg_ros.nodes.wiring import stamp_of, vector_message

#: The nodes of each bare loop.
BARE = {"echo": ["echo"], "relays": ["feedback", "governor"]}


class Contender:
    """The reactor, for the loop in the namespace `name`. A bare loop's commands are only timed.

    It has the direct executor, so that it adds little to either loop's time.
    """

    def __init__(self, name: str, runs: list[psutil.Process]) -> None:
        self._runs, self._obeys, self._plant = runs, name not in BARE, Setup().plant
        self._x = self._plant.initial_state.tolist()
        self._sent: tuple[int, float] | None = None
        self.latencies: list[float] = []
        self.count = 0
        self._node = node = rclpy.create_node("probe", namespace=name)
        self._out = node.create_publisher(JointState, "state", qos_profile_sensor_data)
        node.create_subscription(JointState, "command", self._on_command, qos_profile_sensor_data)
        self._executor = DirectExecutor()
        self._executor.add_node(node)

    def exchange(self, stamp: int, seconds: float) -> None:
        """Send the state, and wait at most this long for its command."""
        message = vector_message(stamp, self._plant.state_names, self._x)
        self._sent, self.count = (stamp, began := time.perf_counter()), self.count + 1
        self._out.publish(message)
        while self._sent and (left := began + seconds - time.perf_counter()) > 0:
            self._executor.spin_once(left)

    def take_turn(self, seconds: float) -> None:
        """One exchange, until the clock's next multiple of this time."""
        end = (time.monotonic() // seconds + 1) * seconds
        self.exchange(time.time_ns(), end - time.monotonic())
        time.sleep(max(end - time.monotonic(), 0))

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _on_command(self, message: JointState) -> None:
        now, plant = time.perf_counter(), self._plant
        if self._sent and self._sent[0] == stamp_of(message):
            self.latencies.append(now - self._sent[1])
            slopes = cstr.derivative(self._x, message.position, plant.par)
            moved = [x + plant.sample_time * d for x, d in zip(self._x, slopes, strict=True)]
            self._x, self._sent = moved if self._obeys else self._x, None

    @cached_property
    def nodes(self) -> list[psutil.Process]:
        """Without `ocorg run` itself. Ask once they have answered."""
        return [node for run in self._runs for node in run.children() or [run]]

    def cpu_seconds(self) -> float:
        """By the clock that Linux keeps for each process, since psutil counts only hundredths."""
        return sum(time.clock_gettime(~node.pid << 3 | 2) for node in self.nodes)

    def check(self) -> None:
        if any(run.status() == psutil.STATUS_ZOMBIE for run in self._runs):
            raise SystemExit("A loop does not run. Set VERBOSE=1 to see its log.")


@contextlib.contextmanager
def contest(names: list[str], words: list[str]) -> Iterator[dict[str, Contender]]:
    """Starts the loops `composed` and `separate` with these settings, and the bare ones."""
    with contextlib.ExitStack() as stack:
        contenders = {}
        for name in names:
            own = [f"namespace:={name}", f"composed:={name == 'composed'}", *words]
            commands = [
                [sys.executable, "-m", "benchmarks.bare_relay", role, name]
                for role in BARE.get(name, ())
            ] or [[*OCORG_RUN, "plant:=external", "steps:=0", *own]]
            runs = [stack.enter_context(started(*item, apart=True)) for item in commands]
            contenders[name] = Contender(name, [psutil.Process(run.pid) for run in runs])
            stack.callback(contenders[name].close)
        yield contenders

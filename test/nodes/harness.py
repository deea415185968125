"""Starts real node processes, and watches them from a real rclpy node."""

import collections
import contextlib
import json
import os
import posixpath
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import domains
import numpy as np
import psutil
import pytest

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402
from std_msgs.msg import String  # noqa: E402

from ocorg_ros.topics import Tag  # noqa: E402

ROOT = Path(__file__).parents[2]
OK, WARN, ERROR = 0, 1, 2
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A shell's background job ignores Ctrl-C, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def base_environment():
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "PYTHONPATH": path}


def wait_for(condition, what="the condition", seconds=120):
    """Polls, so that a slow machine makes a test slower and not wrong."""
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def stamp(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def values(message):
    return dict(zip(message.name, message.position, strict=False))


def estimate(applied, plant):
    return np.array([values(applied)[f"estimated.{name}"] for name in plant.state_names])


def tag(message):
    return Tag.parse(message.header.frame_id)


def session(message):
    """Differs from one feedback process to the next."""
    return tag(message).ticket.partition("-")[0]


def is_governed(message):
    return tag(message).mode in ("tracking", "limiting")


def joint_state(nanoseconds, **named):
    message = JointState(name=list(named), position=[float(item) for item in named.values()])
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
    return message


class Started:
    """A process with its output in files."""

    def __init__(self, command, environment, stem, cwd, fork_server=None):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        words = list(map(str, command))
        with self._out.open("w") as out, self._err.open("w") as err:
            if fork_server:
                self.process = fork_server.start(words, environment, self._out, self._err, cwd)
            else:
                self.process = subprocess.Popen(
                    words, env=environment, stdout=out, stderr=err, cwd=cwd, start_new_session=True
                )
        self.seen, self.segments = set(), set()

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    def children(self):
        with contextlib.suppress(psutil.Error):
            self.seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return [child for child in self.seen if is_alive(child)]

    def node(self, role):
        """The process that plays this role now, or None."""
        with contextlib.suppress(psutil.Error):
            for child in self.children():
                if role in (child.name(), *child.cmdline()[3:4]):
                    self.segments.update(domains.segment_files(child))  # it is about to be killed
                    return child
        return None

    def alive(self):
        own = []
        if self.process.poll() is None:
            own = [psutil.Process(self.process.pid)]
        return own + self.children()

    def wait(self, seconds=300):
        def has_ended():
            self.children()  # noted while they can be found
            with contextlib.suppress(subprocess.TimeoutExpired):
                return self.process.wait(0.2) is not None

        wait_for(has_ended, "its end", seconds)
        return self.process.returncode

    def interrupt(self):
        """Ctrl-C, which goes to the whole process group."""
        self.children()
        os.killpg(self.process.pid, signal.SIGINT)
        return self.wait()

    def kill(self):
        processes = self.alive()
        for process in processes:
            self.segments.update(domains.segment_files(process))
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()
        wait_for(lambda: not any(map(is_alive, processes)), "the killed processes' end")

    def describe(self):
        lines = [f"$ {' '.join(self.process.args)[:500]}", f"exit status: {self.process.poll()}"]
        for process in self.alive():
            with contextlib.suppress(psutil.Error):
                name = " ".join(process.cmdline()[2:4]) or process.name()
                seconds = sum(process.cpu_times()[:2])
                lines.append(f"{name[:50]!r} is {process.status()} after {seconds:.1f} s of CPU")
        return "\n".join([*lines, self.output, self.log])


def is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Domain:
    def __init__(self, folder, fork_server):
        self.folder, number = Path(folder), domains.claim()
        self.environment = base_environment() | {
            "ROS_DOMAIN_ID": str(number),
            "TMPDIR": str(folder),
        }
        self._fork_server, self._clients = fork_server, {}
        self._number, self._started, self._node = number, [], None
        self._done = threading.Event()
        self._threads, self._nodes = [], []
        self.statuses = collections.defaultdict(list)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._done.set()
        for started in self._started:
            if started.process.poll() is None:
                started.children()  # noted now, since `ros2 launch` leaves them behind on SIGTERM
                started.process.terminate()
                started.process.send_signal(signal.SIGCONT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    started.process.wait(15)
            started.kill()
        for thread in self._threads:
            thread.join()
        for node in self._nodes:
            node.destroy_node()
            node.context.try_shutdown()
        segments = [path for started in self._started for path in started.segments]
        for path in segments + domains.port_files(self._number):
            path.unlink(missing_ok=True)

    def describe(self):
        """What a failure's report needs: the processes with their logs, and the nodes' statuses."""
        parts = [f"ROS_DOMAIN_ID={self._number}", *(item.describe() for item in self._started)]
        if self._node is None:
            _ = self.node
            time.sleep(3)  # for DDS to introduce the probe
        parts.append(f"nodes: {sorted(self.node.get_node_names())}")
        parts += [f"{name}: {seen[-1]}" for name, seen in list(self.statuses.items()) if seen]
        return "\n".join(parts)

    def start(self, *command, cwd=ROOT, fork_server=None):
        self._clients.clear()  # a new server has yet to discover them
        stem = self.folder / f"process{len(self._started)}"
        self._started.append(Started(command, self.environment, stem, cwd, fork_server))
        return self._started[-1]

    def fork(self, module, *words, cwd=ROOT):
        """`python -m MODULE`, without the time for its imports."""
        command = (sys.executable, "-m", module, *words)
        return self.start(*command, cwd=cwd, fork_server=self._fork_server)

    def run(self, *words):
        return self.fork("ocorg_ros", "run", *words)

    def run_unforked(self, *words):
        """With a new interpreter for `ocorg run` and for each node, as users have it."""
        return self.start(sys.executable, "-m", "ocorg_ros", "run", *words)

    def send(self, *words):
        """The exit status of `ocorg send`, and what it said."""
        process = self.fork("ocorg_ros", "send", "--timeout", "60", *words)
        return process.wait(), process.output + process.log

    def start_node(self, role, *settings, remap=()):
        """One node on its own, as `ros2 run` starts it."""
        words = [word for item in settings for word in ("-p", item)]
        words += [word for item in ("__ns:=/ocorg", *remap) for word in ("-r", item)]
        return self.fork("ocorg_ros.nodes.main", role, "--ros-args", *words)

    @contextlib.contextmanager
    def without(self, run, role, how=signal.SIGKILL):
        """Kills or freezes a process, and lets it come back only when the block ends."""
        process = run.node(role)
        if how == signal.SIGSTOP:
            process.suspend()
            yield
            process.resume()
            return
        run.process.send_signal(signal.SIGSTOP)
        process.kill()
        wait_for(lambda: not is_alive(process), "its end")
        self._clients.clear()
        yield
        run.process.send_signal(signal.SIGCONT)
        wait_for(lambda: run.node(role), "its respawn")

    @property
    def node(self):
        """The probe, in the namespace /ocorg."""
        if self._node is None:
            self._node = self._new_node("probe", "ocorg")
            self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_status, 100)
            executor = SingleThreadedExecutor(context=self._node.context)
            executor.add_node(self._node)
            self.repeat(lambda: executor.spin_once(timeout_sec=0.05))
        return self._node

    def other_node(self, name):
        """A further participant in the graph. Nothing spins it."""
        return self._new_node(name, "/")

    def _new_node(self, name, namespace):
        context = rclpy.Context()
        no_signals = {"signal_handler_options": SignalHandlerOptions.NO}
        rclpy.init(args=[], context=context, domain_id=self._number, **no_signals)
        options = {"start_parameter_services": False, "enable_rosout": False}
        self._nodes.append(rclpy.create_node(name, namespace=namespace, context=context, **options))
        return self._nodes[-1]

    def repeat(self, action):
        """Call it over and over in a thread, until the test ends."""

        def loop():
            while not self._done.is_set():
                action()

        self._threads.append(threading.Thread(target=loop, daemon=True))
        self._threads[-1].start()

    def listen(self, topic, kind=JointState, qos=1000):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def await_presence(self, role, keep=lambda said: True, namespace=""):
        """Waits for a node's `presence`, on a new subscription.

        DDS announces endpoints in order, so the node then knows all earlier ones of the probe.
        """
        heard = self.listen(posixpath.join(namespace, "presence"), String, LATCHED)

        def is_there():
            said = (json.loads(message.data) for message in heard[:])
            return any(item["role"] == role and keep(item) for item in said)

        wait_for(is_there, f"the presence of {role}")

    def await_handover(self, applied):
        """Until the planner offers this sample to a feedback node that restarts."""
        step = f"step={tag(applied).step} "
        self.await_presence("planner", lambda said: step in str(said["estimate"]))

    def call(self, kind, name, **request):
        """`name` is NODE/SERVICE, or a service of the feedback node."""
        if name not in self._clients:
            client = self._clients[name] = self.node.create_client(kind, name)
            # A reply is lost if the server has not yet discovered the client.
            namespace, role = posixpath.split(posixpath.dirname(name))
            self.await_presence(role or "feedback", namespace=namespace)
            wait_for(client.service_is_ready, name)
        future = self._clients[name].call_async(kind.Request(**request))
        wait_for(future.done, f"a reply from {name}")
        return future.result()

    def await_status(self, node, level=None, text="", ever=False, **figures):
        """The node's next status with this level, text and figures; with `ever`, its first.

        That is for a warning of a single event, which may have expired by now.
        """
        _ = self.node
        statuses = self.statuses[node if node.startswith("/") else f"/ocorg/{node}"]
        known = 0 if ever else len(statuses)
        wanted = figures | ({} if level is None else {"level": level})

        def found():
            fitting = (item for item in statuses[known:] if wanted.items() <= item.items())
            return next((item for item in fitting if text in item["message"]), None)

        return wait_for(found, f"{wanted} with {text!r} from {node}")

    def _on_status(self, message):
        for status in message.status:
            figures = {item.key: item.value for item in status.values}
            self.statuses[status.name].append(
                figures | {"level": ord(status.level), "message": status.message}
            )


def await_more(messages, count, keep=lambda message: True):
    """The next `count` messages that are worth keeping."""
    known = len(messages)
    wait_for(lambda: sum(map(keep, messages[known:])) >= count, f"{count} more messages")
    return list(filter(keep, messages[known:]))

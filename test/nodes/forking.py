"""A fork server: it runs `python -m MODULE ...` in a fork of a process that has done the imports.

Imports are most of what a node's start costs. Each node is still a process of its own, which runs
its `__main__` and joins DDS by itself. `Domain.start` gives a new interpreter instead.
"""

import contextlib
import gc
import importlib
import inspect
import json
import logging
import os
import pkgutil
import runpy
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import types
from pathlib import Path

_IMPORTED = (
    *(f"ocorg_ros.cli.{name}" for name in ("main", "run", "send")),
    *(f"ocorg_ros.nodes.{name}" for name in ("feedback", "governor", "planner", "plant")),
    *(f"ocorg_ros.nodes.{name}" for name in ("cost_source", "recorder", "runner", "sender")),
    *("ocorg_ros.analysis", "numpy.random", "rosidl_generator_py", "rclpy.experimental"),
    *("scipy.linalg", "scipy.optimize", "rosbags.rosbag2", "rosbags.typesys.stores.ros2_jazzy"),
    *("ocorg_ros.design.build", "ocorg_ros.design.checks.verification", "ocorg_ros.models.cstr"),
)
_MESSAGES = (
    "sensor_msgs.msg.JointState",
    "diagnostic_msgs.msg.DiagnosticArray",
    "rcl_interfaces.msg.ParameterEvent",
    "std_srvs.srv.SetBool",
    "rosgraph_msgs.msg.Clock",
)


class Process:
    """The part of `subprocess.Popen` that the tests and the supervisor use."""

    def __init__(self, args, pid, reap):
        self.args, self.pid, self.returncode, self._reap = args, pid, None, reap

    def poll(self):
        if self.returncode is None:
            self.returncode = self._reap(self.pid)
        return self.returncode

    def wait(self, timeout=3600):
        end = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > end:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class Server:
    """The test's end. One line of JSON asks, and one answers."""

    def __init__(self, environment):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = subprocess.Popen(
            [sys.executable, __file__], env=environment, text=True, **pipes
        )

    def start(self, args, environment, out, err, cwd):
        pid = self._ask("start", args, dict(environment), str(out), str(err), str(cwd))
        return Process(args, pid, lambda pid: self._ask("reap", pid))

    def close(self):
        self._server.communicate()

    def _ask(self, *request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())


def _serve():
    for name in _IMPORTED:
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    for name in _MESSAGES:
        pkgutil.resolve_name(name).__class__.__import_type_support__()
    inspect.getmodule(inspect.currentframe())  # fills the cache that each node fills
    supervisor = sys.modules["ocorg_ros.launching.supervisor"]
    supervisor.subprocess = types.SimpleNamespace(**vars(subprocess) | {"Popen": _start_node})
    gc.freeze()
    for line in sys.stdin:
        action, *arguments = json.loads(line)
        print(json.dumps({"start": _start, "reap": _reap}[action](*arguments)), flush=True)


def _start(args, environment, out, err, cwd):
    with open(out, "a") as output, open(err, "a") as errors:
        return _fork(args, environment, output.fileno(), errors.fileno(), cwd)


def _start_node(args, *, env, stdin, stdout, pass_fds, start_new_session):
    """For `ocorg run`, whose nodes are then forks of it."""
    if args[:2] != [sys.executable, "-m"]:
        options = {"pass_fds": pass_fds, "start_new_session": start_new_session}
        return subprocess.Popen(args, env=env, stdin=stdin, stdout=stdout, **options)
    return Process(args, _fork(args, env, stdout, 2, os.getcwd(), pass_fds), _reap)


def _reap(pid):
    ended, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


def _fork(args, environment, out, err, cwd, kept=()):
    if pid := os.fork():
        return pid
    status = 1
    try:
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (out, 1), (err, 2)):
            os.dup2(source, target)
        _close_files(kept)
        os.chdir(cwd)
        os.environ.clear()
        os.environ.update(environment)
        tempfile.tempdir, sys.path[0], sys.argv = None, cwd, args[2:]
        log = logging.getLogger("ocorg")
        log.handlers, log.filters, log.propagate = [], [], True
        log.setLevel(logging.NOTSET)
        Path("/proc/self/comm").write_text(args[3])  # the role; the command line stays the server's
        runpy.run_module(args[2], run_name="__main__")
        status = 0
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


def _close_files(kept):
    """Compiled code is loaded by its descriptor's number, so those must not be used again."""
    for path in list(Path("/proc/self/fd").iterdir()):
        with contextlib.suppress(OSError):
            if int(path.name) not in (0, 1, 2, *kept) and "memfd:" not in os.readlink(path):
                os.close(int(path.name))


if __name__ == "__main__":
    _serve()

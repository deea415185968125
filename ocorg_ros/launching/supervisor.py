"""Runs the loop's processes without `launch`: starts, respawns and stops them."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ocorg_ros.errors import InputError
from ocorg_ros.launching import status_pipe
from ocorg_ros.launching.discovery import node_environment, open_discovery_notice
from ocorg_ros.launching.processes import COMPOSED, RESPAWN_DELAY, Process

_SECONDS_TO_STOP = 10.0
_CRASHES_TO_GIVE_UP = 3
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_log = logging.getLogger("ocorg.supervisor")  # its warnings may repeat


@dataclass
class _Child:
    process: Process
    handle: subprocess.Popen[bytes] | None = None
    start_at: float | None = 0.0
    restarts: int = 0
    crashes: int = 0


class Supervisor:
    """`exit_status` is 0, or 1 after a failure or a broken constraint, or 2 after bad input.

    Args:
        processes: What to run.
        gives_up: Whether a node that keeps crashing ends the run. Not on hardware, where the
            other nodes are what keeps the plant safe.
        environment: Variables to add for the processes.
    """

    def __init__(
        self, processes: list[Process], gives_up: bool, environment: dict[str, str]
    ) -> None:
        self._children = [_Child(process) for process in processes]
        self._gives_up = gives_up
        self._reader = status_pipe.StatusReader()
        self._environment = node_environment(os.environ) | environment
        self._environment[status_pipe.VARIABLE] = str(self._reader.write_end)
        self._stopping = False
        self.statuses = self._reader.latest
        self.exit_status = 0

    def run(self, on_status: Callable[[], None]) -> None:
        """Return when the run has ended, or on Ctrl-C, with every process gone."""
        if notice := open_discovery_notice(os.environ):
            _log.warning(notice)
        with self._catching_signals():
            try:
                while not self._stopping and any(
                    c.handle or c.start_at is not None for c in self._children
                ):
                    for child in self._children:
                        self._check_child(child)
                    self._reader.wait(0.05)
                    on_status()
            finally:
                self._stop_all()
                self._reader.wait(0)
                self._reader.close()

    def _check_child(self, child: _Child) -> None:
        if child.start_at is not None and time.monotonic() >= child.start_at:
            child.start_at, child.handle = None, self._start(child.process)
        if child.handle is None or (status := child.handle.poll()) is None:
            return
        child.handle, role = None, child.process.role.replace(COMPOSED, "composed process")
        if child.process.ends_run(status, child.restarts):
            self._note_final(status)
            self._stopping = True
            return
        child.crashes += status > 0
        how = f"by {signal.Signals(-status).name}" if status < 0 else f"with status {status}"
        if self._gives_up and child.crashes >= _CRASHES_TO_GIVE_UP:
            _log.error("The %s keeps failing; its messages are above. Stopping.", role)
            self.exit_status, self._stopping = 1, True
        elif child.process.respawns:
            _log.warning("The %s ended %s. Starting it again.", role, how)
            child.restarts, child.start_at = child.restarts + 1, time.monotonic() + RESPAWN_DELAY
        else:
            _log.error("The %s ended %s. The bag holds what came before.", role, how)
            self.exit_status = 1
            self._stopping = self._stopping or "step" not in self.statuses.get("feedback", {})

    def _start(self, process: Process) -> subprocess.Popen[bytes]:
        is_quiet = process.settings_file and not _log.isEnabledFor(logging.INFO)
        return subprocess.Popen(
            process.command + (["--log-level", "warn"] if is_quiet else []),
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=2,  # standard output is kept for the result
            pass_fds=[self._reader.write_end],
            start_new_session=True,  # Ctrl-C reaches only us, and we stop them
        )

    def _note_final(self, status: int) -> None:
        if status == InputError.exit_status:
            self.exit_status = status
        elif status > 0:
            self.exit_status = max(self.exit_status, 1)

    def _stop_all(self) -> None:
        running = [(child.process, child.handle) for child in self._children if child.handle]
        for process, handle in running:
            # Python turns an early SIGINT into a traceback, but `ros2 bag` needs that signal.
            handle.send_signal(signal.SIGINT if process.command[0] == "ros2" else signal.SIGTERM)
            handle.send_signal(signal.SIGCONT)
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for process, handle in running:
            try:
                self._note_final(handle.wait(max(deadline - time.monotonic(), 0.1)))
            except subprocess.TimeoutExpired:
                _log.warning("The %s did not stop in time, and was killed.", process.role)
                handle.kill()
                handle.wait()

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def stop(*_: object) -> None:
            self._stopping = True

        previous = {number: signal.signal(number, stop) for number in _STOP_SIGNALS}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

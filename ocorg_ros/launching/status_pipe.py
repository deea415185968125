"""A pipe from the nodes to `ocorg run`, for its progress bar. Its closing tells them it is gone."""

from __future__ import annotations

import contextlib
import json
import os
import select
from collections.abc import Mapping
from typing import TypedDict

VARIABLE = "OCORG_STATUS_PIPE"
_LONGEST_CAUSE = 500  # keeps a line short enough to be written in one piece


class Status(TypedDict, total=False):
    """What the launcher reads of a node's status. The counts come with its first sample."""

    level: int
    mode: str
    step: int
    violations: int
    missed_samples: int
    missed_deadlines: int
    standby_samples: int
    standby_violations: int
    readings_set_aside: int


class StatusWriter:
    """A node's end. It does nothing unless `ocorg run` started the node."""

    def __init__(self) -> None:
        self._descriptor = int(os.environ.get(VARIABLE, -1))

    def send(self, status: Mapping[str, str | float]) -> bool:
        """False if the reader is gone."""
        if self._descriptor < 0:
            return True
        line = json.dumps({**status, "cause": str(status["cause"])[:_LONGEST_CAUSE]}) + "\n"
        try:
            with contextlib.suppress(BlockingIOError):
                os.write(self._descriptor, line.encode())
        except BrokenPipeError:
            return False
        return True


class StatusReader:
    """The launcher's end. `latest` holds each role's newest status."""

    def __init__(self) -> None:
        self._descriptor, self.write_end = os.pipe()
        os.set_blocking(self.write_end, False)
        self.latest: dict[str, Status] = {}
        self._partial = b""

    def wait(self, seconds: float) -> None:
        """Read what has come, waiting at most this long for the first of it."""
        while select.select([self._descriptor], [], [], seconds)[0]:
            data = self._partial + os.read(self._descriptor, 1 << 16)
            *lines, self._partial = data.split(b"\n")
            for line in lines:
                with contextlib.suppress(ValueError):
                    status = json.loads(line)
                    self.latest[status["role"]] = status
            seconds = 0

    def close(self) -> None:
        os.close(self._descriptor)
        os.close(self.write_end)

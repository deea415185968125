"""Starts loops for the benchmarks, in a private ROS domain on this machine."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator

import psutil

from ocorg_ros.config.settings_table import ROLES

OCORG_RUN = (sys.executable, "-m", "ocorg_ros", "run")


def keep_private() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", str(80 + os.getpid() % 20))


def compile_nodes() -> None:
    """Fill the cache, since a first start would also design and compile."""
    words = ("-m", "ocorg_ros", "run", "pace:=lockstep", "steps:=2")
    subprocess.run([sys.executable, *words], check=True, capture_output=True)


@contextlib.contextmanager
def started(*command: str, apart: bool = False) -> Iterator[subprocess.Popen[str]]:
    """A process whose log is dropped. It gets a Ctrl-C at the end, if it still runs.

    With `apart` it has a session of its own, as each node of `ocorg run` has. Linux shares out the
    processor by session.
    """
    quiet = None if os.environ.get("VERBOSE") else subprocess.DEVNULL
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=quiet, text=True, start_new_session=apart
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()


def nodes_of(run: subprocess.Popen[str]) -> dict[str, psutil.Process]:
    """The node processes of `ocorg run`, by role."""
    children = psutil.Process(run.pid).children()
    return {role: child for role in ROLES for child in children if role in child.cmdline()[3:4]}

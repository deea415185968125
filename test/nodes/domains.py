"""Gives each test a DDS domain that nobody has used or is using.

A killed node leaves its Fast DDS ports in /dev/shm, and a later node on them may hear nothing.
"""

import contextlib
import socket
from pathlib import Path

import psutil

SHARED_MEMORY = Path("/dev/shm")
#: The ports of 102 to 214 are among Linux's ephemeral ones. The lowest are left to people.
NUMBERS = (*range(16, 102), *range(215, 233))
_claims = []


def claim():
    """A domain that stays this process's until it ends, so no worker or other run gets it."""
    for number in NUMBERS:
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0ocorg-test-domain-{number}")  # an abstract name leaves no file
        except OSError:
            lock.close()
            continue
        _claims.append(lock)
        if not port_files(number):
            return number
    raise AssertionError("No DDS domain is free. `fastdds shm clean` removes stale ports.")


def port_files(number):
    """RTPS gives domain d the 250 ports from 7400 + 250 d. Fast DDS 2 says 'fastrtps'."""
    return [
        path
        for path in SHARED_MEMORY.glob("*fast*_port[0-9]*")
        if (int(path.name.partition("_port")[2].partition("_")[0]) - 7400) // 250 == number
    ]


def ports_in_use(process):
    """The ports in shared memory that a process listens on or sends to."""
    paths = (Path(item.path) for item in process.memory_maps())
    return [path for path in paths if path.parent == SHARED_MEMORY and "_port" in path.name]


def segment_files(process):
    """A process's own segments, which it marks by an open lock file."""
    with contextlib.suppress(psutil.Error):
        locks = [Path(item.path) for item in process.open_files() if item.path.endswith("_el")]
        own = [path for path in locks if path.parent == SHARED_MEMORY and "_port" not in path.name]
        return own + [path.with_name(path.name.removesuffix("_el")) for path in own]
    return []

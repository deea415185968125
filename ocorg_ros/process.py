"""What a process has to settle before it imports numpy or rclpy."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import importlib.util
import logging
import os
from pathlib import Path

from ocorg_ros.cache import cache_folder, is_writable
from ocorg_ros.errors import InputError

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
#: Of Fast DDS 3, and of 2.
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_USUAL_THRESHOLD = gc.get_threshold()[0]
_PROFILE_FILE = "DEFAULT_FASTDDS_PROFILES.xml"


def limit_blas_threads() -> None:
    """The matrices are tiny, so more threads would only spin and add jitter."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def collect_garbage_rarely() -> None:
    """Imports and traces make many objects that last, and Python would scan them over and over."""
    gc.set_threshold(50_000)


def log_environment() -> dict[str, str]:
    """Moves ROS's log files if it cannot write them, since no node would start."""
    ros_home = os.environ.get("ROS_HOME") or "~/.ros"
    folder = os.environ.get("ROS_LOG_DIR") or f"{ros_home}/log"
    lacks_home = folder.startswith("~") and not os.environ.get("HOME")
    if not lacks_home and is_writable(Path(os.path.expanduser(folder))):
        return {}
    other = str(cache_folder("log"))
    logging.getLogger("ocorg").warning(
        "%s, so ROS logs to %s. Set ROS_LOG_DIR to a writable folder to choose another.",
        "HOME is not set" if lacks_home else f"{os.path.expanduser(folder)} cannot be written",
        other,
    )
    return {"ROS_LOG_DIR": other}


def dds_environment() -> dict[str, str]:
    """Turns off Fast DDS's shared memory and its type lookup, unless the user has a profile.

    A subscriber that freezes while it holds the lock of its shared memory blocks its publishers.
    Version 3 connects to a topic of a type that it has not used yet only after the lookup, and
    never asks again if the reply is lost.
    """
    if any(map(os.environ.get, _PROFILE_VARIABLES)) or Path(_PROFILE_FILE).exists():
        return {}
    profile = str(Path(__file__).parent / "nodes/fastdds.xml")
    variable = _PROFILE_VARIABLES[_has_fast_dds_2()]  # version 3 warns of the other
    return {variable: profile, _TRANSPORTS: os.environ.get(_TRANSPORTS) or "UDPv4"}


def _has_fast_dds_2() -> bool:
    """Jazzy's wheels set no ROS_DISTRO."""
    rclpy = importlib.util.find_spec("rclpy")
    if rclpy and rclpy.origin and any(Path(rclpy.origin).parents[1].glob("ros_jazzy_rclpy-*")):
        return True
    return os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")


def require_ros() -> None:
    """Say how to get rclpy if it is missing."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "This needs ROS 2, but rclpy is missing. Source your ROS install, or without one run "
            "in the checkout: pip install '.[ros]'. `ocorg simulate` needs no ROS."
        )


def release_memory() -> None:
    """Give back to the system what tracing and compiling have left behind."""
    gc.collect()
    gc.set_threshold(_USUAL_THRESHOLD)  # many short pauses suit a loop better than a few long ones
    with contextlib.suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)

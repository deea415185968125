"""What a process has to settle before it imports numpy or rclpy."""

from __future__ import annotations

import importlib.util
import os

from ocorg_ros.errors import InputError

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def limit_blas_threads() -> None:
    """The matrices are tiny, so more threads would only spin and add jitter."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def require_ros() -> None:
    """Say how to get rclpy if it is missing."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "This needs ROS 2, but rclpy is missing. Source your ROS install, or without one run "
            "in the checkout: pip install '.[ros]'. `ocorg simulate` needs no ROS."
        )

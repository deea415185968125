"""The event loop of a process, for one node or for the composed ones."""

from __future__ import annotations

import gc
import math
import time

from rclpy.executors import Executor

from ocorg_ros.nodes.base import LoopNode
from ocorg_ros.nodes.executor import make_executor
from ocorg_ros.process import release_memory

_LONGEST_SLEEP = 0.25  # seconds, and so the longest that a signal goes unnoticed
_LONGEST_DRAIN = 3.0  # seconds beyond `linger`, for a node that has work left


def run_nodes(nodes: list[LoopNode]) -> int:
    """Work until the first node is `stopping`; return its exit status. The others serve it."""
    first = nodes[0]
    for node in nodes:
        node.connect()
    for node in nodes:  # only now, since `presence` must be each node's last topic
        node.introduce()
    executor = make_executor(first.settings)
    for node in nodes:
        executor.add_node(node)
    release_memory()
    gc.freeze()  # keeps a full collection from pausing a step
    try:
        while not first.stopping:
            _turn(nodes, executor)
        end = time.monotonic() + first.linger
        while (now := time.monotonic()) < end or (
            now < end + _LONGEST_DRAIN and first.has_work_left()
        ):
            _turn(nodes, executor, now + 0.02)
    finally:
        for node in nodes:
            node.finish()
            node.send_status(time.monotonic())
        executor.shutdown()
    return first.exit_status


def _turn(nodes: list[LoopNode], executor: Executor, wake: float = math.inf) -> None:
    now, bus = time.monotonic(), nodes[0].bus
    for node in nodes:
        wake = min(wake, node.poll(now))
    if bus.deliver():  # which may have brought a deadline nearer
        wake = now
    if nodes[0].is_idle():
        for node in nodes:
            if now >= (due := node.status_due()):
                node.send_status(now)
                wake = now
                break  # a state may be waiting by now
            wake = min(wake, due)
    executor.spin_once(timeout_sec=min(max(wake - time.monotonic(), 1e-5), _LONGEST_SLEEP))
    bus.deliver()

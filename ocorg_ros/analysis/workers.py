"""A parallel map on a process pool, with a progress bar. It leaves no process behind."""

from __future__ import annotations

import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar

from ocorg_ros.errors import OcorgError
from ocorg_ros.progress import progress_bar

_Result = TypeVar("_Result")
_Calls = Sequence[tuple[object, ...]]


class Spread(Protocol):
    """Calls `function` with each tuple of arguments, and returns the results in order."""

    def __call__(
        self, label: str, function: Callable[..., _Result], calls: _Calls
    ) -> list[_Result]: ...


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def workers(count: int) -> Iterator[Spread]:
    """With a count of one, the calls are made in this process."""
    if count <= 1:
        yield _one_by_one
        return
    others = set(multiprocessing.active_children())
    # A forked copy of a process with threads, such as a ROS node's, can deadlock.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)

    def spread(label: str, function: Callable[..., _Result], calls: _Calls) -> list[_Result]:
        with _interrupts_deferred():
            futures = [pool.submit(function, *arguments) for arguments in calls]
        with progress_bar(label) as progress:
            for done, _ in enumerate(as_completed(futures), start=1):
                progress(done / len(futures))
        return [future.result() for future in futures]

    try:
        yield spread
    except BaseException as error:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        if isinstance(error, BrokenProcessPool):
            raise OcorgError(
                "A worker process died, perhaps for lack of memory. Try fewer with --jobs."
            ) from error
        raise
    finally:
        pool.shutdown()


def _one_by_one(label: str, function: Callable[..., _Result], calls: _Calls) -> list[_Result]:
    results = []
    with progress_bar(label) as progress:
        for arguments in calls:
            results.append(function(*arguments))
            progress(len(results) / len(calls))
    return results


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Workers inherit the mask, so Ctrl-C reaches only the parent, which ends them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    # One progress bar is enough, and what a model prints must not end up in the JSON.
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    log = logging.getLogger("ocorg")
    log.addHandler(logging.StreamHandler(sys.__stderr__))
    log.handlers[-1].setFormatter(logging.Formatter("ocorg: %(message)s"))
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

"""A progress bar on standard error, for work that turns out to take a while."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator

#: Work that ends sooner shows nothing.
_QUIET_SECONDS = 1.5
_SECONDS_PER_LINE = 5.0


@contextlib.contextmanager
def progress_bar(label: str, insists: bool = False) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done.

    Without a terminal it only logs; if it `insists`, long work is logged without --verbose too.
    """
    with contextlib.ExitStack() as stack:
        report = _bar(label, stack) if sys.stderr.isatty() else _lines(label, insists)
        if insists:
            stack.enter_context(_every_second(lambda: report(0.0)))
        yield report


def _bar(label: str, stack: contextlib.ExitStack) -> Callable[[float], None]:
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    options = {"leave": False, "delay": _QUIET_SECONDS, "miniters": 0}
    bar = stack.enter_context(tqdm(total=1.0, desc=label, bar_format=layout, **options))
    return lambda share: bar.update(max(min(share, 1.0) - bar.n, 0.0)) and None


def _lines(label: str, insists: bool) -> Callable[[float], None]:
    began, worked = time.monotonic(), time.process_time()
    due, done = began + _QUIET_SECONDS, 0.0

    def report(share: float) -> None:
        nonlocal due, done
        done, now = max(done, share), time.monotonic()
        if now >= due:
            due = now + _SECONDS_PER_LINE
            is_long = insists and time.process_time() - worked > _SECONDS_PER_LINE
            level = logging.WARNING if is_long else logging.INFO
            text = "%s: %.0f%% after %.0f s"
            logging.getLogger("ocorg").log(level, text, label, 100 * done, now - began)

    return report


@contextlib.contextmanager
def _every_second(tick: Callable[[], None]) -> Iterator[None]:
    """Calls `tick` from a thread, since one step of the work may take long with a slow model."""
    has_ended = threading.Event()

    def run() -> None:
        while not has_ended.wait(1.0):
            tick()

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()

"""A node's problems and figures, as throttled logs and as its entry in /diagnostics."""

from __future__ import annotations

import inspect
import math
import time
from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.impl.rcutils_logger import RcutilsLogger

OK, WARN, ERROR = 0, 1, 2
_SECONDS_BETWEEN_LOGS = 10.0

#: The key-value pairs of a node's status.
Figures = dict[str, str | float]


@dataclass
class _Problem:
    level: int
    text: str
    until: float


class Health:
    """`figures` are reported as they are. `changed` is set when a problem comes or goes."""

    def __init__(self, logger: RcutilsLogger) -> None:
        self.figures: Figures = {"mode": "waiting", "missed_deadlines": 0}
        self.changed = False
        self._logger = logger
        self._problems: dict[str, _Problem] = {}
        self._logged: dict[tuple[str, ...], float] = {}
        self._last_time = self._longest_time = 0.0
        # rclpy inspects whoever logs. The first time, that reads the path of every module, which
        # would hold up the loop for several samples.
        inspect.getmodule(inspect.currentframe())

    def report(self, key: str, level: int, text: str, seconds: float = 2.0) -> None:
        """Report a problem. It expires after `seconds` unless it is reported again."""
        now = time.monotonic()
        self.changed |= key not in self._problems
        self._problems[key] = _Problem(level, text, now + seconds)
        kind = (key, *text.split(maxsplit=2)[:2])  # a new cause of the same problem is logged too
        if now - self._logged.get(kind, -math.inf) >= _SECONDS_BETWEEN_LOGS:
            self._logged[kind] = now
            if level == ERROR:  # rclpy ties a severity to each line that logs
                self._logger.error(text)
            else:
                self._logger.warning(text)

    def clear(self, key: str) -> None:
        self.changed |= self._problems.pop(key, None) is not None

    def count(self, figure: str, more: int = 1) -> None:
        self.figures[figure] = int(self.figures.get(figure, 0)) + more

    def time_step(self, seconds: float) -> None:
        self._last_time, self._longest_time = seconds, max(self._longest_time, seconds)

    def snapshot(self) -> tuple[int, Figures]:
        """The level, and the figures with the cause of that level."""
        now = time.monotonic()
        self._problems = {key: item for key, item in self._problems.items() if item.until > now}
        problems = sorted(self._problems.values(), key=lambda item: -item.level)
        self.changed = False
        return problems[0].level if problems else OK, self.figures | {
            "cause": " ".join(item.text for item in problems),
            "step_time_ms": round(1e3 * self._last_time, 3),
            "longest_step_time_ms": round(1e3 * self._longest_time, 3),
        }


def diagnostic_status(name: str, plant: str, level: int, figures: Figures) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([level]),
        name=name,
        hardware_id=plant,
        message=": ".join(str(figures[key]) for key in ("mode", "cause") if figures[key]),
        values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
    )

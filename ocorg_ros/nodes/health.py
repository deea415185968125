"""A node's troubles and figures, as throttled logs and as its entry in /diagnostics."""

from __future__ import annotations

import inspect
import math
import time
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

OK, WARN, ERROR = 0, 1, 2
_SECONDS_BETWEEN_LOGS = 10.0


@dataclass
class _Trouble:
    level: int
    text: str
    until: float


class Health:
    """`figures` are reported as they are. `changed` is set when a trouble comes or goes."""

    def __init__(self, logger: Any) -> None:
        self.figures: dict[str, Any] = {"mode": "waiting", "missed_deadlines": 0}
        self.changed = False
        self._logger = logger
        self._troubles: dict[str, _Trouble] = {}
        self._logged: dict[tuple[str, ...], float] = {}
        self._last_time = self._longest_time = 0.0
        # rclpy inspects whoever logs. The first time, that reads the path of every module, which
        # would hold up the loop for several samples.
        inspect.getmodule(inspect.currentframe())

    def report(self, key: str, level: int, text: str, seconds: float = 2.0) -> None:
        """Name a trouble. It lapses after `seconds` unless it is reported again."""
        now = time.monotonic()
        self.changed |= key not in self._troubles
        self._troubles[key] = _Trouble(level, text, now + seconds)
        kind = (key, *text.split(maxsplit=2)[:2])  # a new cause of the same trouble is news
        if now - self._logged.get(kind, -math.inf) >= _SECONDS_BETWEEN_LOGS:
            self._logged[kind] = now
            if level == ERROR:  # rclpy ties a severity to each line that logs
                self._logger.error(text)
            else:
                self._logger.warning(text)

    def clear(self, key: str) -> None:
        self.changed |= self._troubles.pop(key, None) is not None

    def count(self, figure: str, more: int = 1) -> None:
        self.figures[figure] = self.figures.get(figure, 0) + more

    def time_step(self, seconds: float) -> None:
        self._last_time, self._longest_time = seconds, max(self._longest_time, seconds)

    def snapshot(self) -> tuple[int, dict[str, Any]]:
        """The level, and the figures with the cause of that level."""
        now = time.monotonic()
        self._troubles = {key: item for key, item in self._troubles.items() if item.until > now}
        troubles = sorted(self._troubles.values(), key=lambda item: -item.level)
        self.changed = False
        return troubles[0].level if troubles else OK, self.figures | {
            "cause": " ".join(item.text for item in troubles),
            "step_time_ms": round(1e3 * self._last_time, 3),
            "longest_step_time_ms": round(1e3 * self._longest_time, 3),
        }


def diagnostic_status(
    name: str, plant: str, level: int, figures: dict[str, Any]
) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=bytes([level]),
        name=name,
        hardware_id=plant,
        message=": ".join(filter(None, (figures["mode"], figures["cause"]))),
        values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
    )

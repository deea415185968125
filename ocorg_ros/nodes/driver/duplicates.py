"""Detects two publishers of one signal, as opposed to publishers that only share a topic.

There are two signs. The sequence numbers of messages with the same names decrease repeatedly. Or
the topic has more publishers than there are different lists of names, called layouts, on it.
"""

from __future__ import annotations

import math

from ocorg_ros.nodes.driver.graph import SECONDS_TO_DISCOVER

_MOST_LAYOUTS = 64
_SECONDS_REMEMBERED = 10.0


class DuplicatePublishers:
    """An arm and its gripper each have their own layout. Times are seconds on the steady clock.

    Args:
        is_shared: Whether the topic is not the loop's own, so that a silent publisher is no fault.
    """

    def __init__(self, is_shared: bool) -> None:
        self._is_shared = is_shared
        #: Until when each layout accounts for a publisher.
        self.layouts: dict[tuple[str, ...], float] = {}
        self._numbers: dict[tuple[str, ...], tuple[int, float]] = {}
        self._decreased_at = (-math.inf, -math.inf)
        self._surplus_since = math.inf

    def note(self, layout: tuple[str, ...], is_ours: bool, number: int | None, now: float) -> None:
        """`number` counts the messages of its publisher, if the middleware tells it."""
        if layout not in self.layouts and len(self.layouts) >= _MOST_LAYOUTS:
            return
        last_number, last_time = self._numbers.get(layout, (-1, -math.inf))
        patience = _SECONDS_REMEMBERED + 3 * (now - last_time)
        self.layouts[layout] = now + patience if is_ours and last_time > -math.inf else math.inf
        if not is_ours:
            return
        if number is not None and number <= last_number:
            self._decreased_at = (self._decreased_at[1], now)
        self._numbers[layout] = (-1 if number is None else number, now)

    def exist(self, publishers: int, now: float) -> bool:
        # A publisher's numbers only rise. One decrease is a restart, but two show another.
        if publishers > 1 and now - self._decreased_at[0] < _SECONDS_REMEMBERED:
            return True
        has_numbers = any(number >= 0 for number, _ in self._numbers.values())
        accounted = max(sum(now < until for until in self.layouts.values()), 1)
        if publishers <= accounted or (self._is_shared and has_numbers):
            self._surplus_since = math.inf
        else:
            self._surplus_since = min(self._surplus_since, now)
        return now - self._surplus_since > SECONDS_TO_DISCOVER

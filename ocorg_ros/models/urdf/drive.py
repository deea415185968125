"""What differs between the command interfaces of an arm."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ocorg_ros.arrays import Array


class Drive(NamedTuple):
    #: The model's fields for the inputs, the dynamics, the feedback and the fallback.
    fields: dict[str, Any]
    #: A generous time for a move by these distances, until it has settled.
    seconds_for: Callable[[Array], float]

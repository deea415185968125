"""Chooses the executor."""

from __future__ import annotations

from rclpy.executors import Executor, SingleThreadedExecutor

from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.nodes.direct_executor import HAS_MESSAGE_INFO, DirectExecutor


def tells_message_info(settings: Settings) -> bool:
    """Whether a callback may ask for it. The events executor would crash."""
    return HAS_MESSAGE_INFO and _choice(settings) != "events"


def _choice(settings: Settings) -> str:
    if settings["executor"] != "auto":
        return settings["executor"]
    if settings["composed"]:
        return "direct"
    return "events" if settings["pace"] == "lockstep" else "standard"


def make_executor(settings: Settings) -> Executor:
    """The executor for the `executor` setting."""
    if (choice := _choice(settings)) == "events":
        try:
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
        except ImportError as error:
            if settings["executor"] == "events":
                raise InputError("This rclpy has no events executor. Drop that setting.") from error
    return DirectExecutor() if choice == "direct" else SingleThreadedExecutor()

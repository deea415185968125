"""Chooses rclpy's executor."""

from __future__ import annotations

from typing import Any

from rclpy.executors import SingleThreadedExecutor

from ocorg_ros.errors import InputError


def make_executor(choice: str, lockstep: bool) -> Any:
    """The executor for the `executor` setting."""
    if choice == "events" or (choice == "auto" and lockstep):
        try:
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
        except ImportError as error:
            if choice == "events":
                raise InputError("This rclpy has no events executor. Drop that setting.") from error
    return SingleThreadedExecutor()

"""An executor that waits for messages alone, and calls their subscribers without a task."""

from __future__ import annotations

import threading
from collections.abc import Callable

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as rcl
from rclpy.subscription import Subscription
from rclpy.waitable import NumberOfEntities

from ocorg_ros import topics

HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # Humble has none


class DirectExecutor(SingleThreadedExecutor):
    """For nodes without timers, which destroy nothing while it runs.

    For each message, rclpy's executor builds two wait sets of all that the nodes have, which takes
    longer than a sample's work. Here a thread watches the services, the events and `presence`.
    It only signals them: rclpy's executor then serves them in the thread that spins.
    """

    def __init__(self) -> None:
        super().__init__()
        self._wake_main, self._wake_watcher = (
            rcl.GuardCondition(self.context.handle) for _ in "ab"
        )
        self._watcher: threading.Thread | None = None
        self._has_events = self._is_outdated = True

    def wake(self) -> None:
        """A node calls this when it has created a subscription, service or client."""
        self._is_outdated = True

    def spin_once(self, timeout_sec: float | None = None) -> None:
        if self._has_events or self._is_outdated:
            self._serve()
            timeout_sec = 0.0  # the caller may have something to do now
        messages = self._messages
        messages.clear_entities()
        messages.add_guard_condition(self._wake_main)
        for handle in self._handles:
            messages.add_subscription(handle)
        messages.wait(-1 if timeout_sec is None else int(1e9 * timeout_sec))
        for index, receive in enumerate(self._receivers):
            if messages.is_ready("subscription", index):
                receive()

    def shutdown(self, timeout_sec: float | None = None) -> bool:
        self._stop_watching()
        return super().shutdown(timeout_sec)

    def _stop_watching(self) -> None:
        if self._watcher is not None:
            if not self._has_events:
                self._wake_watcher.trigger_guard_condition()
            self._watcher.join()

    def _serve(self) -> None:
        self._stop_watching()
        for _ in range(2):  # every other call only ends the round of the one before
            super().spin_once(timeout_sec=0)
        self._has_events = self._is_outdated = False
        subscriptions = [item for node in self.get_nodes() for item in node.subscriptions]
        frequent = [item for item in subscriptions if item.topic != topics.PRESENCE]
        self._handles = [item.handle for item in frequent]
        self._receivers = [_receiver(item) for item in frequent]
        self._messages = rcl.WaitSet(len(frequent), 1, 0, 0, 0, 0, self.context.handle)
        rare = [item for item in subscriptions if item not in frequent]
        for receive in map(_receiver, rare):
            while receive():  # at the start there are many, and the plant would not wait
                pass
        events = self._rare_events(rare)
        self._watcher = threading.Thread(target=self._watch, args=[events], daemon=True)
        self._watcher.start()

    def _rare_events(self, subscriptions: list[Subscription]) -> rcl.WaitSet:
        nodes = self.get_nodes()
        clients = [item for node in nodes for item in node.clients]
        services = [item for node in nodes for item in node.services]
        waitables = [item for node in nodes for item in node.waitables]
        events = sum((item.get_num_entities() for item in waitables), NumberOfEntities()).num_events
        sizes = (len(subscriptions), 1, 0, len(clients), len(services), events)
        wait_set = rcl.WaitSet(*sizes, self.context.handle)
        wait_set.clear_entities()
        wait_set.add_guard_condition(self._wake_watcher)
        for add, items in (
            (wait_set.add_subscription, subscriptions),
            (wait_set.add_client, clients),
            (wait_set.add_service, services),
        ):
            for item in items:
                add(item.handle)
        for waitable in waitables:
            waitable.add_to_wait_set(wait_set)
        return wait_set

    def _watch(self, wait_set: rcl.WaitSet) -> None:
        wait_set.wait(-1)
        self._has_events = True
        self._wake_main.trigger_guard_condition()


def _receiver(subscription: Subscription) -> Callable[[], bool]:
    take, kind, raw = subscription.handle.take_message, subscription.msg_type, subscription.raw
    callback = subscription.callback
    count = 1 + (HAS_MESSAGE_INFO and subscription._callback_type.name == "WithMessageInfo")

    def receive() -> bool:
        if (taken := take(kind, raw)) is not None:
            callback(*taken[:count])
        return taken is not None

    return receive

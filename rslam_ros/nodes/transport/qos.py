"""The topics' qualities of service, and publishers and subscriptions without event handlers."""

import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

STREAM = QoSProfile(depth=100)
PICTURE = QoSProfile(depth=2)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def subscribe(
    node: Node, kind: Any, topic: str, callback: Callable[..., None], qos: QoSProfile, group: Any = None
) -> Any:
    # rclpy's executor goes through every event handler each time that it wakes.
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, callback_group=group, event_callbacks=events)


def advertise(node: Node, kind: Any, topic: str, qos: QoSProfile = STREAM) -> Any:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


class Mailbox:
    """A subscription that is emptied by its owner. Waking the executor for a message costs far more."""

    def __init__(self, node: Node, kind: Any, topic: str, qos: QoSProfile) -> None:
        # The node holds a group only weakly.
        self._group = _Unattended()
        self.subscription = subscribe(node, kind, topic, lambda _: None, qos, self._group)

    def take(self) -> Iterator[tuple[Any, float]]:
        """The messages that have come, each with the seconds that it has waited, if the middleware tells."""
        with self.subscription.handle:
            while taken := self.subscription.handle.take_message(self.subscription.msg_type, False):
                received = taken[1].get("received_timestamp")
                yield taken[0], time.time() - received / 1e9 if received else 0.0


class _Unattended(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False

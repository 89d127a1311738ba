"""The topics' qualities of service, and publishers and subscriptions without event handlers."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

STREAM = QoSProfile(depth=100)
PICTURE = QoSProfile(depth=2)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def subscribe(node: Node, kind: Any, topic: str, callback: Callable[..., None], qos: QoSProfile) -> Any:
    # rclpy's executor goes through every event handler each time that it wakes.
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events)


def advertise(node: Node, kind: Any, topic: str, qos: QoSProfile = STREAM) -> Any:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)

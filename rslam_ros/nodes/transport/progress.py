"""Asking the mapping node how far it has come, without hearing of every frame."""

import os
import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Header

from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.transport.link import PROGRESS
from rslam_ros.nodes.transport.qos import LATCHED, subscribe

_ANSWER_SECONDS = 2.0


def last_mapped(node: Node) -> float | None:
    """The stamp of the last frame that passed the whole chain. None if no living mapping node has one."""
    heard: list[Header] = []
    # A node of its own, because the caller's executor stands still during a lifecycle transition.
    asker = rclpy.create_node(
        f"_rslam_{os.getpid()}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    executor, deadline = SingleThreadedExecutor(), time.monotonic() + _ANSWER_SECONDS
    try:
        executor.add_node(asker)
        subscribe(asker, Header, node.resolve_topic_name(PROGRESS), heard.append, LATCHED)
        while not heard and (left := deadline - time.monotonic()) > 0:
            executor.spin_once(left)
    finally:
        executor.shutdown()
        asker.destroy_node()
    return stamp_seconds(heard[0].stamp) if heard else None


def is_mapping(node: Node) -> bool:
    """Whether a mapping node is at work. DDS goes on listing one that was killed for many seconds."""
    return bool(node.count_publishers(node.resolve_topic_name(PROGRESS))) and last_mapped(node) is not None

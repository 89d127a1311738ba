"""A listener beside the nodes, for a command's progress bar and its report."""

from __future__ import annotations

import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from rslam_ros.core.errors import RslamError
from rslam_ros.core.frontends.registry import read_observation
from rslam_ros.core.mount import Mount
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.health import Health
from rslam_ros.nodes.transport.link import OBSERVATIONS, Packet, Receiver
from rslam_ros.report.previews import ScanPreviews


class Monitor:
    """A context manager."""

    def __init__(self, mount: Mount) -> None:
        self.views = ScanPreviews()
        self._mount = mount
        self._packets: list[Packet] = []
        self._senders: set[int] = set()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node("_rslam", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        health = Health(self._node.get_logger())
        self._topic = Receiver(self._node, OBSERVATIONS, health, self._packets.append).topic

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    @property
    def connected(self) -> bool:
        """Whether DDS has discovered the preprocess node."""
        return bool(self._node.count_publishers(self._topic))

    def listen(self, seconds: float) -> int:
        """The number of frames that leave the preprocess node in that time."""
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._executor.spin_once(left)
        for packet in self._packets:
            self._senders.add(packet.sender)
            if packet.arrays:
                observation = read_observation(stamp_seconds(packet.header.stamp), packet.arrays)
                self.views.add(self._mount.upright(observation), self._mount)
        if len(self._senders) > 1:
            raise RslamError(
                "other rslam_ros nodes are running in this ROS domain; set another ROS_DOMAIN_ID"
            )
        count = len(self._packets)
        self._packets.clear()
        return count

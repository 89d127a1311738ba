"""A listener beside the nodes, for a command's progress bar and its report."""

from __future__ import annotations

import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from rslam_ros.core.errors import RslamError
from rslam_ros.core.mount import Mount
from rslam_ros.io.messages import stamp_seconds
from rslam_ros.nodes.health import Health
from rslam_ros.nodes.link import OBSERVATIONS, Parcel, Receiver
from rslam_ros.nodes.records import has_observation, read_observation
from rslam_ros.report.views import Views


class Monitor:
    """A context manager."""

    def __init__(self, mount: Mount) -> None:
        self.views = Views()
        self._mount = mount
        self._parcels: list[Parcel] = []
        self._senders: set[int] = set()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node("_rslam", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        Receiver(self._node, OBSERVATIONS, Health(self._node.get_logger()), self._parcels.append)

    def __enter__(self) -> Monitor:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    def listen(self, seconds: float) -> int:
        """The number of frames that leave the preprocess node in that time."""
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            self._executor.spin_once(left)
        for parcel in self._parcels:
            self._senders.add(parcel.sender)
            if has_observation(parcel.arrays):
                self.views.add(
                    read_observation(stamp_seconds(parcel.header.stamp), parcel.arrays), self._mount
                )
        if len(self._senders) > 1:
            raise RslamError(
                "other rslam_ros nodes are running in this ROS domain; set another ROS_DOMAIN_ID"
            )
        count = len(self._parcels)
        self._parcels.clear()
        return count

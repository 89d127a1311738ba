"""The little of TF that the nodes need: through tf2_ros where it is installed, else on tf2_msgs alone."""

from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time as Stamp
from geometry_msgs.msg import TransformStamped
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import RslamError
from rslam_ros.io.bags.tf_tree import TransformTree, transform_values
from rslam_ros.nodes.tf.messages import tf_message_type
from rslam_ros.nodes.transport.qos import LATCHED, advertise, subscribe

try:
    from tf2_ros import Buffer, TransformException, TransformListener

    _HAS_TF2_ROS = True
except ImportError:
    _HAS_TF2_ROS = False

# Longer than tf2's default, because a slow radar's frames may wait in a queue for several periods.
_HISTORY = Duration(seconds=30)
# A replay sends all that the wheels measured between two frames at once.
_DYNAMIC = QoSProfile(depth=1000)
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Transforms:
    """Without `available`, sending does nothing and every lookup fails. The node must be spinning."""

    def __init__(self, node: Node, listen: bool = True) -> None:
        # Why the last lookup failed.
        self.failure = ""
        self._node = node
        self._static: dict[str, TransformStamped] = {}
        self._backend: _Tf2Ros | _Tf2Messages | None = None
        try:
            self._kind = tf_message_type()
            # Not tf2_ros's broadcasters: its static one cannot replace a transform.
            self._dynamic_topic = advertise(node, self._kind, "/tf", _DYNAMIC)
            self._static_topic = advertise(node, self._kind, "/tf_static", LATCHED)
            self._backend = _Tf2Ros(node, listen) if _HAS_TF2_ROS else _Tf2Messages(node, listen)
        except RslamError as error:
            self.failure = f"running without TF. {error}"
            node.get_logger().warning(self.failure)
        self.available = self._backend is not None
        # After a bag has looped, the buffer would refuse everything as too old.
        back = JumpThreshold(min_forward=None, min_backward=Duration(seconds=-1), on_clock_change=False)
        self._jumps = node.get_clock().create_jump_callback(back, post_callback=lambda _: self.clear())

    def send(self, transforms: Sequence[TransformStamped]) -> None:
        if self._backend is not None:
            self._dynamic_topic.publish(self._kind(transforms=list(transforms)))

    def send_static(self, transforms: Sequence[TransformStamped]) -> None:
        """A late subscriber gets only the last message, so each holds all that were sent before."""
        self._static.update({transform.child_frame_id: transform for transform in transforms})
        if self._backend is not None:
            self._static_topic.publish(self._kind(transforms=list(self._static.values())))

    def lookup(self, target: str, source: str, stamp: Stamp | None = None) -> TransformStamped | None:
        """The pose of `source` in `target` at a stamp, or the latest. Never waits; None sets `failure`."""
        if self._backend is None:
            return None
        try:
            time = Time() if stamp is None else Time.from_msg(stamp)
            return self._backend.lookup(target.lstrip("/"), source.lstrip("/"), time)
        except (LookupError, ValueError) as error:
            self.failure = str(error)
            return None

    def has_parent(self, frame: str) -> bool:
        return self._backend is not None and self._backend.has_parent(frame)

    def stop_listening(self) -> None:
        """Lookups then find only what has arrived, and static transforms. Sending goes on."""
        if self._backend is not None and self._backend.subscription is not None:
            self._node.destroy_subscription(self._backend.subscription)
            self._backend.subscription = None

    def clear(self) -> None:
        """Forget all but the static transforms. This happens by itself when the node's clock jumps back."""
        if self._backend is not None:
            self._backend.buffer.clear()


def spatial_transform(parent: str, child: str, stamp: Any, values: Array) -> TransformStamped:
    """From x, y, z and a quaternion. The stamp may be rclpy's or rosbags'."""
    message = TransformStamped(child_frame_id=child.lstrip("/"))
    message.header.frame_id = parent.lstrip("/")
    message.header.stamp = Stamp(sec=stamp.sec, nanosec=stamp.nanosec)
    place, turn = message.transform.translation, message.transform.rotation
    place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w = values.tolist()
    return message


class _Tf2Ros:
    def __init__(self, node: Node, listen: bool) -> None:
        self.buffer = Buffer(cache_time=_HISTORY)
        self.subscription: Any = None
        if listen:
            self._listener = TransformListener(self.buffer, node, qos=_DYNAMIC, static_qos=_STATIC)
            self.subscription = self._listener.tf_sub

    def has_parent(self, frame: str) -> bool:
        return f"Frame {frame} exists with parent" in self.buffer.all_frames_as_string()

    def lookup(self, target: str, source: str, time: Time) -> TransformStamped:
        try:
            return self.buffer.lookup_transform_core(target, source, time)
        except TransformException as error:
            raise LookupError(str(error).strip()) from error


class _Tf2Messages:
    def __init__(self, node: Node, listen: bool) -> None:
        kind = tf_message_type()
        self.buffer = TransformTree(_HISTORY.nanoseconds)
        self.subscription: Any = None
        if listen:
            self.subscription = subscribe(node, kind, "/tf", lambda each: self._store(each, False), _DYNAMIC)
            subscribe(node, kind, "/tf_static", lambda each: self._store(each, True), _STATIC)

    def has_parent(self, frame: str) -> bool:
        return bool(self.buffer.parent(frame))

    def lookup(self, target: str, source: str, time: Time) -> TransformStamped:
        # As in tf2, time zero asks for the latest.
        stamp, pose = self.buffer.lookup(target, source, time.nanoseconds or None)
        return spatial_transform(target, source, Time(nanoseconds=stamp).to_msg(), pose)

    def _store(self, message: Any, static: bool) -> None:
        for each in message.transforms:
            stamp, pose = each.header.stamp, transform_values(each.transform)
            nanoseconds = None if static else stamp.sec * 10**9 + stamp.nanosec
            self.buffer.add(each.header.frame_id, each.child_frame_id, nanoseconds, pose)

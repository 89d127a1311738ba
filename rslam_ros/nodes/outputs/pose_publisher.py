"""What the pose node tells the robot: `odom`, `pose`, `path` and TF."""

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from rslam_ros.core.pose import Pose
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.nodes.outputs.path_publisher import PathPublisher
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.runtime.pulse import Pulse
from rslam_ros.nodes.tf.broadcaster import FrameTransforms, TfBroadcaster
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import odometry_message, uncertain_pose
from rslam_ros.nodes.transport.qos import advertise

# TF follows a frame's twist until the next frame is half a period and this margin late, up to the limit.
_HORIZON_MARGIN, _HORIZON_LIMIT = 0.2, 2.5


class PosePublisher:
    def __init__(self, node: StageNode, transforms: Transforms, pulse: Pulse) -> None:
        self._node, names = node, node.settings.node
        self.broadcast = TfBroadcaster(node, transforms, pulse)
        # With wheel odometry, `odom` is the wheels' topic.
        self._odometry = advertise(node, Odometry, "radar/odom" if names.wheel_odometry else "odom")
        self._pose = advertise(node, PoseWithCovarianceStamped, "pose")
        self._path = PathPublisher(node, names.map_frame)
        self._last: FrameTransforms | None = None

    def clear(self) -> None:
        """A new map begins."""
        self._map_to_odom: Pose | None = None
        # This map's first pose in the odom frame.
        self._origin: Pose | None = None
        self._revision = 0
        self.broadcast.update(None)
        self._path.withdraw()

    def publish(self, header: Header, track: Track, wheels: Pose | None, period: float) -> None:
        names, own = self._node.settings.node, track.odometry
        in_map = Header(stamp=header.stamp, frame_id=names.map_frame)
        pose = uncertain_pose(track.pose, track.covariance)
        origin = self._origin = self._origin or self._next_origin(track.stamp)
        if names.wheel_odometry:
            odom_header, odom_pose, odom_to_base = in_map, pose, wheels
        else:
            odom_header = Header(stamp=header.stamp, frame_id=names.odom_frame)
            odom_to_base, turn = origin @ own.pose, origin.rotation()
            odom_pose = uncertain_pose(odom_to_base, turn @ own.covariance @ turn.T)
        if track.placed or not names.wheel_odometry:
            spread = own.step_covariance / period**2
            self._odometry.publish(
                odometry_message(odom_header, names.base_frame, odom_pose, own.twist, spread)
            )
        if track.placed:
            self._pose.publish(PoseWithCovarianceStamped(header=in_map, pose=pose))
            self._path.add(track.stamp, track.pose)
            if odom_to_base is not None:
                self._map_to_odom = track.pose @ odom_to_base.inverse()
        else:
            self._map_to_odom = None
        ours = None if names.wheel_odometry else odom_to_base
        self._last = FrameTransforms(header, self._map_to_odom, ours, own.twist, self._horizon(track, period))
        self.broadcast.update(self._last)

    def keep_up(self, tracker: Tracker) -> None:
        if self._path.due():
            if tracker.revision != self._revision:
                self._revision = tracker.revision
                self._path.correct(tracker.trajectory(solve=False))
            self._path.publish()

    def _next_origin(self, stamp: float) -> Pose:
        """odom goes on across a reset, and begins anew only when time does."""
        if self._last is not None and stamp > self._last.stamp:
            return self._last.predicted(stamp)
        self.broadcast.rewind()
        return Pose()

    def _horizon(self, track: Track, period: float) -> float:
        # A long sweep is old when it arrives. One that is older still says nothing of the motion now.
        age = max(self._node.now() - track.stamp, 0.0)
        if age > 2 * period + _HORIZON_LIMIT:
            return 0.0
        waiting = min(1.5 * period + _HORIZON_MARGIN, _HORIZON_LIMIT)
        return age + waiting + self._node.settings.node.transform_tolerance

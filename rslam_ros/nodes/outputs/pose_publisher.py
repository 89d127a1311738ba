"""What the pose node tells the robot: `odom`, `pose`, `path`, TF and the tracking state."""

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from rslam_ros.core.pose import Pose
from rslam_ros.core.tracker import Track, Tracker
from rslam_ros.nodes.outputs.path_publisher import PathPublisher
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.broadcaster import FrameTransforms, TfBroadcaster
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import odometry_message, uncertain_pose
from rslam_ros.nodes.transport.qos import advertise

# TF follows the last twist for two frame periods and this margin, and never longer than the limit.
_HORIZON_MARGIN, _HORIZON_LIMIT = 0.2, 2.5
_UNPLACED = {
    "lost": "lost: searching for this place in the map, and claiming no pose",
    "unknown": "unknown place: the map has nothing like this view, so no pose is claimed",
}
_PREDICTED = "lost: nothing in view matches, so the pose is predicted"


class PosePublisher:
    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, names = node, node.settings.node
        self.broadcast = TfBroadcaster(node, transforms)
        # With wheel odometry, `odom` is the wheels' topic.
        self._odometry = advertise(node, Odometry, "radar/odom" if names.wheel_odometry else "odom")
        self._pose = advertise(node, PoseWithCovarianceStamped, "pose")
        self._path = PathPublisher(node, names.map_frame)

    def clear(self) -> None:
        self._map_to_odom: Pose | None = None
        self._revision, self._placed = 0, True
        self.broadcast.update(None)
        self._path.withdraw()
        self._node.health.fail("")
        self._node.health.facts.pop("state", None)

    def publish(self, header: Header, track: Track, wheels: Pose | None, period: float) -> None:
        names, own = self._node.settings.node, track.odometry
        in_map = Header(stamp=header.stamp, frame_id=names.map_frame)
        pose = uncertain_pose(track.pose, track.covariance)
        if names.wheel_odometry:
            odom_header, odom_pose, odom_to_base = in_map, pose, wheels
        else:
            odom_header = Header(stamp=header.stamp, frame_id=names.odom_frame)
            odom_pose, odom_to_base = uncertain_pose(own.pose, own.covariance), own.pose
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
        horizon = min(2 * period + _HORIZON_MARGIN, _HORIZON_LIMIT)
        ours = None if names.wheel_odometry else own.pose
        self.broadcast.update(FrameTransforms(header, self._map_to_odom, ours, own.twist, horizon))

    def report(self, tracker: Tracker, track: Track) -> None:
        health, estimate = self._node.health, track.odometry
        method, reason = tracker.odometry.method, tracker.odometry.reason
        if method != health.facts.get("method"):
            self._node.log.info(f"method {method}: {reason}")
        if track.placed and not self._placed:
            self._node.log.info(f"found in the map at x {track.pose.x:.2f} m, y {track.pose.y:.2f} m")
        self._placed = track.placed
        if not track.placed:
            state, error = track.status, _UNPLACED[track.status]
        else:
            state, error = ("tracking", "") if estimate.tracking else ("lost", _PREDICTED)
        health.fail(error)
        blind = estimate.blind_direction
        health.facts.update(
            method=method,
            reason=reason,
            state=state,
            quality=round(float(estimate.quality), 3),
            blind_direction="none" if blind is None else round(float(blind), 3),
        )

    def keep_up(self, tracker: Tracker) -> None:
        if self._path.due():
            if tracker.revision != self._revision:
                self._revision = tracker.revision
                self._path.correct(tracker.trajectory(solve=False))
            self._path.publish()

"""What TF and the parameters say of the robot: where its radar sits, and what its wheels have measured."""

from std_msgs.msg import Header

from rslam_ros.core.errors import ConfigError
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.mount_finder import MountFinder
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import planar_pose

# How long a frame waits for the wheels' transform to reach its stamp.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 0.2, 3.0


class RobotTf:
    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._names = node.settings.node
        self.radar = MountFinder(node, transforms)
        self.awaited = ""
        self._wheels_stalled = False
        if self._names.wheel_odometry and not transforms.available:
            raise ConfigError("wheel_odometry is read from TF, which is not available")

    def ready(self, header: Header, waited: float) -> bool:
        """Whether a frame can be processed. If it may never be, `awaited` says why."""
        base, odom = self._names.base_frame, self._names.odom_frame
        self.awaited = ""
        first = self.radar.mount is None
        self.radar.find(header.frame_id)
        if self.radar.mount is None:
            self.awaited = self.radar.awaited
            return False
        if first and not self._names.wheel_odometry:
            self._check_other_senders()
            # Listening to a robot's /tf costs as much as tracking does.
            self._transforms.stop_listening()
        if not self._names.wheel_odometry:
            return True
        latest = self._transforms.lookup(odom, base)
        if latest is None:
            self.awaited = f"wheel odometry: the transform {odom} → {base}"
            return False
        if stamp_seconds(latest.header.stamp) >= stamp_seconds(header.stamp):
            self._wheels_stalled = False
            return True
        # Once the wheels have fallen silent, frames do not wait for them one after another.
        self._wheels_stalled |= waited > (_LIVE_PATIENCE if self._node.live else _REPLAY_PATIENCE)
        return self._wheels_stalled

    def wheels(self, header: Header) -> Pose | None:
        """base_link in the wheels' odom frame at a frame's stamp."""
        if not self._names.wheel_odometry:
            return None
        base, odom = self._names.base_frame, self._names.odom_frame
        found = self._transforms.lookup(odom, base, header.stamp)
        if found is None:
            self._node.health.fault("no_wheels", f"no transform {odom} → {base} at a frame's stamp")
            return None
        return planar_pose(found.transform.translation, found.transform.rotation)

    def forget_wheels(self, last_stamp: float) -> None:
        """After a jump back from `last_stamp`, unless the clock jumped too, which has cleared TF."""
        latest = self._transforms.lookup(self._names.odom_frame, self._names.base_frame)
        if latest is not None and stamp_seconds(latest.header.stamp) >= last_stamp:
            self._transforms.clear()

    def _check_other_senders(self) -> None:
        names = self._names
        ours = f"{names.odom_frame} → {names.base_frame}"
        if not self._transforms.lookup(names.odom_frame, names.base_frame):
            return
        if self._transforms.lookup(names.map_frame, names.odom_frame):
            # Wheels alone know no map.
            self._node.log.warning(
                f"{names.map_frame} → {ours} is on /tf already: stop the other SLAM or localisation, or "
                "if a bag holds it, play that with --remap /tf:=/recorded_tf"
            )
        else:
            self._node.log.warning(f"another node sends {ours} too: set wheel_odometry:=true")

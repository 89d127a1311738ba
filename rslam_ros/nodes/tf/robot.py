"""What TF and the parameters say of the robot: where its radar sits, and what its wheels have measured."""

import math

from std_msgs.msg import Header

from rslam_ros.core.errors import ConfigError
from rslam_ros.core.mount import Mount
from rslam_ros.core.pose import Pose
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.io.bags.tf_tree import planar_mount, transform_values
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.conversions import planar_pose, transform_message

_MOST_TILT = math.radians(20)
# How long a frame waits for the wheels' transform to reach its stamp.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 0.2, 3.0


class RobotTf:
    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._names = node.settings.node
        self.mount: Mount | None = None
        self.awaited = ""
        self._wheels_stalled = False
        if self._names.wheel_odometry and not transforms.available:
            raise ConfigError("wheel_odometry is read from TF, which is not available")

    def ready(self, header: Header, waited: float) -> bool:
        """Whether a frame can be processed. If it may never be, `awaited` says why."""
        base, odom = self._names.base_frame, self._names.odom_frame
        self.awaited = ""
        if self.mount is None:
            self.mount = self._find_mount(header)
            if self.mount and not self._names.wheel_odometry:
                if self._transforms.lookup(odom, base):
                    self._node.log.warning(
                        f"another node sends {odom} → {base} too: set wheel_odometry:=true"
                    )
                # Listening to a robot's /tf costs as much as tracking does.
                self._transforms.stop_listening()
        if self.mount is None:
            self.awaited = (
                f"the radar's mount: the transform {base} → {header.frame_id or '(no frame_id in the image)'}"
                ", or the parameters mount.x, mount.y, mount.yaw and mount.upside_down"
            )
            return False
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

    def _find_mount(self, header: Header) -> Mount | None:
        base, radar = self._names.base_frame, header.frame_id.lstrip("/")
        mount = Mount.from_config(self._node.settings.config.mount)
        found = self._transforms.lookup(base, radar) if radar not in ("", base) else None
        if self._node.settings.given("mount"):
            source = "the parameters"
            if found is None and radar not in ("", base):
                # So that RViz and costmaps can place the scan.
                parent = Header(stamp=header.stamp, frame_id=base)
                self._transforms.send_static(
                    [transform_message(parent, radar, mount.pose, mount.upside_down)]
                )
        elif radar == base:
            source = f"the image's frame_id, {base}"
        elif found is not None:
            source = f"TF, {base} → {radar}"
            given, tilt = planar_mount(transform_values(found.transform))
            mount = Mount.from_config(given)
            if tilt > _MOST_TILT:
                self._node.log.warning(
                    f"{radar} is tilted by {math.degrees(tilt):.0f}°, but is taken as level"
                )
        elif not self._transforms.available:
            source = "the defaults"
            self._node.log.warning(f"without TF, {radar} is taken to be {base}; set mount.* if it is not")
        else:
            return None
        x, y, yaw = mount.pose
        side = ", upside down" if mount.upside_down else ""
        self._node.log.info(
            f"mount from {source}: x {x:.3f} m, y {y:.3f} m, yaw {math.degrees(yaw):.1f}°{side}"
        )
        return mount

"""Where the radar sits on the robot: by the parameters, by TF, or else at base_link."""

import math
import time
from dataclasses import replace

from builtin_interfaces.msg import Time

from rslam_ros.core.config import MountConfig
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.io.bags.tf_tree import mount_values, planar_mount, transform_values
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms, spatial_transform

_MOST_TILT = math.radians(20)
# How long TF is given to name the mount. Live, the frames meanwhile are lost.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 3.0, 10.0


class MountFinder:
    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        self._base = node.settings.node.base_frame
        self.mount: Mount | None = None
        self._radar, self._tilt = "", 0.0
        self._assumed = self._sent = False
        self._give_up_at = math.inf

    @property
    def awaited(self) -> str:
        return f"the radar's mount: the transform {self._base} → {self._radar}. {self._advice()}"

    def find(self, frame_id: str) -> None:
        """Call with each frame. `mount` is taken once; but one that had to be assumed gives way to TF's."""
        if self.mount is not None and not self._assumed:
            return
        settings = self._node.settings
        radar = self._radar = frame_id.lstrip("/") or settings.node.radar_frame
        found = None if radar == self._base else self._transforms.lookup(self._base, radar)
        in_tf = None if found is None else planar_mount(transform_values(found.transform))[0]
        if self._assumed:
            if in_tf is not None and in_tf != MountConfig():
                self._assumed = False
                # Late listeners are not to get the assumption after the truth.
                self._take(in_tf, f"TF, {self._base} → {radar}", send=self._sent)
        elif settings.given("mount"):
            self._take(settings.config.mount, "the parameters", send=found is None and radar != self._base)
        elif radar == self._base:
            self._take(MountConfig(), f"the frame_id, {radar}")
        elif in_tf is not None:
            self._take(in_tf, f"TF, {self._base} → {radar}")
        elif not (frame_id and self._transforms.available) or self._has_waited():
            lack = f"TF has no {self._base} → {radar}" if frame_id else "the radar sends no frame_id"
            self._node.log.warning(
                f"{lack}, so the radar is taken to sit at {self._base} and face forward. {self._advice()}"
            )
            self._assumed = True
            self._take(MountConfig(), "the defaults", send=not self._transforms.has_parent(radar))

    def check_tilt(self, observation: Observation) -> None:
        """Warn if the radar is far from level, and what it sees cannot be levelled."""
        tilted = self.mount and self._tilt > _MOST_TILT and replace(self.mount, upside_down=False)
        if tilted and tilted.upright(observation) is observation:
            tilt = math.degrees(self._tilt)
            self._node.log.warning(f"{self._radar} is tilted by {tilt:.0f}°, but is taken as level")

    def _has_waited(self) -> bool:
        patience = _LIVE_PATIENCE if self._node.live else _REPLAY_PATIENCE
        self._give_up_at = min(self._give_up_at, time.monotonic() + patience)
        return time.monotonic() >= self._give_up_at

    def _advice(self) -> str:
        return (
            "Say where it is with launch arguments such as mount.x:=0.2 mount.z:=0.3 mount.yaw:=0, or with "
            "ros2 run tf2_ros static_transform_publisher --x 0.2 --z 0.3 --yaw 0 "
            f"--frame-id {self._base} --child-frame-id {self._radar}"
        )

    def _take(self, config: MountConfig, source: str, send: bool = False) -> None:
        values = mount_values(config)
        self.mount, self._tilt, self._sent = Mount.from_config(config), planar_mount(values)[1], send
        if send:
            # So that RViz and costmaps can place the scan.
            self._transforms.send_static([spatial_transform(self._base, self._radar, Time(), values)])
        parts = [f"x {config.x:.3f} m", f"y {config.y:.3f} m", *[f"z {config.z:.3f} m"] * bool(config.z)]
        angles = {"roll": config.roll, "pitch": config.pitch, "yaw": config.yaw}
        parts += [
            f"{name} {math.degrees(each):.1f}°" for name, each in angles.items() if each or name == "yaw"
        ]
        self._node.log.info(f"mount from {source}: {', '.join(parts + ['upside down'] * config.upside_down)}")

"""A cloud as a level radar would have seen it, so that `scan` holds neither floor nor ceiling."""

import time
from collections.abc import Iterator
from dataclasses import replace

from std_msgs.msg import Header

from rslam_ros.core.config import MountConfig
from rslam_ros.core.mount import Mount
from rslam_ros.core.observation import Observation
from rslam_ros.io.bags.tf_tree import mount_values, planar_mount, transform_values
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms, spatial_transform

# How long the first clouds wait for the mount. After that the radar is taken as level until TF has it.
_PATIENCE = 3.0


class LevelView:
    """A tilted radar's view is in a frame of its own: the radar's name with `_level`, at the radar."""

    def __init__(self, node: StageNode) -> None:
        self._node = node
        # Made for the first cloud, since images need no TF.
        self._transforms: Transforms | None = None
        self._mount: Mount | None = None
        self._suffix = ""
        self._deadline = 0.0
        self._waiting: list[tuple[Header, Observation]] = []

    def put(self, header: Header, observation: Observation) -> None:
        self._waiting.append((header, observation))

    def take(self) -> Iterator[tuple[Header, Observation]]:
        if self._waiting and self._mount is None:
            self._find_mount(self._waiting[-1][0])
        while self._waiting and (self._mount or time.monotonic() > self._deadline):
            header, observation = self._waiting.pop(0)
            mount = self._mount or Mount.from_config(MountConfig())
            level = Header(stamp=header.stamp, frame_id=header.frame_id + self._suffix)
            yield level, mount.upright(observation, self._node.settings.config.points)

    def _find_mount(self, header: Header) -> None:
        if self._transforms is None:
            self._transforms, self._deadline = Transforms(self._node), time.monotonic() + _PATIENCE
        settings, radar = self._node.settings, header.frame_id.lstrip("/")
        base, mount = settings.node.base_frame, settings.config.mount
        if not settings.given("mount") and radar != base and self._transforms.available:
            found = self._transforms.lookup(base, radar)
            if found is None:
                return
            mount = planar_mount(transform_values(found.transform))[0]
        self._transforms.stop_listening()
        self._mount = Mount.from_config(mount)
        if mount != (level := replace(mount, upside_down=False, roll=0.0, pitch=0.0)):
            self._suffix = "_level"
            self._transforms.send_static(
                [spatial_transform(base, radar + self._suffix, header.stamp, mount_values(level))]
            )

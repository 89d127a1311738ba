"""Wiring of the Mapper."""

from __future__ import annotations

import time
from pathlib import Path

from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header

from rslam_ros.core.errors import RslamError
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.pose import Pose
from rslam_ros.io.messages import stamp_seconds
from rslam_ros.io.nav2 import write_map
from rslam_ros.nodes.backlog import Backlog
from rslam_ros.nodes.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.conversions import probability_grid, trinary_grid
from rslam_ros.nodes.link import PROGRESS, TRACKS, Parcel, Receiver
from rslam_ros.nodes.qos import LATCHED, advertise
from rslam_ros.nodes.records import has_observation, read_observation
from rslam_ros.nodes.saving import fallback_folder, numbered

_MAP = "map.yaml"
# Nothing steers by the newest frame in the map, so a redrawing may hold frames up for a while.
_BACKLOG_FRAMES, _BACKLOG_SECONDS = 100, 5.0
# A large map is published less often, so that it takes at most this share of the time.
_PUBLISHING_SHARE = 0.2


class MappingNode(StageNode):
    def __init__(self) -> None:
        super().__init__("mapping")
        self._backlog: Backlog[Parcel] = Backlog(
            self.live, self.health, self.wake, _BACKLOG_FRAMES, _BACKLOG_SECONDS
        )
        self._input = Receiver(self, TRACKS, self.health, self._arrive)
        self._map = advertise(self, OccupancyGrid, "map", LATCHED)
        self._probability = advertise(self, OccupancyGrid, "map_probability", LATCHED)
        self._progress = advertise(self, Header, PROGRESS, LATCHED)
        self.offer("save_map", lambda: str(self._save(self._folder() / _MAP)))

    def begin(self) -> None:
        self._mapper = Mapper(self.settings.config.mapping)
        self._origin: tuple[int, int] | None = None
        self._mapped: Time | None = None
        self._changed = False
        self._publish_at = 0.0

    def end(self) -> None:
        if self.output is not None and self._mapped is not None:
            self.log.info(f"saved {self._save(self.output / _MAP)}")

    def work(self) -> bool:
        parcel = self._backlog.take()
        if parcel is not None:
            self._follow(parcel)
            if has_observation(parcel.arrays):
                with self.handling(parcel.header):
                    self._add(parcel)
            if parcel.header != Header():
                self._progress.publish(parcel.header)
        silent = self._backlog.silent(SILENCE_SECONDS)
        self.health.waiting(f"the pose node's {self._input.topic}" if silent else "")
        if self._changed and time.monotonic() >= self._publish_at:
            self._publish()
        return parcel is not None

    def _arrive(self, parcel: Parcel) -> None:
        if self.active or not self.live:
            self._backlog.put(parcel)

    def _follow(self, parcel: Parcel) -> None:
        """Poses that start from a new origin get a new map."""
        origin = parcel.sender, int(parcel.arrays["map"][0])
        if self._origin not in (None, origin) and self._mapped is not None:
            restarted = self._origin is not None and self._origin[0] != parcel.sender
            if restarted:
                self.log.warning("the pose node was restarted: starting a new map")
            # Nobody asked for a restart, so the map is kept even if saving is off.
            if restarted or self.output is not None:
                try:
                    self.log.info(f"saved the map so far as {self._save(numbered(self._folder() / _MAP))}")
                except OSError as error:
                    self.log.error(f"the map so far could not be saved: {error}")
            self.begin()
            self._changed = True
        self._origin = origin

    def _add(self, parcel: Parcel) -> None:
        observation = read_observation(stamp_seconds(parcel.header.stamp), parcel.arrays)
        self._mapper.add(observation, Pose(*parcel.arrays["radar_pose"].tolist()))
        self._mapped, self._changed = parcel.header.stamp, True

    def _publish(self) -> None:
        start = time.monotonic()
        stamp = self._mapped or self.get_clock().now().to_msg()
        header = Header(stamp=stamp, frame_id=self.settings.node.map_frame)
        occupancy = self._mapper.occupancy()
        self._map.publish(trinary_grid(header, occupancy))
        self._probability.publish(probability_grid(header, occupancy))
        pause = max(self.settings.node.map_period, (time.monotonic() - start) / _PUBLISHING_SHARE)
        self._changed, self._publish_at = False, start + pause

    def _folder(self) -> Path:
        return self.output or fallback_folder(self.get_namespace())

    def _save(self, path: Path) -> Path:
        if self._mapped is None:
            raise RslamError("there is no map yet: no frame has been tracked")
        write_map(path, self._mapper.occupancy())
        return path

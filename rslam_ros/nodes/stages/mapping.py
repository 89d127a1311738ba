"""Wiring of the Mapper."""

from __future__ import annotations

import os
import time
from pathlib import Path

from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import RslamError
from rslam_ros.io.nav2 import write_map
from rslam_ros.nodes.backlog import Backlog
from rslam_ros.nodes.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.conversions import probability_grid, trinary_grid
from rslam_ros.nodes.link import PROGRESS, TRACKS, Parcel, Receiver
from rslam_ros.nodes.markers import graph_markers
from rslam_ros.nodes.mirror import Mirror
from rslam_ros.nodes.qos import LATCHED, advertise
from rslam_ros.nodes.saving import numbered

_MAP = "map.yaml"
# Nothing steers by the newest frame in the map, so a redrawing may hold frames up for a while.
_BACKLOG_FRAMES, _BACKLOG_SECONDS = 1000, 60.0
# A large map is published less often, so that it takes at most this share of the time.
_PUBLISHING_SHARE = 0.2
# Both nodes are usually stopped at once, and the saved map is to have the pose node's last correction.
_FAREWELL_SECONDS = 2.5


class MappingNode(StageNode):
    def __init__(self) -> None:
        super().__init__("mapping")
        if self.live and hasattr(os, "nice"):
            # Drawing gives way to whatever the robot steers by.
            os.nice(5)
        self._backlog: Backlog[Parcel] = Backlog(
            self.live, self.health, self.wake, _BACKLOG_FRAMES, _BACKLOG_SECONDS
        )
        self._mirror = Mirror(self, self.settings.config.mapping, self._set_aside)
        self._input = Receiver(self, TRACKS, self.health, self._backlog.put)
        self._map = advertise(self, OccupancyGrid, "map", LATCHED)
        self._probability = advertise(self, OccupancyGrid, "map_probability", LATCHED)
        self._markers = advertise(self, MarkerArray, "graph", LATCHED)
        self._progress = advertise(self, Header, PROGRESS, LATCHED)
        self.offer("save_map", lambda: str(self._save(self.saving.folder / _MAP)))

    def begin(self) -> None:
        self._mirror.clear()
        self._stamp: Time | None = None
        self._graph: dict[str, Array] | None = None
        self._changed = self._shown = self._unsaved = self._pose_ended = False
        self._publish_at = 0.0

    def end(self) -> None:
        if not self.saving.on:
            return
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while self._take() or (self._mirror.grown and not self._pose_ended and time.monotonic() < deadline):
            time.sleep(0 if len(self._backlog) else 0.01)
        if len(self._mirror.mapper.stamps):
            self.log.info(f"saved {self._save(self.saving.folder / _MAP)}")

    def work(self) -> bool:
        took = self._take()
        silent = self._backlog.silent(SILENCE_SECONDS)
        self.health.waiting(f"the pose node's {self._input.topic}" if silent else "")
        if (self._changed or self._graph) and time.monotonic() >= self._publish_at:
            self._publish()
        if self._unsaved and self._mirror.grown and self.saving.due():
            try:
                self._save(self.saving.folder / _MAP)
                self._unsaved = False
            except (RslamError, OSError) as error:
                self.health.fault("unsaved", f"the map could not be saved: {error}")
        return took

    def _take(self) -> bool:
        parcel = self._backlog.take()
        if parcel is None:
            return False
        of_frame = parcel.header != Header()
        with self.handling(parcel.header if of_frame and parcel.arrays else None):
            if self._mirror.apply(parcel):
                self._changed = self._unsaved = True
                self._stamp = parcel.header.stamp if of_frame else None
        if "keyframes" in parcel.arrays:
            self._graph = parcel.arrays
        self._pose_ended = "farewell" in parcel.arrays
        if of_frame:
            self._progress.publish(parcel.header)
        return True

    def _set_aside(self, restarted: bool) -> None:
        if restarted:
            self.log.warning("the pose node was restarted: starting a new map")
        # Nobody asked for a restart, so the map is kept even if saving is off.
        if self._mirror.grown and (restarted or self.saving.on):
            try:
                self.log.info(f"saved the map so far as {self._save(numbered(self.saving.folder / _MAP))}")
            except (RslamError, OSError) as error:
                self.log.error(f"the map so far could not be saved: {error}")

    def _publish(self) -> None:
        start, frame_id = time.monotonic(), self.settings.node.map_frame
        # An empty map is only sent to take the one before it off the screens.
        if self._changed and (self._shown or len(self._mirror.mapper.stamps)):
            header = Header(stamp=self._stamp or self.get_clock().now().to_msg(), frame_id=frame_id)
            occupancy = self._mirror.mapper.occupancy()
            self._map.publish(trinary_grid(header, occupancy))
            self._probability.publish(probability_grid(header, occupancy))
            self._shown = True
        if self._graph:
            self._markers.publish(graph_markers(frame_id, self._graph))
        pause = max(self.settings.node.map_period, (time.monotonic() - start) / _PUBLISHING_SHARE)
        self._changed, self._graph = False, None
        self._publish_at = start + pause if self._shown else 0.0

    def _save(self, path: Path) -> Path:
        if not len(self._mirror.mapper.stamps):
            raise RslamError("there is no map yet: no frame has been tracked")
        write_map(path, self._mirror.mapper.occupancy())
        return path

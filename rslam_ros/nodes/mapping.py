"""The `mapping` node: the pose node's views to an occupancy map."""

from rslam_ros.nodes.runtime.process import mapping as main

if __name__ == "__main__":
    raise SystemExit(main())

import os
import time
from pathlib import Path

from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import RslamError
from rslam_ros.io.results.nav2 import write_map
from rslam_ros.nodes.outputs.markers import graph_markers
from rslam_ros.nodes.runtime.base import SILENCE_SECONDS, StageNode
from rslam_ros.nodes.storage.output_folder import numbered
from rslam_ros.nodes.transport.conversions import probability_grid, trinary_grid
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.link import PROGRESS, TRACKS, Packet, Receiver
from rslam_ros.nodes.transport.map_replica import MapReplica
from rslam_ros.nodes.transport.qos import LATCHED, advertise

_MAP = "map.yaml"
# Nothing steers by the newest frame in the map, so a redrawing may hold frames up for a while.
_QUEUE_FRAMES, _QUEUE_SECONDS = 1000, 60.0
# A large map is published less often, so that it takes at most this share of the time.
_PUBLISHING_SHARE = 0.2
# Both nodes are usually stopped at once, and the saved map is to have the pose node's last correction.
_SHUTDOWN_SECONDS = 2.5


class MappingNode(StageNode):
    def __init__(self) -> None:
        super().__init__("mapping")
        if self.live and hasattr(os, "nice"):
            # Drawing gives way to whatever the robot steers by.
            os.nice(5)
        self._queue: FrameQueue[Packet] = FrameQueue(
            self.live, self.health, self.wake, _QUEUE_FRAMES, _QUEUE_SECONDS
        )
        self._replica = MapReplica(self, self.settings.config.mapping, self._set_aside)
        self._input = Receiver(self, TRACKS, self.health, self._queue.put)
        self._map = advertise(self, OccupancyGrid, "map", LATCHED)
        self._probability = advertise(self, OccupancyGrid, "map_probability", LATCHED)
        self._markers = advertise(self, MarkerArray, "graph", LATCHED)
        self._progress = advertise(self, Header, PROGRESS, LATCHED)
        self.offer("save_map", lambda: str(self._save(self.saving.folder / _MAP)))

    def begin(self) -> None:
        self._replica.clear()
        self._stamp: Time | None = None
        self._graph: dict[str, Array] | None = None
        self._changed = self._shown = self._unsaved = self._pose_ended = False
        self._publish_at = 0.0

    def end(self) -> None:
        if not self.saving.on:
            return
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        while self._take() or (self._replica.grown and not self._pose_ended and time.monotonic() < deadline):
            time.sleep(0 if len(self._queue) else 0.01)
        if len(self._replica.mapper.stamps):
            self.log.info(f"saved {self._save(self.saving.folder / _MAP)}")

    def work(self) -> bool:
        took = self._take()
        silent = self._queue.silent(SILENCE_SECONDS)
        self.health.waiting(f"the pose node's {self._input.topic}" if silent else "")
        if (self._changed or self._graph) and time.monotonic() >= self._publish_at:
            self._publish()
        if self._unsaved and self._replica.grown and self.saving.due():
            try:
                self._save(self.saving.folder / _MAP)
                self._unsaved = False
            except (RslamError, OSError) as error:
                self.health.fault("unsaved", f"the map could not be saved: {error}")
        return took

    def _take(self) -> bool:
        packet = self._queue.take()
        if packet is None:
            return False
        of_frame = packet.header != Header()
        with self.handling(packet.header if of_frame and packet.arrays else None):
            if self._replica.apply(packet):
                self._changed = self._unsaved = True
                self._stamp = packet.header.stamp if of_frame else None
        if "keyframes" in packet.arrays:
            self._graph = packet.arrays
        self._pose_ended = "shutdown" in packet.arrays
        if of_frame:
            self._progress.publish(packet.header)
        return True

    def _set_aside(self, restarted: bool) -> None:
        if restarted:
            self.log.warning("the pose node was restarted: starting a new map")
        # Nobody asked for a restart, so the map is kept even if saving is off.
        if self._replica.grown and (restarted or self.saving.on):
            try:
                self.log.info(f"saved the map so far as {self._save(numbered(self.saving.folder / _MAP))}")
            except (RslamError, OSError) as error:
                self.log.error(f"the map so far could not be saved: {error}")

    def _publish(self) -> None:
        start, frame_id = time.monotonic(), self.settings.node.map_frame
        # An empty map is only sent to take the one before it off the screens.
        if self._changed and (self._shown or len(self._replica.mapper.stamps)):
            header = Header(stamp=self._stamp or self.get_clock().now().to_msg(), frame_id=frame_id)
            occupancy = self._replica.mapper.occupancy()
            self._map.publish(trinary_grid(header, occupancy))
            self._probability.publish(probability_grid(header, occupancy))
            self._shown = True
        if self._graph:
            self._markers.publish(graph_markers(frame_id, self._graph))
        pause = max(self.settings.node.map_period, (time.monotonic() - start) / _PUBLISHING_SHARE)
        self._changed, self._graph = False, None
        self._publish_at = start + pause if self._shown else 0.0

    def _save(self, path: Path) -> Path:
        if not len(self._replica.mapper.stamps):
            raise RslamError("there is no map yet: no frame has been tracked")
        write_map(path, self._replica.mapper.occupancy())
        return path

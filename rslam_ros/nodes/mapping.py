"""The `mapping` node: the pose node's views to an occupancy map."""

from rslam_ros.nodes.runtime.process import mapping as main

if __name__ == "__main__":
    raise SystemExit(main())

import os
import time
from functools import partial

from std_msgs.msg import Header

from rslam_ros.core.errors import RslamError
from rslam_ros.io.bags.messages import stamp_seconds
from rslam_ros.nodes.outputs.map_publisher import MapPublisher
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.runtime.pulse import Pulse
from rslam_ros.nodes.storage.earlier_results import MAP_FILE
from rslam_ros.nodes.storage.output_folder import Saved, grid_files
from rslam_ros.nodes.transport.frame_queue import FrameQueue
from rslam_ros.nodes.transport.link import PROGRESS, TRACKS, Packet, Receiver
from rslam_ros.nodes.transport.map_replica import MapReplica
from rslam_ros.nodes.transport.qos import LATCHED, advertise

# Nothing steers by the newest frame in the map, so a redrawing may hold frames up for a while.
_QUEUE_FRAMES, _QUEUE_SECONDS = 1000, 60.0
# Both nodes are usually stopped at once, and the saved map is to have the pose node's last correction.
_SHUTDOWN_SECONDS = 2.5
# Until the pose node says otherwise: whether it knows where it is, and the number of the files it set aside.
_NOTES = {"tied": 1, "number": 0}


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
        self._input = Receiver(self, TRACKS, self.health, self._arrive)
        self._pulse, self._publisher = Pulse(self), MapPublisher(self)
        self._progress = advertise(self, Header, PROGRESS, LATCHED)
        self.offer("save_map", lambda: self._save_warily().reply(MAP_FILE))

    def begin(self) -> None:
        self._replica.clear()
        self._publisher.clear()
        self._unsaved = self._pose_ended = False
        self._notes = dict(_NOTES)

    def end(self) -> None:
        if not self.saving.on:
            return
        deadline = time.monotonic() + _SHUTDOWN_SECONDS
        while self._take() or (self._replica.grown and not self._pose_ended and time.monotonic() < deadline):
            time.sleep(0 if len(self._queue) else 0.01)
        if len(self._replica.mapper.stamps):
            self.log.info(f"saved {self._save_warily().path(MAP_FILE)}")

    def work(self) -> bool:
        took = self._take()
        self.health.waiting(f"the pose node's {self._input.topic}" if self._pulse.overdue else "")
        self._publisher.keep_up(self._replica.mapper)
        if self._unsaved and self._replica.grown and self.saving.due():
            try:
                self._save()
                self._unsaved = False
            except (RslamError, OSError) as error:
                self.health.fault("unsaved", f"the map could not be saved: {error}")
        return took

    def _arrive(self, packet: Packet) -> None:
        if packet.header != Header():
            self._pulse.beat(stamp_seconds(packet.header.stamp))
        self._queue.put(packet)

    def _take(self) -> bool:
        packet = self._queue.take()
        if packet is None:
            return False
        of_frame, arrays = packet.header != Header(), packet.arrays
        with self.handling(packet.header if of_frame and arrays else None):
            if self._replica.apply(packet):
                self._unsaved = True
                self._publisher.note_change(packet.header.stamp if of_frame else None)
            self._notes |= {name: int(arrays[name][0]) for name in _NOTES if name in arrays}
        if "keyframes" in arrays:
            self._publisher.note_graph(arrays)
        self._pose_ended = "shutdown" in arrays
        if of_frame:
            self._progress.publish(packet.header)
        return True

    def _set_aside(self, restarted: bool) -> None:
        if restarted:
            self.log.warning("the pose node was restarted: taking over its map")
        # Nobody asked for a restart, so the map is kept even if saving is off.
        if self._replica.grown and len(self._replica.mapper.stamps) and (restarted or self.saving.on):
            files = partial(grid_files, self._replica.mapper.occupancy())
            try:
                if restarted and self.saving.on:
                    # Under one number with what the pose node saved before it died.
                    self.saving.write(files(0))
                    saved = self.saving.keep_all()
                else:
                    saved = self.saving.set_aside(files, self._notes["number"])
                self.log.info(f"saved the map so far as {saved.path(MAP_FILE)}")
            except OSError as error:
                self.saving.postpone(files, error)
        self._notes = dict(_NOTES)
        self._publisher.note_new_map()

    def _save_warily(self) -> Saved:
        saved = self._save()
        if not self._notes["tied"]:
            self.log.warning(
                "the saved map leaves out what was seen since tracking broke off: that is untied"
            )
        return saved

    def _save(self) -> Saved:
        if not len(self._replica.mapper.stamps):
            raise RslamError("there is no map yet: no frame has been tracked")
        return self.saving.write(grid_files(self._replica.mapper.occupancy()))

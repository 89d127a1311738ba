"""The pose node's map, copied to the mapping node, which draws it.

A whole map crosses at a start, at a tie, and whenever the replica has missed something; otherwise only
changes do. So a mapping node that is restarted, or whose link was down, loses nothing.
"""

import io
import secrets
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from std_msgs.msg import Header, UInt32MultiArray

from rslam_ros.core.config import MappingConfig
from rslam_ros.core.frontends.registry import read_observation
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.pipeline import MapChange, Pipeline
from rslam_ros.core.pose import Pose
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.transport.link import TRACKS, Packet, Sender
from rslam_ros.nodes.transport.qos import LATCHED, advertise, subscribe

# The sender and number of the packet that followed a gap. ROS's tools hide a name with this underscore.
_GAPS = "radar/_gap"
_GRAPH_PERIOD_SECONDS = 1.0


class MapSender:
    """The pose node's end."""

    def __init__(self, node: StageNode) -> None:
        self._sender = Sender(node, TRACKS)
        self._missed = self._whole_at = 0
        self._graph_stale, self._graph_at = False, 0.0
        subscribe(node, UInt32MultiArray, _GAPS, self._on_gap, LATCHED)

    def begin(self, pipeline: Pipeline) -> None:
        """Start a new map."""
        self.pipeline = pipeline
        # Whether the map has anything that no session holds.
        self.grown = False
        self._map_number = secrets.randbits(32)
        self._send_whole()

    def send_change(self, header: Header | None = None) -> None:
        """Pass on what the pipeline last did to its map, with the header of the frame that caused it."""
        change = self.pipeline.change
        self.grown |= bool(change.added) or change.untied or change.whole
        if change.whole:
            self._send_whole()
            change = MapChange()
        arrays = {} if change.poses is None else {"view_poses": change.poses}
        arrays["added"] = np.array([(seen.stamp, *pose) for seen, pose in change.added], np.float64)
        for index, (seen, _) in enumerate(change.added):
            arrays |= {f"{index}/{name}": values for name, values in seen.arrays().items()}
        self._graph_stale = True
        self._sender.send(header or Header(), arrays)

    def send_skipped(self, header: Header) -> None:
        self._sender.send(header, {})

    def send_note(self, name: str, value: int) -> None:
        """Tell the mapping node something beside the map."""
        self._sender.send(Header(), {name: np.array([value], np.uint32)})

    def send_shutdown(self) -> None:
        self._sender.send(Header(), {"shutdown": np.zeros(1, np.uint8)})
        self._sender.flush()

    def keep_up(self) -> None:
        if self._missed > self._whole_at:
            self._send_whole()
        if self._graph_stale and time.monotonic() >= self._graph_at:
            tracker = self.pipeline.tracker
            parts = {
                "keyframes": tracker.keyframes(),
                "links": tracker.links(),
                "closures": tracker.closures(),
            }
            self._sender.send(Header(), {name: rows.astype(np.float32) for name, rows in parts.items()})
            self._graph_stale, self._graph_at = False, time.monotonic() + _GRAPH_PERIOD_SECONDS

    def _send_whole(self) -> None:
        file = io.BytesIO()
        state: dict[str, Any] = self.pipeline.mapper.state()
        np.savez(file, **state)
        whole = np.frombuffer(file.getbuffer(), np.uint8)
        self._sender.send(
            Header(), {"whole": whole, "map": np.array([self._map_number, self.grown], np.uint32)}
        )
        self._whole_at, self._graph_stale, self._graph_at = self._sender.sent, True, 0.0

    def _on_gap(self, message: UInt32MultiArray) -> None:
        if len(message.data) == 2 and message.data[0] == self._sender.identity:
            self._missed = max(self._missed, message.data[1])


class MapReplica:
    """The mapping node's end. `on_new_map` hears whether the pose node was restarted, before a map goes."""

    def __init__(self, node: StageNode, config: MappingConfig, on_new_map: Callable[[bool], None]) -> None:
        self._config, self._on_new_map = config, on_new_map
        self._gaps = advertise(node, UInt32MultiArray, _GAPS, LATCHED)
        self.clear()

    def clear(self) -> None:
        self.mapper = Mapper(self._config)
        self.grown = self.in_step = False
        self._last = (0, 0)
        self._map: tuple[int, int] | None = None

    def apply(self, packet: Packet) -> bool:
        """Take the next packet. True if the map has changed."""
        arrays, follows = packet.arrays, self._last == (packet.sender, packet.number - 1)
        self._last = packet.sender, packet.number
        if "whole" in arrays:
            self._replace(packet)
            return True
        if not follows:
            self.in_step = False
            self._gaps.publish(UInt32MultiArray(data=self._last))
        if not self.in_step or "added" not in arrays:
            return False
        for index, (stamp, *pose) in enumerate(arrays["added"].reshape(-1, 4).tolist()):
            prefix = f"{index}/"
            seen = {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            self.mapper.add(read_observation(stamp, seen), Pose(*pose))
            self.grown = True
        if "view_poses" in arrays:
            self.mapper.correct(arrays["view_poses"])
        return bool(len(arrays["added"])) or "view_poses" in arrays

    def _replace(self, packet: Packet) -> None:
        with np.load(io.BytesIO(packet.arrays["whole"].tobytes()), allow_pickle=False) as state:
            mapper = Mapper.restore(self._config, dict(state))
        number, grown = packet.arrays["map"].tolist()
        if self._map is not None and self._map != (packet.sender, number):
            self._on_new_map(self._map[0] != packet.sender)
        self.mapper, self.grown, self.in_step = mapper, bool(grown), True
        self._map = packet.sender, number

"""What the mapping node shows: `map`, `map_probability` and `graph`."""

import time

from builtin_interfaces.msg import Time
from nav_msgs.msg import OccupancyGrid
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from rslam_ros.core.arrays import Array
from rslam_ros.core.mapping.mapper import Mapper
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.nodes.outputs.markers import graph_markers
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.transport.conversions import probability_grid, trinary_grid
from rslam_ros.nodes.transport.qos import LATCHED, advertise

# A large map is published less often, so that it takes at most this share of the time.
_PUBLISHING_SHARE = 0.2
# RViz forgets all when the clock starts or goes back. Seconds after that; a busy RViz needs the second.
_REPEATS = (1.0, 5.0)


class MapPublisher:
    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._map = advertise(node, OccupancyGrid, "map", LATCHED)
        self._probability = advertise(node, OccupancyGrid, "map_probability", LATCHED)
        self._markers = advertise(node, MarkerArray, "graph", LATCHED)
        self._clock_runs, self._clock_jumped = bool(node.now()), False
        back = JumpThreshold(min_forward=None, min_backward=Duration(nanoseconds=-1), on_clock_change=True)
        self._jumps = node.get_clock().create_jump_callback(back, post_callback=self._on_jump)

    def clear(self) -> None:
        self._stamp: Time | None = None
        self._graph: dict[str, Array] | None = None
        self._changed = self._graph_changed = self._shown = False
        self._publish_at = 0.0
        self._repeat_at: list[float] = []
        self.note_new_map()

    def note_new_map(self) -> None:
        self._grid: OccupancyMap | None = None
        self._noted = (False, 0.0)

    def note_change(self, stamp: Time | None) -> None:
        self._changed, self._stamp = True, stamp

    def note_graph(self, graph: dict[str, Array]) -> None:
        self._graph_changed, self._graph = True, graph

    def keep_up(self, mapper: Mapper) -> None:
        now = time.monotonic()
        if self._clock_jumped or (not self._clock_runs and self._node.now()):
            self._clock_runs, self._clock_jumped = bool(self._node.now()), False
            self._repeat_at = [now + delay for delay in _REPEATS]
        if self._repeat_at and now >= self._repeat_at[0]:
            del self._repeat_at[0]
            if self._grid is not None:
                self._send(self._grid, self._stamp)
            self._show_graph()
        if (self._changed or self._graph_changed) and now >= self._publish_at:
            # An empty map is only sent to take the one before it off the screens.
            if self._changed and (self._shown or len(mapper.stamps)):
                self._draw(mapper)
            if self._graph_changed:
                self._show_graph()
            pause = max(self._node.settings.node.map_period, (time.monotonic() - now) / _PUBLISHING_SHARE)
            self._changed = self._graph_changed = False
            self._publish_at = now + pause if self._shown else 0.0

    def _draw(self, mapper: Mapper) -> None:
        occupancy = mapper.occupancy()
        # The note's numbers change as the map grows.
        if self._noted != (noted := (bool(occupancy.note), occupancy.resolution)):
            self._noted = noted
            self._node.health.caution("map", occupancy.note)
        self._grid, self._shown = occupancy.grown_from(self._grid), True
        self._send(self._grid, self._stamp)

    def _send(self, grid: OccupancyMap, stamp: Time | None) -> None:
        node = self._node
        header = Header(stamp=stamp or node.get_clock().now().to_msg(), frame_id=node.settings.node.map_frame)
        self._map.publish(trinary_grid(header, grid))
        self._probability.publish(probability_grid(header, grid))

    def _show_graph(self) -> None:
        if self._graph:
            self._markers.publish(graph_markers(self._node.settings.node.map_frame, self._graph))

    def _on_jump(self, _: object) -> None:
        self._clock_jumped = True

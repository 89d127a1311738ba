"""An IMU's samples for the gyro, whatever the driver's quality of service. No frame stalls on them."""

import math
import time
from collections import deque
from itertools import islice

import numpy as np
from rclpy.qos import HistoryPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from rslam_ros.core.arrays import Array
from rslam_ros.core.gyro import Gyro
from rslam_ros.core.stream import JUMP_SECONDS
from rslam_ros.io.bags.imu import SensorClock, decode_imu
from rslam_ros.io.bags.tf_tree import transform_values
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.tf.transforms import Transforms
from rslam_ros.nodes.transport.qos import Mailbox

_TOPIC = "imu"
# How long a frame waits for the samples to reach the end of its sweep.
_LIVE_PATIENCE, _REPLAY_PATIENCE = 0.1, 3.0
_LIVE_SAMPLES, _REPLAY_SAMPLES = 4000, 200_000
# Stamps within so many seconds of a frame's are by the radar's clock.
_SAME_CLOCK = 5.0
_LOOK_SECONDS, _ABSENT_SECONDS = 0.25, 2.0


class ImuSubscriber:
    def __init__(self, node: StageNode, transforms: Transforms) -> None:
        self._node, self._transforms = node, transforms
        # Rows with their times of arrival, then on the radar's clock. The recent ones are for a new gyro.
        self._arrived: deque[tuple[list[float], float]] = deque(
            maxlen=_LIVE_SAMPLES if node.live else _REPLAY_SAMPLES
        )
        self._fresh: deque[list[float]] = deque(maxlen=self._arrived.maxlen)
        self._recent: deque[list[float]] = deque(maxlen=_LIVE_SAMPLES)
        self._radar_lags: deque[float] = deque(maxlen=5)
        self._clock, self._same_clock, self._stalled = SensorClock(), False, False
        self._frame_id: str | None = None
        self._rotation: Array | None = None
        self._gyro: Gyro | None = None
        self._heard_at = self._looked_at = -math.inf
        self._absent_at = math.inf
        self._topic, self._reliable = node.resolve_topic_name(_TOPIC), True
        self._mailbox = self._subscribe() if node.settings.node.use_imu else None

    def keep_up(self) -> None:
        """Take what has come. While nothing does, see whether a driver needs another quality of service."""
        if self._mailbox is None:
            return
        now = time.monotonic()
        with self._node.handling(None):
            for message, age in islice(self._mailbox.take(), _LIVE_SAMPLES):
                self._frame_id, self._heard_at = message.header.frame_id, now
                self._arrived.append((decode_imu(message), self._node.now() - age))
        if now < max(self._heard_at, self._looked_at) + _LOOK_SECONDS:
            return
        self._looked_at, topic = now, self._topic
        offers = [each.qos_profile.reliability for each in self._node.get_publishers_info_by_topic(topic)]
        if self._reliable and ReliabilityPolicy.BEST_EFFORT in offers:
            self._node.destroy_subscription(self._mailbox.subscription)
            self._reliable = False
            self._mailbox = self._subscribe()
        # Most robots have no IMU, so it is missed only if it was asked for. The gyro tells of one that stops.
        if self._frame_id is None and now > self._absent_at and self._node.settings.given("use_imu"):
            lack = "sends no sensor_msgs/Imu" if offers else "has no publisher"
            self._node.health.caution("imu", f"{topic} {lack}; tracking goes on without the gyro")

    def note_frame(self, stamp: float) -> None:
        """Call as a frame arrives."""
        self._radar_lags.append(self._node.now() - stamp)
        self._absent_at = min(self._absent_at, time.monotonic() + _ABSENT_SECONDS)

    def ready(self, sweep_end: float, waited: float) -> bool:
        if self._mailbox is None:
            return True
        self._align(sweep_end)
        behind = sweep_end - self._recent[-1][0] if self._recent else math.inf
        # Frames do not wait one after another for an IMU that is late or silent.
        if behind <= (_LIVE_PATIENCE if self._node.live else 0):
            self._stalled = False
        if behind <= 0 or self._stalled:
            return True
        if not self._recent and not self._node.count_publishers(self._topic):
            return True
        self._stalled = waited > (_LIVE_PATIENCE if self._node.live else _REPLAY_PATIENCE)
        return self._stalled

    def feed(self, gyro: Gyro) -> None:
        rows = self._fresh if gyro is self._gyro else max(self._fresh, self._recent, key=len)
        if rows:
            gyro.add(np.array(rows), self._find_rotation())
        self._gyro = gyro
        self._fresh.clear()

    def _align(self, stamp: float) -> None:
        # One sample does not tell a stamp of 0 from a clock that has just begun.
        if len(self._arrived) < (1 if self._recent else 2):
            return
        batch = [self._arrived.popleft() for _ in range(len(self._arrived))]
        self._same_clock |= any(row[0] and abs(row[0] - stamp) < _SAME_CLOCK for row, _ in batch)
        radar_lag = min(self._radar_lags.copy(), default=0.0)
        for row, arrival in batch:
            if not self._same_clock:
                row[0] = self._clock.stamp(row[0], arrival, radar_lag)
            if self._recent and row[0] < self._recent[-1][0] - JUMP_SECONDS:
                self._recent.clear()
            self._recent.append(row)
            self._fresh.append(row)
        self._node.health.caution("imu", "")
        if self._clock.warning:
            self._node.log.warning(self._clock.warning, once=True)

    def _find_rotation(self) -> Array | None:
        if self._rotation is not None:
            return self._rotation
        base, frame = self._node.settings.node.base_frame, (self._frame_id or "").lstrip("/")
        if frame == base:
            self._rotation = np.eye(3)
        elif found := frame and self._transforms.lookup(base, frame):
            self._rotation = Rotation.from_quat(transform_values(found.transform)[3:]).as_matrix()
        using = f"using the gyro on {self._topic}"
        if self._rotation is None:
            self._node.log.info(f"{using}; TF does not place it, so gravity tells what is up", once=True)
        else:
            self._node.log.info(f"{using}, in the frame {frame}")
        return self._rotation

    def _subscribe(self) -> Mailbox:
        qos = QoSProfile(depth=_LIVE_SAMPLES)
        if not self._reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if not self._node.live:
            qos.history = HistoryPolicy.KEEP_ALL
        return Mailbox(self._node, Imu, _TOPIC, qos)

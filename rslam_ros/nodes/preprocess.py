"""The `preprocess` node: radar frames to observations and scans."""

from rslam_ros.nodes.runtime.process import preprocess as main

if __name__ == "__main__":
    raise SystemExit(main())

import math
import time
from collections.abc import Iterable

import numpy as np
from sensor_msgs.msg import Image, LaserScan, PointCloud2
from std_msgs.msg import Header

from rslam_ros.core.errors import SkippedFrame
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.observation import Observation
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.core.stream import StampFilter, Verdict
from rslam_ros.core.validation import FrameValidator
from rslam_ros.io.bags.clouds import decode_cloud
from rslam_ros.io.bags.messages import decode_frame
from rslam_ros.io.sensor_images import SensorImages, UnsettledLayout
from rslam_ros.nodes.outputs.level_view import LevelView
from rslam_ros.nodes.outputs.picture import top_view
from rslam_ros.nodes.runtime.base import StageNode
from rslam_ros.nodes.runtime.pulse import Pulse
from rslam_ros.nodes.transport.arrival_stamps import ArrivalStamps, Received
from rslam_ros.nodes.transport.conversions import echo_cloud, image_message, info_message, scan_message
from rslam_ros.nodes.transport.link import OBSERVATIONS, Sender
from rslam_ros.nodes.transport.qos import PICTURE, advertise
from rslam_ros.nodes.transport.radar_subscriber import RadarSubscriber

# How long, beyond a frame's period, a frame whose stamp is in doubt waits for the next.
_HOLD_SECONDS = 2.0
_MENDED = {"masked": "masked a frame's NaN or infinite cells", "blank": "a frame is blank"}


class PreprocessNode(StageNode):
    def __init__(self) -> None:
        super().__init__("preprocess")
        self._radar = RadarSubscriber(self)
        self._pulse = Pulse(self)
        self._level = LevelView(self)
        self._observations = Sender(self, OBSERVATIONS)
        self._scan = advertise(self, LaserScan, "scan")
        self._echoes = advertise(self, PointCloud2, "radar/echoes")
        self._filtered = advertise(self, Image, "radar/filtered", PICTURE)
        self._filtered_info = advertise(self, LaserScan, "radar/filtered_info")
        self._picture = advertise(self, Image, "radar/picture", PICTURE)

    def begin(self) -> None:
        self._validator = FrameValidator()
        self._stamps: StampFilter[tuple[Header, AnyFrame]] = StampFilter()
        self._arrivals = ArrivalStamps(self.log)
        self._images = SensorImages(self.settings.config.sensor)
        self._heard_at = 0.0

    def switch(self, active: bool) -> None:
        if active:
            self._radar.connect()
        else:
            self._radar.disconnect()

    def work(self) -> bool:
        received = self._radar.take()
        if received is None:
            self._radar.connect()
            if time.monotonic() - self._heard_at > _HOLD_SECONDS + min(self._stamps.period, _HOLD_SECONDS):
                self._decode(self._arrivals.flush())
                self._process(self._stamps.flush())
        else:
            self._decode(self._arrivals.put(received))
            self._heard_at = time.monotonic()
        with self.handling(None):
            for header, observation in self._level.take():
                self._show(header, observation)
        stuck = self._pulse.overdue or self._radar.lacks_geometry()
        awaited = self._radar.awaited(self._pulse.patience) if stuck else ""
        self.health.waiting(awaited, at_once=self._pulse.overdue and self._pulse.begun)
        return received is not None

    def _decode(self, frames: Iterable[Received]) -> None:
        for message, _, info in frames:
            try:
                frame = (
                    decode_frame(message, info, self._images)
                    if isinstance(message, Image)
                    else decode_cloud(message)
                )
            except (SkippedFrame, UnsettledLayout) as error:
                self.health.skipped(SkippedFrame(getattr(error, "kind", "malformed"), str(error)))
                self._observations.send(message.header, {})
                continue
            while self._images.notes:
                self.log.warning(self._images.notes.pop(0))
            # In replay the clock may follow the stamps, and then says nothing about them.
            clock = self.now() if self.live else math.nan
            self._process(self._stamps.put(frame.stamp, (message.header, frame), clock))

    def _process(self, verdicts: Iterable[Verdict[tuple[Header, AnyFrame]]]) -> None:
        for verdict in verdicts:
            (header, frame), observation = verdict.item, None
            # The pose node ends its map there, and reports it.
            arrays = {"jump": np.frombuffer(verdict.jump.encode(), np.uint8)} if verdict.jump else {}
            with self.handling(header):
                if verdict.skipped:
                    raise verdict.skipped
                if verdict.jump:
                    self._validator = FrameValidator()
                observation = preprocess(self._admit(frame), self.settings.config.preprocess)
            self._observations.send(header, observation.arrays() | arrays if observation else {})
            if observation:
                self._pulse.beat(frame.stamp)
                # The pose node gives a radar without a frame this one.
                named = Header(stamp=header.stamp, frame_id=header.frame_id or self.settings.node.radar_frame)
                (self._level.put if isinstance(frame, PointFrame) else self._show)(named, observation)

    def _admit(self, frame: AnyFrame) -> AnyFrame:
        before = self._validator.counts.copy()
        admitted = self._validator.admit(frame)
        for kind in self._validator.counts - before:
            self.health.fault(kind, _MENDED.get(kind, f"a frame is {kind}"))
        return admitted

    def _show(self, header: Header, observation: Observation) -> None:
        self._scan.publish(scan_message(header, observation))
        self._filtered_info.publish(info_message(header, observation.filtered.geometry))
        if self._echoes.get_subscription_count():
            self._echoes.publish(echo_cloud(header, observation.echoes))
        if self._filtered.get_subscription_count():
            self._filtered.publish(image_message(header, observation.filtered.dense()))
        if self._picture.get_subscription_count():
            self._picture.publish(image_message(header, top_view(observation.filtered)))
